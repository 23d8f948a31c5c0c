//! Picks the next moves, greedily from the busiest rover.
//!
//! A move is made only if it leaves its target clearly less loaded than its source was. Each one
//! therefore lowers the sum of the squared loads, and under steady load the moves come to an end.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::strategy::{Choice, Tradeoffs};
use super::{Conditions, CostModels, Heat, Interference, Prediction, Strategy};
use crate::forecast::Forecast;
use crate::units::BytesPerSec;

/// A source is given this many moves at a time, to make one after another.
const MOVES_PER_SOURCE: usize = 3;
/// A difference in load counts from this share of the mean, and from this many standard deviations.
const MARGIN: (f64, f64) = (0.15, 2.0);
/// A shard with less than this share of the mean load makes no difference.
const TRIVIAL: f64 = 0.02;
/// A shard must have been read this many times over, or for this part of the horizon. A download of
/// its file, which is no reason to move it, does neither.
const PROVEN: (u64, u32) = (2, 20);
/// Targets that would do less than this share of the good of the best are passed over.
const GOOD_ENOUGH: f64 = 0.7;
/// The costs of this many targets are compared.
const TARGETS: usize = 8;
/// The link must be this likely to carry the shard, and expected to last so many times the move.
const LASTING: (f64, f64) = (0.8, 2.0);

/// A rover. Rovers are known by their places in the list given to [`plan`].
#[derive(Clone, Debug, Default)]
pub struct Node {
    /// What it serves.
    pub load: BytesPerSec,
    /// The standard deviation of that.
    pub noise: BytesPerSec,
    /// The part of its load that no move can spread for now.
    pub stuck: BytesPerSec,
    /// How much it should serve, beside the others.
    pub weight: f64,
    /// Its room for shards.
    pub free: u64,
    /// Whether a shard is on its way to it.
    pub is_taking: bool,
    /// How long its readers wait.
    pub latency: Duration,
    /// How busy it is.
    pub interference: Interference,
    /// The shards that it could give up.
    pub pieces: Vec<MovableShard>,
    /// The rovers that it could send them to.
    pub routes: BTreeMap<usize, Route>,
}

/// A shard.
#[derive(Clone, Debug)]
pub struct MovableShard {
    /// Tells its stripe from the others. Only one shard of a stripe moves at a time.
    pub stripe: usize,
    /// Its size.
    pub bytes: u64,
    /// Its load.
    pub heat: Heat,
    /// The rovers that it would be less safe on.
    pub barred: BTreeSet<usize>,
}

/// A link from a source.
#[derive(Clone, Copy, Debug)]
pub struct Route {
    /// What it is expected to do.
    pub forecast: Forecast,
    /// Whether it leads to another group.
    pub across: bool,
}

/// What a plan keeps to.
#[derive(Clone, Copy, Debug)]
pub struct Rules {
    /// How targets and caps are chosen.
    pub strategy: Strategy,
    /// The most that a move may raise foreground latency to.
    pub latency_limit: Option<Duration>,
    /// A move must shift more bytes of reads within this time than it sends.
    pub horizon: Duration,
}

/// One shard to move.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Move {
    /// The source.
    pub from: usize,
    /// Which of its [`pieces`](Node::pieces).
    pub piece: usize,
    /// The target.
    pub to: usize,
    /// What the choice rested on, with the cap.
    pub conditions: Conditions,
    /// What it is expected to cost.
    pub prediction: Prediction,
}

/// The next few moves of each source. Those of different sources are meant to run side by side.
pub fn plan(mut nodes: Vec<Node>, rules: Rules, models: &CostModels) -> Vec<Move> {
    let fleet = PlanState::of(&nodes);
    let mut moves: Vec<Move> = Vec::new();
    let mut moving = BTreeSet::new();
    // Moves that will run at the same time get different targets.
    let mut taken = BTreeSet::from_iter((0..nodes.len()).filter(|&node| nodes[node].is_taking));
    for _ in 0..MOVES_PER_SOURCE {
        let mut sources = Vec::from_iter(0..nodes.len());
        sources.sort_by(|&one, &other| nodes[other].level().total_cmp(&nodes[one].level()));
        for from in sources {
            let planner = Planner { nodes: &nodes, rules, models, fleet, from, taken: &taken };
            let Some(next) = planner.best_move(&moving) else { continue };
            let MovableShard { stripe, bytes, heat, .. } = nodes[from].pieces[next.piece];
            nodes[from].load.0 -= heat.rate.0;
            nodes[next.to].load.0 += heat.rate.0;
            nodes[next.to].free -= bytes;
            moving.insert(stripe);
            taken.insert(next.to);
            moves.push(next);
        }
        taken.clear();
    }
    moves
}

impl Node {
    /// Its load for each unit of weight.
    fn level(&self) -> f64 {
        self.load.0 / self.weight
    }
}

/// How the rovers stand before a plan. Loads are for each unit of weight.
#[derive(Clone, Copy)]
struct PlanState {
    mean: f64,
    highest: f64,
    /// No moves can bring the highest below this.
    floor: f64,
    /// The seconds that readers wait at the rover which holds them up most.
    latency: f64,
}

