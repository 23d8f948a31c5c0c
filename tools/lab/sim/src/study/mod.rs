//! Runs scenarios under several policies and seeds.

mod charts;
mod experiments;
mod figures;

pub use self::charts::{bars, sweep};
pub use self::experiments::{EXPERIMENTS, Experiment};
pub use self::figures::{Figure, HEADLINES};
pub use crate::compat::study_names::*;
use crate::field::Noise;
use crate::runner::run_all;
use crate::{Estimate, Measures, PlacementPolicy, Scenario, mission};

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
    let run = |contender, number| mission::run(scenario, contender, Noise::of_run(seed, number));
    let results = run_all(contenders, scenario.seeds, scenario.rovers, on_run, run);
    results.map(|(contender, runs)| PlacementResult { contender, runs }).collect()
}
