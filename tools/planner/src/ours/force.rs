//! When no object can follow its route: tries ways to make one wanted copy all the same, and takes
//! the one with least *regret*, which is what it adds to the cost of the whole plan.

use std::ops::Range;

use rand::Rng;

use super::EFFORT;
use super::clear::Eviction;
use super::heuristics::{Displace, Heuristics};
use super::round::Round;
use super::routes::ADDITIONS_PER_WORK;
use crate::network::cheaper;
use crate::step::{Step, cost_of};
use crate::trees::Hop;

/// The work that one choice may take. The more copies a round has to force, the less each gets.
const WORK_TO_CHOOSE: Range<usize> = 1_000..50_000;
/// The same while it has found no way at all, before and after the effort is spent.
const WORK_TO_FIND: usize = 300_000;
const WORK_TO_FIND_WHEN_OVER_BUDGET: usize = 30_000;
/// How many of one object's missing copies are tried.
const TARGETS_TRIED: usize = 8;
/// Displacing can go round in circles. After this many forced copies with no fewer missing, the
/// first way found is taken and not the best.
const STALE: usize = 8;
/// After this many, the round is given up.
const GIVE_UP_AFTER: usize = 150;

/// How one copy is chosen.
#[derive(Clone, Copy, PartialEq)]
struct Tactics {
    displace: bool,
    keep_open: bool,
    /// The work to spend on finding a better way than the first.
    care: usize,
}

/// Steps that were tried and taken back.
pub struct Attempt {
    pub regret: f64,
    pub steps: Vec<Step>,
}

impl Round<'_, '_> {
    pub(super) fn force_the_rest(&mut self) -> bool {
        let (mut fewest, mut stale, mut forced) = (usize::MAX, 0, 0);
        while let missing @ 1.. = self.layout.copies_missing() {
            (fewest, stale) = if missing < fewest { (missing, 0) } else { (fewest, stale + 1) };
            forced += 1;
            let Heuristics { keep_open, displace, .. } = self.heuristics;
            let usual = Tactics {
                displace: displace == Displace::IfCheaper,
                keep_open,
                care: if stale > STALE {
                    0
                } else if self.routes.work > EFFORT {
                    WORK_TO_CHOOSE.start / 4
                } else {
                    WORK_TO_CHOOSE.start.max(WORK_TO_CHOOSE.end / forced)
                },
            };
            let bolder = Tactics { displace: displace != Displace::Never, ..usual };
            let mut options = vec![usual, bolder, Tactics { keep_open: false, ..bolder }];
            options.dedup();
            let choice = options.into_iter().find_map(|tactics| self.choose(tactics));
            let Some((object, attempt)) = choice.filter(|_| stale <= GIVE_UP_AFTER) else {
                return false;
            };
            self.commit(object, &attempt.steps);
        }
        true
    }

    /// Shuffles a random unfinished object into place `at` of `pending`, from those after it.
    pub(super) fn draw(&mut self, at: usize) -> Option<usize> {
        while at < self.pending.len() {
            let drawn = self.random.random_range(at..self.pending.len());
            let object = self.pending[drawn];
            if !self.hops[object].is_empty() {
                self.pending.swap(at, drawn);
                return Some(object);
            }
            self.is_pending[object] = false;
            self.pending.swap_remove(drawn);
        }
        None
    }

    fn choose(&mut self, tactics: Tactics) -> Option<(usize, Attempt)> {
        let started = self.routes.work;
        let to_find = if started > EFFORT { WORK_TO_FIND_WHEN_OVER_BUDGET } else { WORK_TO_FIND };
        let mut best: Option<(usize, Attempt)> = None;
        for at in 0.. {
            let Some(object) = self.draw(at) else { break };
            for path in self.ways(object) {
                if tactics.keep_open
                    && self.transit.would_bar(&self.layout, object, path[path.len() - 1])
                {
                    continue;
                }
                let attempt =
                    self.attempt(|round| round.copy_along(object, &path, tactics.displace));
                let beats =
                    |new: &Attempt| best.as_ref().is_none_or(|old| new.regret < old.1.regret);
                if let Some(attempt) = attempt.filter(beats) {
                    best = Some((object, attempt));
                }
            }
            let enough = match &best {
                Some((_, attempt)) if attempt.regret <= 0.0 => 0,
                Some(_) => tactics.care,
                None => to_find,
            };
            if self.routes.work - started >= enough {
                break;
            }
        }
        best
    }

