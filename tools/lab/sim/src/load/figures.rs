//! Sums up a run. All of it is from what really happened, and none from what the cores believe.

use std::collections::BTreeSet;

use caravan_policy::balance::imbalance;

use super::run::SecondStats;
use super::{BalancePolicy, Histogram, LoadScenario};
use crate::Estimate;
use crate::statistics::mean;

/// The imbalance is that of what was served in this many seconds.
const SPAN: usize = 10;
const BALANCED: f64 = 0.05;

/// Something that is measured of each phase.
#[derive(Clone, Copy, Debug)]
pub struct LoadFigure {
    /// A name for programs.
    pub name: &'static str,
    /// What it is, with its unit.
    pub heading: &'static str,
    /// How many decimals are worth showing.
    pub decimals: usize,
}

const fn figure(name: &'static str, heading: &'static str, decimals: usize) -> LoadFigure {
    LoadFigure { name, heading, decimals }
}

/// "While balancing" is one period from the phase's first round, or else the phase's second period.
/// "At the end" is its last quarter.
pub const FIGURES: [LoadFigure; 12] = [
    figure("balancing_requests_per_second", "Requests/s while balancing", 0),
    figure("final_requests_per_second", "Requests/s at the end", 0),
    figure("balancing_p99_ms", "p99 while balancing (ms)", 0),
    figure("balancing_worst_second_ms", "Mean in the worst second (ms)", 0),
    figure("first_imbalance", "Imbalance at first", 3),
    figure("final_imbalance", "Highest imbalance at the end", 3),
    figure("seconds_until_balanced", "Below 0.05 for good after (s)", 0),
    figure("moves", "Moves", 0),
    figure("final_moves", "Moves at the end", 1),
    figure("returns", "Moves back to a former holder", 1),
    figure("moved_mib", "Moved (MiB)", 0),
    figure("time_error_percent", "Error in predicted time (%)", 1),
];

/// How one way of balancing did.
#[derive(Clone, Debug)]
pub struct LoadResult {
    /// The way.
    pub contender: BalancePolicy,
    /// For each seed and phase, the value of each of [`FIGURES`].
    runs: Vec<Vec<[f64; FIGURES.len()]>>,
    /// For each second of the first seed: requests answered, their mean latency, and the imbalance.
    pub(super) timeline: Vec<[f64; 3]>,
}

impl LoadResult {
    pub(super) fn of(
        scenario: &LoadScenario,
        contender: BalancePolicy,
        seconds: &[SecondStats],
    ) -> Self {
        let point = |(at, second): (usize, &SecondStats)| {
            let recent = &seconds[at.saturating_sub(SPAN - 1)..=at];
            [second.answered.count() as f64, second.answered.mean(), imbalance_in(recent)]
        };
        let timeline = Vec::from_iter(seconds.iter().enumerate().map(point));
        let period = (scenario.period.as_secs() as usize).max(1);
        let phases = seconds.chunks(scenario.seconds).zip(timeline.chunks(scenario.seconds));
        let figures =
            phases.map(|(seconds, timeline)| figures(seconds, timeline, period)).collect();
        Self { contender, runs: vec![figures], timeline }
    }

    pub(super) fn join(mut self, other: Self) -> Self {
        self.runs.extend(other.runs);
        self
    }

    /// The mean over seeds of the figure called `name`. `None` unless every run could measure it.
    pub fn estimate(&self, phase: usize, name: &str) -> Option<Estimate> {
        let figure = FIGURES.iter().position(|figure| figure.name == name)?;
        let values = self.runs.iter().map(|run| run[phase][figure]);
        Estimate::of(values.clone()).filter(|_| values.clone().all(f64::is_finite))
    }
}

fn figures(seconds: &[SecondStats], timeline: &[[f64; 3]], period: usize) -> [f64; FIGURES.len()] {
    let len = seconds.len();
    let began = seconds.iter().position(|second| second.began_round).unwrap_or(period).min(len);
    let (balancing, end) = (began..(began + period).min(len), len - len.div_ceil(4)..len);
    let column = |at: usize, range: &std::ops::Range<usize>| {
        Vec::from_iter(timeline[range.clone()].iter().map(|point| point[at]))
    };
    let highest = |values: Vec<f64>| values.into_iter().fold(f64::NAN, f64::max);
    let mut latencies = Histogram::default();
    seconds[balancing.clone()].iter().for_each(|second| latencies.merge(&second.answered));
    let balanced = timeline.iter().rposition(|point| point[2] >= BALANCED).map_or(0, |at| at + 1);

    let moves = || seconds.iter().flat_map(|second| &second.moves);
    let mut left = BTreeSet::new();
    let returns = moves().filter(|it| {
        left.insert((it.step.shard, it.step.from));
        left.contains(&(it.step.shard, it.step.to))
    });
    [
        mean(column(0, &balancing)),
        mean(column(0, &end)),
        latencies.quantile(0.99),
        highest(column(1, &balancing)),
        imbalance_in(&seconds[..SPAN.min(len)]),
        highest(column(2, &end)),
        if balanced < len { balanced as f64 } else { f64::NAN },
        moves().count() as f64,
        seconds[end].iter().map(|second| second.moves.len()).sum::<usize>() as f64,
        returns.count() as f64,
        moves().map(|it| it.step.bytes).sum::<u64>() as f64 / f64::from(1 << 20),
        100.0
            * mean(moves().map(|it| (it.step.prediction.time / it.time.as_secs_f64() - 1.0).abs())),
    ]
}

fn imbalance_in(seconds: &[SecondStats]) -> f64 {
    let load = |rover: usize| seconds.iter().map(|second| second.sent[rover]).sum::<u64>() as f64;
    imbalance(&Vec::from_iter((0..seconds[0].sent.len()).map(|rover| (load(rover), 1.0))))
}
