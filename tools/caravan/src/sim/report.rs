//! A simulation's results as tables and as JSON.

use std::io::{self, Write};

use caravan_load::study::table;
use caravan_sim::study::{Experiment, HEADLINES, PlacementResult};
use caravan_sim::{Measures, Scenario};
use serde::Serialize;

/// One policy in one scenario.
#[derive(Serialize)]
pub struct PolicySummary {
    #[serde(skip_serializing_if = "Option::is_none")]
    experiment: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    case: Option<&'static str>,
    policy: String,
    #[serde(flatten)]
    means: Measures<Option<f64>>,
    seeds: usize,
    /// Half the width of each mean's 95% confidence interval.
    ci95: Measures<Option<f64>>,
}

impl PolicySummary {
    pub fn new(outcome: &PlacementResult, within: Option<(&'static str, &'static str)>) -> Self {
        let mut means = Measures::from_each(|figure| Some(outcome.estimate(figure)?.mean));
        // Scripts rely on this one being a number, and a fleet that never tried never succeeded.
        means.first_try_success.get_or_insert(0.0);
        let (experiment, case) = within.unzip();
        let ci95 = Measures::from_each(|figure| outcome.estimate(figure)?.error);
        let (policy, seeds) = (outcome.contender.to_string(), outcome.runs.len());
        Self { experiment, case, policy, means, seeds, ci95 }
    }
}

pub fn scenario(
    out: &mut dyn Write,
    scenario: &Scenario,
    outcomes: &[PlacementResult],
) -> io::Result<()> {
    writeln!(out, "{scenario}\n{}\n", method(outcomes))?;
    let rows =
        HEADLINES.iter().map(|figure| (figure.heading, outcomes.iter().map(|it| figure.text(it))));
    table(out, "", outcomes.iter().map(|it| it.contender), rows)
}

pub fn experiment(
    out: &mut dyn Write,
    it: &Experiment,
    cases: &[Vec<PlacementResult>],
) -> io::Result<()> {
    writeln!(out, "{} ({}). {}", it.title, it.name, method(&cases[0]))?;
    for figure in it.figures {
        writeln!(out, "\n  {}", figure.heading)?;
        let cells = cases.iter().map(|outcomes| outcomes.iter().map(|it| figure.text(it)));
        let policies = cases[0].iter().map(|it| it.contender);
        table(out, it.axis, policies, it.cases.iter().copied().zip(cells))?;
    }
    writeln!(out)
}

fn method(outcomes: &[PlacementResult]) -> &'static str {
    match outcomes[0].runs.len() {
        1 => "Simulated once; --seeds gives confidence intervals.",
        _ => "Simulated: means over seeds, with 95% confidence intervals.",
    }
}
