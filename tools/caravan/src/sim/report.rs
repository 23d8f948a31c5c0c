//! A simulation's results as tables and as JSON.

use std::io::{self, Write};

use caravan_cli::output;
use caravan_sim::study::{Experiment, Figure, HEADLINES, PlacementResult};
use caravan_sim::{Measures, Scenario};
use serde::Serialize;

/// One policy in one scenario.
#[derive(Serialize)]
pub struct Summary {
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

impl Summary {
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
    table(out, "", HEADLINES.iter().map(|figure| (figure.heading, figure, outcomes)), outcomes)
}

pub fn experiment(
    out: &mut dyn Write,
    it: &Experiment,
    cases: &[Vec<PlacementResult>],
) -> io::Result<()> {
    writeln!(out, "{} ({}). {}", it.title, it.name, method(&cases[0]))?;
    for figure in it.figures {
        writeln!(out, "\n  {}", figure.heading)?;
        let rows = it.cases.iter().zip(cases).map(|(case, outcomes)| (*case, figure, &**outcomes));
        table(out, it.axis, rows, &cases[0])?;
    }
    writeln!(out)
}

fn method(outcomes: &[PlacementResult]) -> &'static str {
    match outcomes[0].runs.len() {
        1 => "Simulated once; --seeds gives confidence intervals.",
        _ => "Simulated: means over seeds, with 95% confidence intervals.",
    }
}

/// Has a column for each policy in `columns`.
fn table<'a>(
    out: &mut dyn Write,
    corner: &str,
    rows: impl Iterator<Item = (&'a str, &'a Figure, &'a [PlacementResult])>,
    columns: &[PlacementResult],
) -> io::Result<()> {
    let policies = Vec::from_iter(columns.iter().map(|outcome| outcome.contender.to_string()));
    let headings = Vec::from_iter([corner].into_iter().chain(policies.iter().map(String::as_str)));
    let rows = rows.map(|(label, figure, outcomes)| {
        [label.to_owned()].into_iter().chain(outcomes.iter().map(|it| figure.text(it))).collect()
    });
    output::table(out, &headings, &Vec::from_iter(rows))
}
