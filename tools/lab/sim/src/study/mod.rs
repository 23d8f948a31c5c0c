//! Runs scenarios under several policies and seeds, on all of the machine's cores.

mod charts;
mod experiments;
mod figures;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

pub use self::charts::{bars, sweep};
pub use self::experiments::{EXPERIMENTS, Experiment};
pub use self::figures::{Figure, HEADLINES};
pub use crate::compat::study_names::*;
use crate::field::Noise;
use crate::{Estimate, Measures, PlacementPolicy, Scenario, mission};

/// Runs with more rovers than this go one at a time, so that memory is that of one.
const LARGE: usize = 300;

/// How one policy did in one scenario.
#[derive(Clone, Debug)]
pub struct PlacementResult {
    /// The policy.
    pub contender: PlacementPolicy,
    /// One for each seed.
    pub runs: Vec<Measures>,
}

impl PlacementResult {
    /// The mean of one figure. `None` if no run could measure it.
    pub fn estimate(&self, figure: impl Fn(&Measures) -> f64) -> Option<Estimate> {
        Estimate::of(self.runs.iter().map(figure))
    }
}

/// An outcome for each contender, in order. All meet the same worlds, which follow from `seed`.
/// `on_run` is called as each run ends.
pub fn compare(
    scenario: &Scenario,
    contenders: &[PlacementPolicy],
    seed: u64,
    on_run: &(dyn Fn() + Sync),
) -> Vec<PlacementResult> {
    let seeds = scenario.seeds;
    let run = |job: usize| {
        let noise = Noise::of_run(seed, job % seeds);
        let measures = mission::run(scenario, contenders[job / seeds], noise);
        on_run();
        measures
    };
    let done = side_by_side(contenders.len() * seeds, scenario.rovers, run);
    let outcome =
        |(&contender, runs): (_, &[_])| PlacementResult { contender, runs: runs.to_vec() };
    contenders.iter().zip(done.chunks(seeds)).map(outcome).collect()
}

/// The results of so many runs, in order, each of a fleet of `rovers`.
pub(crate) fn side_by_side<T: Send>(
    runs: usize,
    rovers: usize,
    run: impl Fn(usize) -> T + Sync,
) -> Vec<T> {
    let next = AtomicUsize::new(0);
    let work = || {
        let jobs = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        Vec::from_iter(jobs.take_while(|&job| job < runs).map(|job| (job, run(job))))
    };
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let threads = if rovers > LARGE { 1 } else { cores };
    let mut done: Vec<_> = thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
        let joined = workers.into_iter().map(|worker| worker.join());
        joined.flat_map(|it| it.unwrap_or_else(|panic| std::panic::resume_unwind(panic))).collect()
    });
    done.sort_by_key(|&(job, _)| job);
    done.into_iter().map(|(_, result)| result).collect()
}