    /// Paths from a holder to a site that wants `object`: along its route, along a route whose
    /// relays have room, and the shortest through sites with room.
    pub(super) fn ways(&mut self, object: usize) -> Vec<Vec<usize>> {
        let (survey, layout, size) = (self.survey, &self.layout, self.size(object));
        let open = |site| layout.free(site) >= size && survey.usable(object, site);
        let (holders, it) = (layout.holders(object), &survey.problem.objects[object]);
        let mut ways = first_legs(&self.hops[object], holders, &it.to);
        if self.hops[object].iter().any(|hop| !it.wanted_on(hop.to) && !open(hop.to))
            && let Some(route) = self.routes.through(object, holders, open)
        {
            ways.extend(first_legs(&route.hops, holders, &it.to));
        }
        let mut targets = layout.missing(object);
        targets.sort_by_key(|&site| !open(site));
        let direct = |&site| survey.network.path_through(holders, site, open);
        ways.extend(targets.iter().take(TARGETS_TRIED).filter_map(direct));
        ways.sort();
        ways.dedup();
        self.routes.work += (4 + survey.network.detour_effort() / ADDITIONS_PER_WORK) * ways.len();
        ways
    }

    /// Copies `object` along `path`, clearing each site as it comes to it.
    fn copy_along(&mut self, object: usize, path: &[usize], displace: bool) -> bool {
        for hop in path.windows(2) {
            let (from, to) = (hop[0], hop[1]);
            let mut eviction = Eviction::new(object, from, displace, self.survey.network.sites());
            if !self.clear(to, self.size(object), &mut eviction) {
                return false;
            }
            self.layout.copy(object, from, to);
            // The room that it leaves behind may be what clears the next site.
            if to != path[path.len() - 1]
                && !self.survey.problem.objects[object].wanted_on(from)
                && self
                    .attempt(|round| round.evict(object, from))
                    .is_some_and(|it| it.regret <= 0.0)
            {
                self.layout.delete(object, from);
            }
        }
        true
    }

    /// Runs `try_steps`, and takes its steps back. Gives them and their regret if it succeeded and
    /// cut no object off.
    pub(super) fn attempt(&mut self, try_steps: impl FnOnce(&mut Self) -> bool) -> Option<Attempt> {
        let before = self.layout.steps().len();
        if !try_steps(self) {
            self.layout.undo(before);
            return None;
        }
        let touched = objects_of(&self.layout.steps()[before..]);
        let afterwards = self.remaining(&touched);
        let steps = self.layout.undo(before);
        self.routes.work += steps.len();
        let (with, without) =
            (cost_of(self.survey.problem, &steps) + afterwards, self.remaining(&touched));
        let regret = if cheaper(without, with) { with - without } else { 0.0 };
        with.is_finite().then_some(Attempt { regret, steps })
    }

    fn remaining(&mut self, objects: &[usize]) -> f64 {
        objects.iter().map(|&it| self.routes.remaining(it, self.layout.holders(it))).sum()
    }

    /// Takes the steps that force a copy of `forced`, and lets everything follow that then can.
    pub(super) fn commit(&mut self, forced: usize, steps: &[Step]) {
        for &step in steps {
            self.layout.take(step);
            self.freed.push(match step {
                Step::Copy { to: site, .. } | Step::Delete { site, .. } => site,
            });
        }
        let touched = objects_of(steps);
        for &object in &touched {
            let route = self.routes.ideal(object, self.layout.holders(object));
            self.reroute(object, &route.expect("no object was cut off").hops);
            // While a parked copy stays where it is, the room that it left keeps others moving.
            if object != forced {
                self.priority[object] = 0;
            }
        }
        touched.iter().for_each(|&object| self.release(object));
        self.offer_room();
        touched.iter().for_each(|&object| self.advance(object));
        self.offer_room();
    }
}

fn objects_of(steps: &[Step]) -> Vec<usize> {
    let mut objects: Vec<_> = steps.iter().map(|step| step.object()).collect();
    objects.sort_unstable();
    objects.dedup();
    objects
}

/// The paths in a route that lead from a holder, through relays only, to a site in `wanted`.
fn first_legs(hops: &[Hop], holders: &[usize], wanted: &[usize]) -> Vec<Vec<usize>> {
    let mut unfinished: Vec<_> = holders.iter().map(|&holder| vec![holder]).collect();
    let mut legs = Vec::new();
    for hop in hops {
        if let Some(path) = unfinished.iter().find(|path| path.last() == Some(&hop.from)) {
            let longer = [&path[..], &[hop.to]].concat();
            if wanted.contains(&hop.to) { legs.push(longer) } else { unfinished.push(longer) }
        }
    }
    legs.truncate(TARGETS_TRIED);
    legs
}