impl PlanState {
    fn of(nodes: &[Node]) -> Self {
        let sum = |of: fn(&Node) -> f64| nodes.iter().map(of).sum::<f64>();
        let most = |of: fn(&Node) -> f64| nodes.iter().map(of).fold(0.0, f64::max);
        let (mean, highest) =
            (sum(|node| node.load.0) / sum(|node| node.weight), most(Node::level));
        Self {
            mean,
            highest,
            floor: mean.max(most(|node| node.stuck.0 / node.weight)),
            latency: most(|node| node.level() * node.latency.as_secs_f64()) / highest,
        }
    }

    /// A source that is under the floor holds nobody up, so only the shard's own load is at stake.
    fn stakes(self, source: &Node, piece: &MovableShard) -> Tradeoffs {
        let excess = (source.level() - self.floor).max(piece.heat.rate.0 / source.weight);
        Tradeoffs {
            exposure: source.level() / self.highest,
            urgency: self.latency * excess / self.highest,
        }
    }
}

/// The choice of one source's next move.
struct Planner<'a> {
    nodes: &'a [Node],
    rules: Rules,
    models: &'a CostModels,
    fleet: PlanState,
    from: usize,
    taken: &'a BTreeSet<usize>,
}

impl Planner<'_> {
    fn best_move(&self, moving: &BTreeSet<usize>) -> Option<Move> {
        let source = &self.nodes[self.from];
        let mut worthwhile = Vec::new();
        for (index, piece) in source.pieces.iter().enumerate() {
            if !moving.contains(&piece.stripe) && self.may_leave(piece) {
                let targets = self.targets(piece);
                let merit = targets.first().map(|&(gain, _)| match self.rules.strategy {
                    Strategy::Elasticamel => piece.heat.rate.0,
                    _ => gain / piece.bytes.max(1) as f64,
                });
                worthwhile.extend(merit.map(|merit| (merit, index, targets)));
            }
        }
        worthwhile.sort_by(|one, other| other.0.total_cmp(&one.0));
        worthwhile.into_iter().find_map(|(_, piece, targets)| {
            let choices = (targets.iter().enumerate())
                .flat_map(|(place, &(_, to))| self.choices(&source.pieces[piece], place, to));
            let stakes = self.fleet.stakes(source, &source.pieces[piece]);
            let Choice { target, conditions, prediction } =
                self.rules.strategy.choose(&Vec::from_iter(choices), stakes)?;
            Some(Move { from: self.from, piece, to: targets[target].1, conditions, prediction })
        })
    }

    fn may_leave(&self, &MovableShard { bytes, heat, .. }: &MovableShard) -> bool {
        let source = &self.nodes[self.from];
        if self.rules.strategy == Strategy::Elasticamel {
            return source.level() - heat.rate.0 / source.weight >= self.fleet.mean;
        }
        let horizon = self.rules.horizon;
        let lasts =
            heat.bytes >= bytes.saturating_mul(PROVEN.0) || heat.lasted >= horizon / PROVEN.1;
        let pays = lasts && heat.rate.0 * horizon.as_secs_f64() >= bytes as f64;
        pays && source.level() > self.fleet.mean
            && heat.rate.0 >= TRIVIAL * self.fleet.mean * source.weight
    }

    /// The rovers that could take `piece`, each after the good that would do, the best first.
    fn targets(&self, piece: &MovableShard) -> Vec<(f64, usize)> {
        let (source, load) = (&self.nodes[self.from], piece.heat.rate.0);
        let gain = |to: usize| {
            let target = self.nodes.get(to).filter(|target| target.free > piece.bytes)?;
            let after = target.level() + load / target.weight;
            let noise = source.noise.0 / source.weight + target.noise.0 / target.weight;
            let margin = (MARGIN.0 * self.fleet.mean).max(MARGIN.1 * noise);
            let helps = match self.rules.strategy {
                Strategy::Elasticamel => after < self.fleet.mean,
                _ => target.level() < self.fleet.mean && after + margin < source.level(),
            };
            // The fall in the sum of each load's square over its weight.
            let before = 2.0 * source.level() - load / source.weight;
            helps.then_some((load * (before - target.level() - after), to))
        };
        let open = |to: &usize| !piece.barred.contains(to) && !self.taken.contains(to);
        let mut targets =
            Vec::from_iter(source.routes.keys().copied().filter(open).filter_map(gain));
        targets.sort_by(|one, other| other.0.total_cmp(&one.0));
        if self.rules.strategy != Strategy::Elasticamel {
            targets.retain(|(_, to)| source.routes[to].forecast.chance >= LASTING.0);
            let best = targets.first().map_or(0.0, |&(gain, _)| gain);
            targets.retain(|&(gain, _)| gain >= GOOD_ENOUGH * best);
        }
        targets.truncate(TARGETS);
        targets
    }

    fn choices(&self, piece: &MovableShard, place: usize, to: usize) -> Vec<Choice> {
        let (source, Rules { strategy, latency_limit, .. }) = (&self.nodes[self.from], self.rules);
        let Route { forecast, across } = source.routes[&to];
        let uncapped = Conditions {
            bytes: piece.bytes,
            cap: None,
            link: forecast.bandwidth,
            load: source.load,
            latency: source.latency,
            interference: [source.interference, self.nodes[to].interference],
            across,
        };
        let mut choices = strategy.choices(self.models, place, uncapped, latency_limit);
        if let Some(left) = forecast.breaks_in.filter(|_| strategy != Strategy::Elasticamel) {
            choices.retain(|choice| LASTING.1 * choice.prediction.time <= left.as_secs_f64());
        }
        choices
    }
}
