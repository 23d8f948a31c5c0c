//! The experiment as SVG: the totals, and the paper's three curves for the first seed.

use caravan_chart::{Axis, Bars, Plot, Series};

use super::{ReplicaPolicy, ReplicaResult, ReplicaSample};
use crate::statistics::plotted;

/// Each chart, with a name for its file.
pub fn charts(outcomes: &[ReplicaResult]) -> [(&'static str, String); 4] {
    let names = outcomes.iter().map(|outcome| outcome.contender.to_string());
    let megabytes =
        |outcome: &ReplicaResult| plotted(outcome.estimate(|run| run.bytes as f64 / 1e6));
    let totals = Bars::new("Sent in all (simulated)", names, Axis::new("MB"))
        .with("", outcomes.iter().map(megabytes));

    let curves = |title, unit, figure: fn(&ReplicaSample) -> f64| {
        let curve = |outcome: &ReplicaResult| {
            let colour = ReplicaPolicy::ALL.iter().position(|&it| it == outcome.contender);
            line(&outcome.contender.to_string(), outcome, figure).coloured_as(colour.unwrap_or(0))
        };
        outcomes.iter().map(curve).fold(plot(title, unit), Plot::with).svg()
    };
    let load = outcomes.iter().take(1).flat_map(|any| {
        [line("reads", any, |it| it.reads as f64), line("writes", any, |it| it.writes as f64)]
    });
    [
        ("replicas-sent", totals.svg()),
        ("replicas-traffic", curves("Sent so far", "MB", |it| it.bytes as f64 / 1e6)),
        ("replicas-count", curves("Replicas", "Replicas", |it| it.replicas as f64)),
        ("replicas-load", load.fold(plot("Load", "In each tenth of a phase"), Plot::with).svg()),
    ]
}

fn plot(title: &str, unit: &str) -> Plot {
    Plot::new(format!("{title} (simulated)"), Axis::new("Minutes"), Axis::new(unit).including(0.0))
}

fn line(name: &str, outcome: &ReplicaResult, figure: fn(&ReplicaSample) -> f64) -> Series {
    let moments = outcome.runs.iter().take(1).flat_map(|run| &run.moments);
    Series::line(name, moments.map(|sample| (sample.at.as_secs_f64() / 60.0, figure(sample))))
}
