//! Outcomes as SVG.

use caravan_chart::{Axis, Bars, Plot, Series};

use super::{Experiment, Figure, PlacementResult};
use crate::PlacementPolicy;
use crate::statistics::plotted;

/// One figure of one scenario, with a bar for each policy.
pub fn bars(figure: &Figure, outcomes: &[PlacementResult]) -> String {
    let policies = outcomes.iter().map(|outcome| outcome.contender.to_string());
    Bars::new("Simulated, with 95% intervals", policies, Axis::new(figure.heading))
        .with("", outcomes.iter().map(|outcome| plotted(figure.of(outcome))))
        .svg()
}

/// One figure over an experiment's cases: lines if those are numbers, and otherwise bars.
pub fn sweep(experiment: &Experiment, figure: &Figure, cases: &[Vec<PlacementResult>]) -> String {
    let (title, y) = (format!("{} (simulated)", experiment.title), Axis::new(figure.heading));
    let policies = cases[0].iter().map(|outcome| outcome.contender).enumerate();
    let values = |policy: usize| cases.iter().map(move |case| plotted(figure.of(&case[policy])));
    let numbers: Result<Vec<f64>, _> = experiment.cases.iter().map(|case| case.parse()).collect();
    let Ok(numbers) = numbers else {
        let bars = Bars::new(title, experiment.cases.iter().copied(), y);
        return policies.fold(bars, |bars, (at, it)| bars.with(&it.to_string(), values(at))).svg();
    };
    let line = |(at, contender): (usize, PlacementPolicy)| {
        let colour =
            PlacementPolicy::ALL.iter().position(|&other| other == contender).unwrap_or(at);
        Series::line(&contender.to_string(), numbers.iter().copied().zip(values(at)))
            .coloured_as(colour)
    };
    policies.map(line).fold(Plot::new(title, Axis::new(experiment.axis), y), Plot::with).svg()
}
