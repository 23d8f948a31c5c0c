//! A trial's figures. Files in one block share their positions and their air, so they are no
//! independent samples: each block gives one value, and intervals come from the spread of those.

use caravan_policy::select::Policy;
use caravan_sim::Estimate;

use super::logs::FileResult;

/// Something that is measured of each block.
pub struct TrialFigure {
    /// Its name in JSON and CSV, which is the simulator's where that has it.
    pub key: &'static str,
    pub heading: &'static str,
    pub about: &'static str,
    pub unit: FigureUnit,
    pub more_is_better: bool,
    of: fn(&Block) -> f64,
}

#[derive(Clone, Copy, PartialEq)]
pub enum FigureUnit {
    Share,
    Seconds,
    Count,
}

pub const FIGURES: [TrialFigure; 4] = [
    TrialFigure {
        key: "first_try_success",
        heading: "First-try success",
        about: "The shards that arrived at the first peer chosen for them.",
        unit: FigureUnit::Share,
        more_is_better: true,
        of: |block| f64::from(block.first_successes) / f64::from(block.first_tries),
    },
    TrialFigure {
        key: "seconds_until_safe",
        heading: "Time until safe",
        about: "From the put until the file survives its target of lost rovers, or its block ends.",
        unit: FigureUnit::Seconds,
        more_is_better: false,
        of: |block| block.waited / f64::from(block.files),
    },
    TrialFigure {
        key: "never_safe",
        heading: "Not safe in time",
        about: "The files that were still short of their target when their block ended.",
        unit: FigureUnit::Share,
        more_is_better: false,
        of: |block| f64::from(block.files - block.safe) / f64::from(block.files),
    },
    TrialFigure {
        key: "failures_per_file",
        heading: "Failures per file",
        about: "Transfers that broke, stalled or were refused, retries included.",
        unit: FigureUnit::Count,
        more_is_better: false,
        of: |block| f64::from(block.failures) / f64::from(block.files),
    },
];

/// All rovers' files in one block.
#[derive(Default)]
pub struct Block {
    pub number: u32,
    pub round: u32,
    pub policy: Policy,
    pub files: u32,
    pub first_tries: u32,
    first_successes: u32,
    failures: u32,
    safe: u32,
    waited: f64,
}

/// A mean with its 95% confidence interval.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub mean: f64,
    /// `None` from one sample, or from samples that all agree: neither shows how far others stray.
    pub bounds: Option<(f64, f64)>,
    pub samples: usize,
}

impl Block {
    pub fn new(number: u32, round: u32, policy: Policy) -> Self {
        Self { number, round, policy, ..Self::default() }
    }

    pub fn add(&mut self, file: &FileResult) {
        self.files += 1;
        self.first_tries += file.first_tries;
        self.first_successes += file.first_successes;
        self.failures += file.failures;
        self.safe += u32::from(file.safe);
        self.waited += file.waited;
    }
}

impl TrialFigure {
    /// `None` if the block gave no chance to measure it.
    pub fn of(&self, block: &Block) -> Option<f64> {
        Some((self.of)(block)).filter(|value| value.is_finite())
    }

    /// The value of each of a policy's blocks.
    pub fn samples(&self, blocks: &[Block], policy: Policy) -> Vec<f64> {
        blocks.iter().filter(|it| it.policy == policy).filter_map(|it| self.of(it)).collect()
    }

    pub fn mean(&self, blocks: &[Block], policy: Policy) -> Option<Interval> {
        Interval::of(&self.samples(blocks, policy), 0.0, self.most())
    }

    /// `policy` less `base`, round by round, so that what changes slowly cancels out.
    pub fn difference(&self, blocks: &[Block], policy: Policy, base: Policy) -> Option<Interval> {
        let difference = |round: &[Block]| {
            Some(self.samples(round, policy).first()? - self.samples(round, base).first()?)
        };
        let rounds = blocks.chunk_by(|one, other| one.round == other.round);
        let differences = Vec::from_iter(rounds.filter_map(difference));
        Interval::of(&differences, -self.most(), self.most()).filter(|_| policy != base)
    }

    /// In the unit that people read it in, which is not named.
    pub fn number(&self, value: f64) -> String {
        match self.unit {
            FigureUnit::Share => format!("{:.1}", 100.0 * value),
            FigureUnit::Seconds if value == 0.0 || value.abs() >= 1.0 => format!("{value:.1}"),
            FigureUnit::Seconds | FigureUnit::Count => format!("{value:.2}"),
        }
    }

    /// Such as `97.5%`.
    pub fn text(&self, value: f64) -> String {
        self.number(value) + self.symbol("%")
    }

    /// Such as `-2.5 points`.
    pub fn change(&self, value: f64) -> String {
        let sign = if value > 0.0 { "+" } else { "" };
        format!("{sign}{}{}", self.number(value), self.symbol(" points"))
    }

    /// Such as `95.1 to 99.9`.
    pub fn bounds(&self, interval: Interval) -> String {
        match interval.bounds {
            Some((low, high)) => format!("{} to {}", self.number(low), self.number(high)),
            None if interval.samples == 1 => "one sample".to_owned(),
            None => "no spread".to_owned(),
        }
    }

    /// Whether a difference is for the better, if its interval leaves out zero.
    pub fn is_gain(&self, difference: Interval) -> Option<bool> {
        let (low, high) = difference.bounds?;
        (low > 0.0 || high < 0.0).then_some((low > 0.0) == self.more_is_better)
    }

    fn symbol(&self, of_share: &'static str) -> &'static str {
        match self.unit {
            FigureUnit::Share => of_share,
            FigureUnit::Seconds => " s",
            FigureUnit::Count => "",
        }
    }

    fn most(&self) -> f64 {
        if self.unit == FigureUnit::Share { 1.0 } else { f64::INFINITY }
    }
}

impl Interval {
    /// By Student's t, cut off at what is possible.
    fn of(samples: &[f64], least: f64, most: f64) -> Option<Self> {
        let Estimate { mean, error } = Estimate::of(samples.iter().copied())?;
        let bounds = |error: f64| ((mean - error).max(least), (mean + error).min(most));
        let bounds = error.filter(|&error| error > 1e-9).map(bounds);
        Some(Self { mean, bounds, samples: samples.len() })
    }
}
