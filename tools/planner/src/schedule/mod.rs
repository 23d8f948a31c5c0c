//! Runs a plan's steps side by side.

mod dispatch;
mod needs;

use std::num::NonZeroUsize;

use crate::network::cheaper;
use crate::plan::Plan;
use crate::problem::Problem;
use crate::step::Step;
use dispatch::Jobs;

/// The most orders that are tried, and the most steps in all of them together.
const MOST_TRIES: usize = 200;
const EFFORT: usize = 200_000;

/// When one step runs, in units of size times cost: seconds, if costs are seconds for each byte.
#[derive(Clone, Debug, PartialEq)]
pub struct Timing {
    /// The indices of the earlier steps that must have finished before it starts.
    pub after: Vec<usize>,
    /// When it is expected to start.
    pub start: f64,
    /// When it is expected to finish. A delete takes no time.
    pub end: f64,
}

/// A plan's steps, side by side.
///
/// Any run that respects [`Timing::after`] keeps to the capacities and to `min_copies`, however
/// long its steps really take. That assumes the worst: a copy takes its room when it starts, and
/// needs its source and doesn't count until it ends; a deleted copy is gone when the delete starts,
/// and its room is free when the delete ends. Keeping to the limit on transfers is up to the runner.
#[derive(Clone, Debug, PartialEq)]
pub struct Schedule {
    /// One for each of the plan's steps, in its order.
    pub steps: Vec<Timing>,
    /// When the last step ends.
    pub duration: f64,
    /// The time that the busiest site's own transfers take. No schedule of this plan is shorter.
    pub busiest: f64,
}

/// Schedules a `plan` made for `problem`. No site takes part in more than `transfers` copies at
/// once, sending or receiving.
pub fn schedule(problem: &Problem, plan: &Plan, transfers: NonZeroUsize) -> Schedule {
    let duration = |step: &Step| match step {
        Step::Copy { .. } => step.cost(problem),
        Step::Delete { .. } => 0.0,
    };
    let durations: Vec<_> = plan.steps.iter().map(duration).collect();
    let needs = needs::of_each(problem, &plan.steps, &durations);
    let jobs = Jobs::new(problem.sites.len(), &plan.steps, &durations, &needs, transfers.get());
    let busiest = jobs.busiest();
    let (mut starts, mut duration) = (Vec::new(), f64::INFINITY);
    for attempt in 0..(EFFORT / plan.steps.len().max(1)).clamp(1, MOST_TRIES) {
        let tried = jobs.dispatch(attempt as u64);
        let end = tried.iter().zip(&durations).map(|(start, it)| start + it).fold(0.0, f64::max);
        if end < duration {
            (starts, duration) = (tried, end);
        }
        if !cheaper(busiest, duration) {
            break;
        }
    }
    let timings = needs.into_iter().zip(starts).zip(durations);
    let timing = |((after, start), it)| Timing { after, start, end: start + it };
    Schedule { steps: timings.map(timing).collect(), duration, busiest: busiest.min(duration) }
}
