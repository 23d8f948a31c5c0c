//! `caravan sim replicas`: the replica paper's experiment.

use std::io::Write;

use anyhow::bail;
use caravan_cli::exit::Usage;
use caravan_cli::output;
use caravan_policy::replicas::Method;
use caravan_sim::Estimate;
use caravan_sim::sharing::{self, ReplicaPolicy, ReplicaResult, ReplicaRun, ReplicaScenario};
use serde_json::{Map, Value, json};

use super::Args;

/// What to ask for it by.
pub const NAME: &str = "replicas";

/// A row of the table.
struct Row {
    /// Its name in JSON.
    key: &'static str,
    heading: &'static str,
    decimals: usize,
    /// One for each contender.
    values: Vec<Option<Estimate>>,
}

pub fn run(args: &Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let scenario = scenario(args)?;
    args.make_plots_folder()?;
    let bar = output::run_bar(scenario.runs() as u64);
    let outcomes = sharing::compare(&scenario, args.seed, || bar.inc(1));
    drop(bar);
    for (name, svg) in sharing::charts(&outcomes) {
        args.plot(name, || svg)?;
    }
    let rows = rows(&outcomes);
    if args.json {
        let summaries = outcomes.iter().enumerate().map(|(at, it)| summary(it, at, &rows));
        return output::json(out, &Vec::from_iter(summaries));
    }
    writeln!(out, "{scenario}.\nSimulated. With --seeds, means and 95% confidence intervals.\n")?;
    let names = Vec::from_iter(outcomes.iter().map(|outcome| outcome.contender.to_string()));
    let headings = Vec::from_iter([""].into_iter().chain(names.iter().map(String::as_str)));
    let line = |Row { heading, decimals, values, .. }: &Row| {
        let text = |value: &Option<Estimate>| match *value {
            Some(Estimate { mean, error: Some(error) }) => {
                format!("{mean:.decimals$} ±{error:.decimals$}")
            }
            Some(Estimate { mean, .. }) => format!("{mean:.decimals$}"),
            None => "-".into(),
        };
        [(*heading).to_owned()].into_iter().chain(values.iter().map(text)).collect()
    };
    Ok(output::table(out, &headings, &Vec::from_iter(rows.iter().map(line)))?)
}

fn scenario(args: &Args) -> anyhow::Result<ReplicaScenario> {
    let Args { tracks, range, policy, scheme, print, timing, .. } = args;
    if tracks.is_some() || range.is_some() || scheme.is_some() || *print || *timing {
        bail!(Usage(format!("{NAME} takes only --set, --seed, --seeds, --plots and --json")));
    } else if !policy.is_empty() {
        bail!(Usage(format!(
            "{NAME} compares methods; choose some as in --set methods=fsrm,static"
        )));
    }
    let (mut scenario, seeds) =
        (ReplicaScenario::default(), args.seeds.map(|seeds| seeds.to_string()));
    let pairs = args.set.iter().map(|(key, value)| (&**key, value));
    for (key, value) in pairs.chain(seeds.iter().map(|seeds| ("seeds", seeds))) {
        scenario.set(key, value).map_err(Usage)?;
    }
    Ok(scenario)
}

fn rows(outcomes: &[ReplicaResult]) -> [Row; 9] {
    let each =
        |figure: fn(&ReplicaRun) -> f64| outcomes.iter().map(|it| it.estimate(figure)).collect();
    let over = |contender| {
        let other = outcomes.iter().find(|other| other.contender == contender);
        outcomes.iter().map(|outcome| outcome.ratio_to(other?)).collect()
    };
    [
        ("sent_megabytes", "Sent (MB)", 1, each(|run| run.bytes as f64 / 1e6)),
        ("over_static", "  over static", 2, over(ReplicaPolicy::Real(Method::Static))),
        ("over_hindsight", "  over hindsight", 3, over(ReplicaPolicy::Hindsight)),
        ("copies", "Copies sent", 0, each(|run| run.copies)),
        ("airtime_seconds", "Their airtime (s)", 0, each(|run| run.airtime.as_secs_f64())),
        ("mean_replicas", "Mean replicas", 1, each(ReplicaRun::mean_replicas)),
        ("changes", "Changes", 0, each(|run| run.changes as f64)),
        ("scans", "Scans", 0, each(|run| run.scans as f64)),
        ("failed_reads", "Failed reads", 0, each(|run| run.failed_reads as f64)),
    ]
    .map(|(key, heading, decimals, values)| Row { key, heading, decimals, values })
}

fn summary(outcome: &ReplicaResult, column: usize, rows: &[Row]) -> Value {
    let field = |part: fn(Estimate) -> Option<f64>| -> Map<_, _> {
        let entry = |row: &Row| (row.key.to_owned(), json!(row.values[column].and_then(part)));
        rows.iter().map(entry).collect()
    };
    let mut summary = Value::Object(field(|estimate| Some(estimate.mean)));
    summary["policy"] = outcome.contender.to_string().into();
    summary["seeds"] = outcome.runs.len().into();
    summary["ci95"] = Value::Object(field(|estimate| estimate.error));
    summary
}
