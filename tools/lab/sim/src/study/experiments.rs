//! The experiments in section 5 of the BADP paper (Wu and others, 2023).

use caravan_policy::select::Policy;

use super::Figure;
use super::figures::{
    ALL_TO_ALL, CATALOG, CONTROL, FIFTH, GROUP, GROUPS, KNOWN, SENT, STORED, SUCCESS, WAIT,
};
use crate::{PlacementPolicy, ScenarioBuilder};

/// Scenarios that differ in one thing.
#[derive(Clone, Copy, Debug)]
pub struct Experiment {
    /// What to ask for it by.
    pub name: &'static str,
    /// What it shows.
    pub title: &'static str,
    /// What differs.
    pub axis: &'static str,
    /// The values that this takes.
    pub cases: &'static [&'static str],
    /// The policies that it makes a difference to.
    pub contenders: &'static [PlacementPolicy],
    /// What is shown of each.
    pub figures: &'static [Figure],
    /// A built-in scenario and the keys to set in it, with `{}` for the case.
    recipe: &'static str,
}

impl Experiment {
    /// The scenario of one of its [`cases`](Self::cases).
    pub fn draft(&self, case: &str) -> ScenarioBuilder {
        let recipe = self.recipe.replace("{}", case);
        let (name, keys) = recipe.split_once(' ').unwrap_or((&recipe, ""));
        ScenarioBuilder::built_in(name)
            .expect("the scenario is built in")
            .with("seeds=3")
            .with(keys)
    }
}

const FORECASTERS: &[PlacementPolicy] =
    &[PlacementPolicy::Real(Policy::Caravan), PlacementPolicy::Real(Policy::Badp)];

const ROVERS: Experiment = Experiment {
    name: "rovers",
    title: "Fleet size at 1.5 m/s and 300 m",
    axis: "Rovers",
    cases: &["15", "30", "50"],
    contenders: &PlacementPolicy::ALL,
    figures: &[SUCCESS],
    recipe: "paper range=300 rovers={}",
};

const RANGE: Experiment = Experiment {
    name: "range",
    title: "Range with 50 rovers at 1.5 m/s",
    axis: "Range (m)",
    cases: &["100", "200", "400"],
    recipe: "paper range={}",
    ..ROVERS
};

const SPEED: Experiment = Experiment {
    name: "speed",
    title: "Speed with 50 rovers at 300 m",
    axis: "Speed (m/s)",
    cases: &["1", "5.5"],
    recipe: "paper range=300 speed={}",
    ..ROVERS
};

/// Every experiment.
pub const EXPERIMENTS: [Experiment; 12] = [
    ROVERS,
    Experiment {
        name: "rovers-fast",
        title: "Fleet size at 5.5 m/s and 300 m",
        cases: &["15", "30"],
        recipe: "paper range=300 speed=5.5 rovers={}",
        ..ROVERS
    },
    RANGE,
    Experiment {
        name: "range-sparse",
        title: "Range with 15 rovers at 1.5 m/s",
        recipe: "paper rovers=15 range={}",
        ..RANGE
    },
    SPEED,
    Experiment {
        name: "speed-short",
        title: "Speed with 50 rovers at 100 m",
        cases: &["1", "3", "5.5"],
        recipe: "paper range=100 speed={}",
        ..SPEED
    },
    Experiment {
        name: "chunk",
        title: "Chunk size on the prototype",
        axis: "Chunk (MB)",
        cases: &["1", "4", "16"],
        figures: &[SUCCESS, WAIT],
        recipe: "prototype chunk={}MB",
        ..ROVERS
    },
    Experiment {
        name: "horizon",
        title: "Horizon at 5.5 m/s and 100 m",
        axis: "Horizon (s)",
        cases: &["1", "3", "10"],
        contenders: FORECASTERS,
        figures: &[SUCCESS],
        recipe: "paper range=100 speed=5.5 horizon={}",
    },
    Experiment {
        name: "beta",
        title: "Weight of free space at 3 MB/s and 300 m",
        axis: "β",
        cases: &["0.1", "0.5", "0.9"],
        contenders: FORECASTERS,
        figures: &[SUCCESS, WAIT],
        recipe: "paper range=300 bandwidth=3MB files=30 beta={}",
    },
    Experiment {
        name: "codes",
        title: "The three codes on the prototype",
        axis: "Scheme",
        cases: &["rs", "hybrid", "replicate"],
        contenders: FORECASTERS,
        figures: &[SUCCESS, WAIT, SENT, STORED, FIFTH, GROUP],
        recipe: "prototype range=60 scheme={}",
    },
    Experiment {
        name: "control",
        title: "Control traffic at equal density",
        axis: "Scenario",
        cases: &["hundred", "thousand"],
        contenders: &[PlacementPolicy::Real(Policy::Caravan)],
        figures: &[CONTROL, CATALOG, KNOWN, ALL_TO_ALL],
        recipe: "{}",
    },
    Experiment {
        name: "mobility",
        title: "Other ways to move",
        axis: "Scenario",
        cases: &["waypoint", "survey"],
        contenders: &PlacementPolicy::ALL,
        figures: &[SUCCESS, WAIT, GROUPS],
        recipe: "{}",
    },
];

#[test]
fn the_cases_of_each_experiment_are_valid_and_differ() {
    for experiment in EXPERIMENTS {
        let describe = |case: &&str| format!("{:?}", experiment.draft(case).finish().unwrap());
        let distinct = std::collections::BTreeSet::from_iter(experiment.cases.iter().map(describe));
        assert_eq!(distinct.len(), experiment.cases.len(), "{}", experiment.name);
    }
}
