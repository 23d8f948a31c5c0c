//! `caravan sim replicas`: the replica paper's experiment.

use std::io::Write;

use anyhow::bail;
use caravan_cli::exit::Usage;
use caravan_cli::output::{self, or_dash};
use caravan_load::study;
use caravan_policy::replicas::Method;
use caravan_sim::Estimate;
use caravan_sim::sharing::{self, ReplicaPolicy, ReplicaResult, ReplicaRun, ReplicaScenario};

use super::Args;

/// What to ask for it by.
pub const NAME: &str = "replicas";

/// A row of the table.
struct FigureRow {
    /// Its name in JSON.
    key: &'static str,
    heading: &'static str,
    decimals: usize,
    /// One for each contender.
    values: Vec<Option<Estimate>>,
}

pub fn run(args: &Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let scenario = scenario(args)?;
    let plots = args.plot_folder()?;
    let bar = output::run_bar(scenario.runs() as u64);
    let outcomes = sharing::compare(&scenario, args.seed, || bar.inc(1));
    drop(bar);
    for (name, svg) in sharing::charts(&outcomes) {
        plots.save(name, &svg)?;
    }
    let rows = rows(&outcomes);
    if args.json {
        let summary = |(column, outcome): (usize, &ReplicaResult)| {
            let mut summary = study::means(rows.iter().map(|row| (row.key, row.values[column])));
            summary["policy"] = outcome.contender.to_string().into();
            summary["seeds"] = outcome.runs.len().into();
            summary
        };
        return output::json(out, &Vec::from_iter(outcomes.iter().enumerate().map(summary)));
    }
    writeln!(out, "{scenario}.\nSimulated. With --seeds, means and 95% confidence intervals.\n")?;
    let rows = rows.iter().map(|&FigureRow { heading, decimals, ref values, .. }| {
        (heading, values.iter().map(move |&it| or_dash(it, |it| format!("{it:.decimals$}"))))
    });
    Ok(study::table(out, "", outcomes.iter().map(|it| it.contender), rows)?)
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

fn rows(outcomes: &[ReplicaResult]) -> [FigureRow; 9] {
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
    .map(|(key, heading, decimals, values)| FigureRow { key, heading, decimals, values })
}
