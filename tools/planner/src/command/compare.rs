//! `--compare`: every strategy on one problem.

use std::io::{self, Write};

use anyhow::Context;
use caravan_chart::{Axis, Bars};
use caravan_cli::output;
use clap::ValueEnum;
use serde_json::{Number, json};

use super::Args;
use super::report::{self, PlanReport, PlanSummary, short};
use crate::file::ProblemFile;
use crate::{NoPlan, Strategy};

/// The longest bar in the table, in letters.
const BAR: f64 = 24.0;

type StrategyResult = (Strategy, Result<PlanSummary, NoPlan>);

/// `ours` has been made already: if it fails, so do the others.
pub fn run(
    args: &Args,
    file: &ProblemFile,
    ours: PlanReport,
    out: &mut dyn Write,
) -> anyhow::Result<()> {
    let mut outcomes = vec![(ours.strategy, Ok(ours.summary()))];
    let bound = ours.summary().bound;
    drop(ours);
    for &strategy in Strategy::value_variants().iter().filter(|&&it| it != args.strategy) {
        outcomes.push((strategy, args.plan(file, strategy).map(|report| report.summary())));
    }
    if args.json {
        let json = |(strategy, outcome): &StrategyResult| match outcome {
            Ok(summary) => json!(summary),
            Err(no_plan) => report::failure(&file.problem, *strategy, no_plan),
        };
        output::json(out, &Vec::from_iter(outcomes.iter().map(json)))?;
    } else {
        table(out, &outcomes)?;
        writeln!(out, "\nThe lower bound is {}.", short(&bound))?;
    }
    let Some(path) = &args.plot else { return Ok(()) };
    std::fs::write(path, plot(&outcomes, &bound))
        .with_context(|| format!("cannot write {}", output::path(path)))
}

fn table(out: &mut dyn Write, outcomes: &[StrategyResult]) -> io::Result<()> {
    let summaries = || outcomes.iter().filter_map(|(_, outcome)| outcome.as_ref().ok());
    let worst = summaries().filter_map(PlanSummary::excess).fold(f64::MIN_POSITIVE, f64::max);
    let row = |(strategy, outcome): &StrategyResult| {
        let Ok(it) = outcome else { return vec![report::name(*strategy), "none found".into()] };
        let mut row = vec![it.strategy.clone(), short(&it.cost)];
        row.extend([it.transfers, it.hops].map(|count| count.to_string()));
        row.extend(it.schedule.as_ref().map(|schedule| short(&schedule.duration)));
        let bar = |excess: f64| "█".repeat((excess / worst * BAR).round() as usize);
        row.push(it.excess().map_or("-".into(), |it| format!("{it:6.2}% {}", bar(it))));
        row
    };
    let mut headings = vec!["STRATEGY", "COST", "TRANSFERS", "HOPS"];
    headings.extend(summaries().any(|it| it.schedule.is_some()).then_some("DURATION"));
    headings.push("ABOVE THE BOUND");
    output::table(out, &headings, &Vec::from_iter(outcomes.iter().map(row)))
}

fn plot(outcomes: &[StrategyResult], bound: &Number) -> String {
    let title = format!("Cost above the lower bound of {}", short(bound));
    let mut bars = Bars::new(title, ["Strategy"], Axis::new("Extra cost"));
    for (strategy, outcome) in outcomes {
        let cost = outcome.as_ref().ok().map(|summary| &summary.cost);
        let label =
            format!("{}: {}", report::name(*strategy), cost.map_or("none found".into(), short));
        let extra = cost.and_then(|cost| Some(cost.as_f64()? - bound.as_f64()?));
        bars = bars.with(&label, extra);
    }
    bars.svg()
}
