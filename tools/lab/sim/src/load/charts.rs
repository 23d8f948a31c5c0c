//! A comparison as SVG.

use caravan_chart::{Axis, Bars, Plot, Series};

use super::{FIGURES, LoadResult, LoadScenario};
use crate::statistics::{mean, plotted};

/// Lines show the mean of this many seconds.
const SMOOTHING: usize = 4;

/// Each chart, after a name for its file: the first seed over time, and the throughput over all
/// seeds.
pub fn charts(scenario: &LoadScenario, outcomes: &[LoadResult]) -> Vec<(&'static str, String)> {
    let patterns = Vec::from_iter(scenario.patterns.iter().map(ToString::to_string));
    let title = format!("Simulated: {}", patterns.join(", then "));
    let timeline = |column: usize, label: &str| {
        let line = |outcome: &LoadResult| {
            let point = |(at, seconds): (usize, &[[f64; 3]])| {
                ((at * SMOOTHING) as f64, mean(seconds.iter().map(|second| second[column])))
            };
            let points = outcome.timeline.chunks(SMOOTHING).enumerate().map(point);
            Series::line(&outcome.contender.to_string(), points)
        };
        let plot = Plot::new(&title, Axis::new("Time (s)"), Axis::new(label).including(0.0));
        outcomes.iter().map(line).fold(plot, Plot::with).svg()
    };

    let names = outcomes.iter().map(|outcome| outcome.contender.to_string());
    let bars = Bars::new("Simulated, with 95% intervals", names, Axis::new(FIGURES[0].heading));
    let add = |bars: Bars, (phase, pattern): (usize, &String)| {
        bars.with(pattern, outcomes.iter().map(|it| plotted(it.estimate(phase, FIGURES[0].name))))
    };
    vec![
        ("throughput", timeline(0, "Requests/s")),
        ("latency", timeline(1, "Mean latency (ms)")),
        ("imbalance", timeline(2, "Imbalance")),
        ("while-balancing", patterns.iter().enumerate().fold(bars, add).svg()),
    ]
}
