//! The replica paper's experiment: ten rovers read and rewrite one shared file.
//!
//! The `workload` says who does what and when, and `run` plays that on production cores under one
//! [`ReplicaPolicy`]. What is counted is what the fleet sends. `hindsight` finds the replicas that
//! someone who knew the whole workload would have chosen, and those are played the same way.

mod charts;
mod hindsight;
mod run;
mod scenario;
mod user;
mod workload;

use std::fmt;

use caravan_policy::replicas::Method;
use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

pub use self::charts::charts;
pub use self::run::{ReplicaRun, ReplicaSample};
pub use self::scenario::ReplicaScenario;
use crate::Estimate;
pub use crate::compat::sharing_names::*;
use crate::runner::run_all;

/// What places the replicas.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReplicaPolicy {
    /// One of the agent's methods. As in the paper, `static` has three replicas.
    Real(Method),
    /// The three replicas that are best over the whole run.
    BestStatic,
    /// The best replicas for each phase, counting the copies that lead from one set to the next.
    Hindsight,
}

impl ReplicaPolicy {
    /// Every contender, ours first.
    pub const ALL: [Self; 6] = [
        Self::Real(Method::Caravan),
        Self::Real(Method::Fsrm),
        Self::Real(Method::FixedPeriod),
        Self::Real(Method::Static),
        Self::BestStatic,
        Self::Hindsight,
    ];
}

impl fmt::Display for ReplicaPolicy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Real(method) => method.fmt(f),
            Self::BestStatic => f.pad("best-static"),
            Self::Hindsight => f.pad("hindsight"),
        }
    }
}

/// How one contender did.
#[derive(Clone, Debug)]
pub struct ReplicaResult {
    /// Which.
    pub contender: ReplicaPolicy,
    /// One for each seed.
    pub runs: Vec<ReplicaRun>,
}

impl ReplicaResult {
    /// The mean of one figure.
    pub fn estimate(&self, figure: impl Fn(&ReplicaRun) -> f64) -> Option<Estimate> {
        Estimate::of(self.runs.iter().map(figure))
    }

    /// The bytes that it sends over those that `other` does, seed by seed.
    pub fn ratio_to(&self, other: &Self) -> Option<Estimate> {
        let pairs = self.runs.iter().zip(&other.runs);
        Estimate::of(pairs.map(|(own, other)| own.bytes as f64 / other.bytes as f64))
    }
}

/// An outcome for each of the setting's contenders. All meet the same workloads, which are those
/// of `seed` and the seeds after it. `on_run` is called as each run ends.
pub fn compare(scenario: &ReplicaScenario, seed: u64, on_run: impl Fn()) -> Vec<ReplicaResult> {
    let run = |contender, number| {
        let seed = seed.wrapping_add(number as u64);
        let rng = &mut Pcg64Mcg::seed_from_u64(seed);
        let phases = (0..scenario.phases).map(|phase| workload::phase(phase, scenario.phase, rng));
        run::play(scenario, contender, &Vec::from_iter(phases), seed)
    };
    let results = run_all(&scenario.contenders, scenario.seeds, workload::ROVERS, on_run, run);
    results.map(|(contender, runs)| ReplicaResult { contender, runs }).collect()
}
