//! Turns moves into copies and drops, and says which of those wait for which.
//!
//! To the planner a shard is an object. A stripe in which one shard takes another's place, or that
//! needs shards which nobody in reach has, is beyond it: all its new shards are made in one step,
//! and the old ones go afterwards.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroUsize;
use std::time::Duration;

use caravan_core::{Holders, Route, RoverId, Safety, Slot, StripeId, StripeState, choose_sources};
use caravan_planner::{
    self as planner, NoPlan, Object, Problem, ProblemError, Rules, Site, Strategy,
};

use crate::goal::Moves;
use crate::snapshot::{Snapshot, except, footprint};

/// How often a plan that parks two shards of a stripe on one rover is made again without that.
const TRIES: usize = 4;

#[derive(Clone, Debug, PartialEq)]
pub enum ShardStep {
    Copy(Route),
    /// Makes all of these shards, rebuilding the stripe if need be.
    Make(Holders),
    Drop(RoverId, Slot),
}

pub struct ShardTask {
    pub stripe: StripeId,
    pub step: ShardStep,
    /// The earlier tasks that must be done first.
    pub after: Vec<usize>,
    /// What it sends.
    pub bytes: u64,
}

#[derive(Default)]
pub struct TaskGraph {
    pub tasks: Vec<ShardTask>,
    /// The time that all its transfers take, one after another.
    pub airtime: Duration,
    /// The time that they take if different rovers' links don't get in each other's way.
    pub duration: Duration,
    /// The least safety that any stripe has on the way.
    pub lowest: Option<Safety>,
    /// The stripes that fall below both their safety before and their safety after.
    pub dips: BTreeSet<StripeId>,
}

/// Why there are no steps for some moves.
#[derive(Debug, thiserror::Error)]
pub enum WorkError {
    #[error("the layout doesn't fit: {0}")]
    Unfit(ProblemError),
    #[error("the shards can't be moved: {0}")]
    NoPlan(NoPlan),
    #[error("no plan was found that keeps every stripe safe on the way; make room on a rover")]
    NoSafePlan,
    #[error(
        "the cards are too full for this unless two shards of a stripe share a rover for a while; \
         make room, or plan with --allow-less-safe"
    )]
    MustDip,
}

/// The rovers on which a temporary copy of each stripe doesn't count.
type Barred = BTreeMap<StripeId, BTreeSet<RoverId>>;

impl TaskGraph {
    /// If `may_dip`, safety gives way where there is no other plan.
    pub fn new(fleet: &Snapshot, moves: &Moves, may_dip: bool) -> Result<Self, WorkError> {
        Self::without_dips(fleet, moves).or_else(|error| {
            match Self::plan(fleet, moves, &Barred::new()) {
                Ok(graph) if may_dip || graph.dips.is_empty() => Ok(graph),
                Ok(_) => Err(WorkError::MustDip),
                Err(_) => Err(error),
            }
        })
    }

    pub fn transfers(&self) -> u64 {
        let transfers = self.tasks.iter().map(|task| match &task.step {
            ShardStep::Copy(_) => 1,
            ShardStep::Make(shards) => shards.iter().count() as u64,
            ShardStep::Drop(..) => 0,
        });
        transfers.sum()
    }

    pub fn bytes(&self) -> u64 {
        self.tasks.iter().map(|task| task.bytes).sum()
    }

    fn without_dips(fleet: &Snapshot, moves: &Moves) -> Result<Self, WorkError> {
        let rovers = |id, to: &Holders| {
            fleet.stripes[id].holders.iter().chain(to.iter()).map(|it| it.0).collect()
        };
        let mut barred: Barred = moves.iter().map(|(id, it)| (*id, rovers(id, &it.to))).collect();
        for _ in 0..TRIES {
            let graph = Self::plan(fleet, moves, &barred)?;
            if graph.dips.is_empty() {
                return Ok(graph);
            }
            for task in graph.tasks.iter().filter(|task| graph.dips.contains(&task.stripe)) {
                if let ShardStep::Copy(route) = task.step {
                    barred.entry(task.stripe).or_default().insert(route.to);
                }
            }
        }
        Err(WorkError::NoSafePlan)
    }

