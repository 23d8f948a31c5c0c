//! What can be varied in the experiment.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use bytesize::ByteSize;
use caravan_core::replicas::Limits;
use caravan_policy::replicas::Periods;
use caravan_policy::units::BytesPerSec;

use super::ReplicaPolicy;
use super::workload::ROVERS;

const KEYS: &str = "size, phase, phases, min, max, period, far, methods and seeds";
/// What a link carries, unless it is a far one.
pub(super) const NEAR: BytesPerSec = BytesPerSec(4e6);

/// The experiment's parameters. The default has the paper's limits and periods.
#[derive(Clone, Debug)]
pub struct ReplicaScenario {
    pub(super) size: u64,
    pub(super) phase: Duration,
    pub(super) phases: usize,
    pub(super) limits: Limits,
    pub(super) periods: Periods,
    /// How many times slower a link is between an odd rover and an even one.
    pub(super) far: f64,
    pub(super) contenders: Vec<ReplicaPolicy>,
    pub(super) seeds: usize,
}

impl Default for ReplicaScenario {
    fn default() -> Self {
        Self {
            size: 256 << 10,
            phase: Duration::from_secs(600),
            phases: 6,
            limits: Limits::new(2, 8).expect("they are limits"),
            periods: Periods::default(),
            far: 1.0,
            contenders: ReplicaPolicy::ALL.into(),
            seeds: 1,
        }
    }
}

impl ReplicaScenario {
    /// Changes one parameter. The error is in words for the user.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), String> {
        let (key, value) = (key.trim().to_lowercase(), value.trim());
        match self.try_set(&key, value) {
            Ok(true) => Ok(()),
            Ok(false) => Err(format!("this scenario has no key {key:?}; its keys are {KEYS}")),
            Err(why) => Err(format!("`{key}` can't be {value:?}: {why}")),
        }
    }

    /// Returns whether there is such a key, or what is wrong with the value.
    fn try_set(&mut self, key: &str, value: &str) -> Result<bool, String> {
        let seconds = |range| within(value, range).map(Duration::from_secs);
        let replicas = || within(value, 1..=ROVERS as u8).map(Some);
        let limits = |min, max| self.limits.amend(min, max).map_err(|error| error.to_string());
        match key {
            "size" => self.size = file_size(value)?,
            "phase" => self.phase = seconds(10..=7200)?,
            "phases" => self.phases = within(value, 1..=100)?,
            "min" => self.limits = limits(replicas()?, None)?,
            "max" => self.limits = limits(None, replicas()?)?,
            "period" => self.periods = Periods::new(seconds(1..=30_000)?, self.periods.longest()),
            "far" => self.far = within(value, 1.0..=5.0)?,
            "methods" => self.contenders = contenders(value)?,
            "seeds" => self.seeds = within(value, 1..=1000)?,
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// How many runs it takes.
    pub fn runs(&self) -> usize {
        self.contenders.len() * self.seeds
    }
}

impl fmt::Display for ReplicaScenario {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{ROVERS} rovers share {} in {} to {} replicas, for {} phases of {} s",
            ByteSize(self.size),
            self.limits.min(),
            self.limits.max(),
            self.phases,
            self.phase.as_secs()
        )
    }
}

fn within<T: FromStr + PartialOrd + fmt::Display>(
    text: &str,
    range: RangeInclusive<T>,
) -> Result<T, String> {
    let number = text.parse().ok().filter(|number| range.contains(number));
    number.ok_or_else(|| format!("expected a number from {} to {}", range.start(), range.end()))
}

fn file_size(text: &str) -> Result<u64, &'static str> {
    let size = text.parse().ok().map(|size: ByteSize| size.as_u64());
    size.filter(|size| (1..=1 << 20).contains(size)).ok_or("expected a size from 1B to 1MiB")
}

fn contenders(text: &str) -> Result<Vec<ReplicaPolicy>, String> {
    let (names, mut chosen) = (ReplicaPolicy::ALL.map(|it| it.to_string()), Vec::new());
    for name in text.split(',') {
        let position = names.iter().position(|known| known.eq_ignore_ascii_case(name.trim()));
        chosen.push(position.ok_or_else(|| format!("expected some of {}", names.join(",")))?);
    }
    chosen.sort_unstable();
    chosen.dedup();
    Ok(chosen.into_iter().map(|position| ReplicaPolicy::ALL[position]).collect())
}
