//! A fleet, its files and the load on them.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use caravan_core::Code;
use caravan_policy::balance::Strategy;
use caravan_policy::units::BytesPerSec;

use super::AccessPattern;
use super::queues::SEEK;

/// A file is one stripe here, and this is the largest shard that an agent makes.
const LARGEST_SHARD: u64 = 64 << 20;

/// Rovers that stand together, each with a link of its own, as the servers in a rack have.
#[derive(Clone, Debug)]
pub struct LoadScenario {
    /// How many rovers there are.
    pub rovers: usize,
    /// How many of them were there when the files were stored, and so hold them all at first.
    pub founders: usize,
    /// How many files there are.
    pub files: usize,
    /// Their sizes, which they take in turn.
    pub sizes: Vec<u64>,
    /// How they are coded.
    pub code: Code,
    /// The most that one request reads or writes of a file.
    pub request: u64,
    /// The share of requests that read.
    pub read_share: f64,
    /// How many clients each rover has. Each waits for one answer before it asks again.
    pub clients: usize,
    /// The requests a second that they keep to in all.
    pub rate: Option<f64>,
    /// The phases of the load.
    pub patterns: Vec<AccessPattern>,
    /// How many seconds each lasts.
    pub seconds: usize,
    /// How often a shifting load shifts.
    pub shift_every: Duration,
    /// What each rover can send.
    pub link: BytesPerSec,
    /// The share of its card's time that a robot takes while it is busy.
    pub robot: f64,
    /// How often the balance is looked at.
    pub period: Duration,
    /// The most that a move may raise latency to.
    pub latency_limit: Option<Duration>,
}

/// Why a scenario can't be run.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum LoadScenarioError {
    /// The files can't be laid out.
    #[error("the code {0} needs from {n} to all of the rovers to hold the files at first", n = .0.rovers())]
    Founders(Code),
    /// A file is too large.
    #[error("a simulated file is one stripe, of at most {0} MiB with this code")]
    Size(u64),
    /// It would take too long.
    #[error("the simulation is too large: it may come to {1:.0} {0}, and the limit is {2:.0}")]
    TooLarge(&'static str, f64, f64),
}

impl LoadScenario {
    pub(super) fn size_of(&self, file: usize) -> u64 {
        self.sizes[file % self.sizes.len()]
    }

    /// Whether it can be run, in a few minutes at most.
    pub fn check(&self) -> Result<(), LoadScenarioError> {
        let largest = LARGEST_SHARD * u64::from(self.code.data());
        if !(self.code.rovers()..=self.rovers).contains(&self.founders) {
            return Err(LoadScenarioError::Founders(self.code));
        }
        if self.sizes.iter().any(|&size| size > largest) {
            return Err(LoadScenarioError::Size(largest >> 20));
        }
        let (rovers, seconds) = (self.rovers as f64, (self.seconds * self.patterns.len()) as f64);
        let size = self.sizes.iter().sum::<u64>() as f64 / self.sizes.len() as f64;
        let request = size.min(self.request as f64);
        let each_rover = (self.link.0 / request).min(1.0 / SEEK.as_secs_f64());
        let requests = seconds * (rovers * each_rover).min(self.rate.unwrap_or(f64::INFINITY));
        let limits = [
            ("rovers × rovers × seconds", rovers * rovers * seconds, 2e7),
            ("rovers × shards", rovers * (self.files * self.code.rovers()) as f64, 2e6),
            ("requests", requests, 3e8),
            ("rewritten files", requests * (1.0 - self.read_share) * request / size, 5e3),
        ];
        let passed = limits.into_iter().find(|(_, amount, limit)| amount > limit);
        passed.map_or(Ok(()), |(what, amount, limit)| {
            Err(LoadScenarioError::TooLarge(what, amount, limit))
        })
    }
}

/// A way of balancing, or none.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BalancePolicy(pub Option<Strategy>);

impl fmt::Display for BalancePolicy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(strategy) => strategy.fmt(f),
            None => f.pad("off"),
        }
    }
}

impl FromStr for BalancePolicy {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Strategy::unless_off(text).map(Self)
    }
}