    fn plan(fleet: &Snapshot, moves: &Moves, barred: &Barred) -> Result<Self, WorkError> {
        let rovers = Vec::from_iter(fleet.present.keys().copied());
        let (mut shards, mut objects, mut remade) = (Vec::new(), Vec::new(), Vec::new());
        for (id, change) in moves {
            let stripe = &fleet.stripes[id];
            let (from, to) = (fleet.in_reach(&stripe.holders), fleet.in_reach(&change.to));
            if needs_remaking(&from, &to) {
                remade.push((stripe, from, to));
                continue;
            }
            for slot in BTreeSet::from_iter(from.iter().map(|(_, slot)| slot)) {
                let sites = |all: &mut dyn Iterator<Item = RoverId>| {
                    all.filter_map(|it| rovers.binary_search(&it).ok()).collect()
                };
                let object = Object {
                    name: format!("{slot} of stripe {id}"),
                    size: footprint(stripe, slot),
                    from: sites(&mut from.rovers_with(slot)),
                    to: sites(&mut to.rovers_with(slot)),
                    primary: None,
                    uncounted: sites(&mut barred.get(id).into_iter().flatten().copied()),
                };
                if object.from != object.to {
                    shards.push((stripe, slot));
                    objects.push(object);
                }
            }
        }
        let problem = problem(fleet, &rovers, objects).map_err(WorkError::Unfit)?;
        let plan = planner::plan(&problem, Strategy::default()).map_err(WorkError::NoPlan)?;
        let schedule = planner::schedule(&problem, &plan, NonZeroUsize::MIN);

        let mut graph = Self::default();
        for (&step, timing) in plan.steps.iter().zip(&schedule.steps) {
            let (stripe, slot) = shards[step.object()];
            let (step, bytes) = match step {
                planner::Step::Copy { from, to, .. } => (
                    ShardStep::Copy(Route { slot, from: rovers[from], to: rovers[to] }),
                    slot.len(stripe.len),
                ),
                planner::Step::Delete { site, .. } => (ShardStep::Drop(rovers[site], slot), 0),
            };
            graph.tasks.push(ShardTask {
                stripe: stripe.id,
                step,
                after: timing.after.clone(),
                bytes,
            });
        }
        let mut making = BTreeMap::<_, f64>::new();
        for (stripe, from, to) in remade {
            let (maker, seconds) = graph.remake(fleet, stripe, &from, &to);
            *making.entry(maker).or_default() += seconds;
        }
        graph.airtime = Duration::from_secs_f64(plan.cost + making.values().sum::<f64>());
        graph.duration =
            Duration::from_secs_f64(schedule.duration + making.into_values().fold(0.0, f64::max));
        graph.find_lowest_safety(fleet, moves);
        Ok(graph)
    }

    /// Adds the tasks that make new shards and drop the old. Returns who sends them, and for how long.
    fn remake(
        &mut self,
        fleet: &Snapshot,
        stripe: &StripeState,
        from: &Holders,
        to: &Holders,
    ) -> (RoverId, f64) {
        let new = except(to, from);
        let unheld = new.iter().find(|&(_, slot)| from.rovers_with(slot).next().is_none());
        let whole = from.rovers_with(Slot::WHOLE).next();
        let maker = whole.or(unheld.map(|(rover, _)| rover)).unwrap_or(stripe.origin);
        let mut routes = Vec::new();
        if unheld.is_some() {
            let sources = choose_sources(from, &fleet.nearest_first(maker)).unwrap_or_default();
            routes.extend(sources.into_iter().map(|(from, slot)| Route { slot, from, to: maker }));
        }
        for (to, slot) in new.iter() {
            routes.push(Route { slot, from: from.rovers_with(slot).next().unwrap_or(maker), to });
        }
        routes.retain(|route| route.from != route.to);
        let len = |route: &Route| route.slot.len(stripe.len);
        let bytes = routes.iter().map(len).sum();
        let seconds = routes.iter().map(|it| len(it) as f64 * fleet.distance(it.from, it.to));

        let (stripe, made) = (stripe.id, self.tasks.len());
        self.tasks.push(ShardTask { stripe, step: ShardStep::Make(new), after: Vec::new(), bytes });
        let drop = |(rover, slot)| ShardTask {
            stripe,
            step: ShardStep::Drop(rover, slot),
            after: vec![made],
            bytes: 0,
        };
        self.tasks.extend(except(from, to).iter().map(drop));
        (maker, seconds.sum())
    }

    /// Plays the tasks through, for how safe each stripe is on the way.
    fn find_lowest_safety(&mut self, fleet: &Snapshot, moves: &Moves) {
        let mut holders = BTreeMap::new();
        for ShardTask { stripe, step, .. } in &self.tasks {
            let before = &fleet.stripes[stripe].holders;
            let now = holders.entry(*stripe).or_insert_with(|| before.clone());
            step.take(now);
            let safety = now.safety().min(before.safety());
            self.lowest = Some(self.lowest.map_or(safety, |lowest| lowest.min(safety)));
            if safety < before.safety().min(moves[stripe].to.safety()) {
                self.dips.insert(*stripe);
            }
        }
    }
}

impl ShardTask {
    pub fn sends(&self) -> bool {
        !matches!(self.step, ShardStep::Drop(..))
    }

    /// The rovers whose limit on transfers it counts towards.
    pub fn transfer_ends(&self) -> Vec<RoverId> {
        if self.sends() { self.step.rovers() } else { Vec::new() }
    }
}

impl ShardStep {
    /// Changes `holders` as this step does.
    pub fn take(&self, holders: &mut Holders) {
        match *self {
            Self::Copy(route) => holders.insert(route.to, route.slot),
            Self::Make(ref shards) => {
                shards.iter().for_each(|(rover, slot)| holders.insert(rover, slot))
            }
            Self::Drop(rover, slot) => holders.remove(rover, slot),
        }
    }

    /// The rovers that it keeps busy.
    pub fn rovers(&self) -> Vec<RoverId> {
        match *self {
            Self::Copy(route) => vec![route.from, route.to],
            Self::Make(ref shards) => shards.iter().map(|(rover, _)| rover).collect(),
            Self::Drop(rover, _) => vec![rover],
        }
    }
}

/// Whether a stripe gains shards in a way that copying each as it is can't bring about.
fn needs_remaking(from: &Holders, to: &Holders) -> bool {
    let is_unheld = |(_, slot)| from.rovers_with(slot).next().is_none();
    let shrinks = |(_, slot)| to.rovers_with(slot).count() < from.rovers_with(slot).count();
    let gains = except(to, from) != Holders::default();
    gains && (to.iter().any(is_unheld) || from.iter().any(shrinks))
}

fn problem(
    fleet: &Snapshot,
    rovers: &[RoverId],
    objects: Vec<Object>,
) -> Result<Problem, ProblemError> {
    let site = |rover: &RoverId| {
        let name = fleet.name(*rover);
        let is_shared = rovers.iter().any(|other| other != rover && fleet.name(*other) == name);
        Site {
            name: if is_shared { rover.to_string() } else { name },
            capacity: fleet.present[rover].room,
        }
    };
    let mut sites = Vec::from_iter(rovers.iter().map(site));
    for object in &objects {
        object.from.iter().for_each(|&site| sites[site].capacity += object.size);
    }
    let row = |&from: &RoverId| {
        rovers.iter().map(|&to| fleet.cost(from, to).filter(|_| fleet.is_open(to))).collect()
    };
    let rules = Rules { min_copies: usize::MAX, ..Rules::default() };
    Problem::new(sites, rovers.iter().map(row).collect(), objects, rules)
}
