//! A trial's timetable. Every rover works the same one out from the plan alone.

use std::ops::Range;
use std::time::Duration;

use caravan_core::{Code, Scheme};
use caravan_policy::select::Policy;
use serde::{Deserialize, Serialize, Serializer};

use crate::api::CHUNK_LIMITS;
use crate::api::trial::TrialId;
use caravan_text::MAX_NAME;

/// What every rover does, and when.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    /// Which trial.
    pub id: TrialId,
    /// The policies. Each has one block in every round, and the first is the one to beat.
    pub policies: Vec<Policy>,
    /// How many rounds there are.
    pub rounds: u32,
    /// The time before the first block, in which the trial spreads.
    pub delay: Duration,
    /// The length of a block.
    pub block: Duration,
    /// The last part of each block, in which no new files are stored.
    pub rest: Duration,
    /// The time from one of a rover's files to its next.
    pub every: Duration,
    /// The size of each file.
    pub file_size: u64,
    /// Its code.
    #[serde(serialize_with = "as_pair")]
    pub code: Code,
    /// The size of each of that code's shards.
    pub chunk: u64,
    /// How the shards are laid over groups.
    pub scheme: Scheme,
    /// The names of the rovers that store files; all do if there are none.
    pub rovers: Vec<String>,
    /// Whether a block's files outlive it.
    pub keep: bool,
}

/// A plan that no rover will follow.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct PlanError(&'static str);

impl Plan {
    /// The longest that a trial may take.
    pub const LONGEST: Duration = Duration::from_hours(24);

    /// Checks the limits.
    pub fn check(&self) -> Result<(), PlanError> {
        let blocks = self.policies.len() as f64 * f64::from(self.rounds);
        let seconds = self.delay.as_secs_f64() + blocks * self.block.as_secs_f64();
        let is_twice = |(at, policy)| self.policies[..at].contains(policy);
        let broken = if self.policies.is_empty() || self.policies.iter().enumerate().any(is_twice) {
            "`policies` must name at least one policy, and none twice"
        } else if !(1..=1000).contains(&self.rounds) {
            "`rounds` must be from 1 to 1000"
        } else if self.block < Duration::from_secs(1) || self.rest >= self.block {
            "a `block` must last at least a second, and longer than its `rest`"
        } else if seconds > Self::LONGEST.as_secs_f64() {
            "a trial lasts at most 24 hours; use fewer `rounds`, or a shorter `block`"
        } else if !(Duration::from_millis(100)..=Self::LONGEST).contains(&self.every) {
            "`every` must be from 0.1 seconds to 24 hours"
        } else if !(1..=1 << 30).contains(&self.file_size) {
            "`file_size` must be at least a byte, and at most 1GiB"
        } else if !CHUNK_LIMITS.contains(&self.chunk) {
            "`chunk` must be from 4KiB to 64MiB"
        } else if self.code.parity() == 0 {
            "a `code` without parity survives no loss, which leaves nothing to measure; try 3+2"
        } else if self.rovers.len() > 100 || self.rovers.iter().any(|name| name.len() > MAX_NAME) {
            "`rovers` takes up to 100 names of up to 64 bytes; leave it out for all rovers"
        } else {
            return Ok(());
        };
        Err(PlanError(broken))
    }

    /// How many blocks there are.
    pub fn blocks(&self) -> u32 {
        self.rounds * self.policies.len() as u32
    }

    /// When a block runs, on the trial's clock.
    pub fn span(&self, block: u32) -> Range<Duration> {
        self.delay + self.block * block..self.delay + self.block * (block + 1)
    }

    /// When the last block ends.
    pub fn end(&self) -> Duration {
        self.delay + self.block * self.blocks()
    }

    /// The block that is running at `clock`, or else the next one.
    pub fn block_at(&self, clock: Duration) -> Option<u32> {
        let block = clock.saturating_sub(self.delay).as_nanos() / self.block.as_nanos();
        u32::try_from(block).ok().filter(|&block| block < self.blocks())
    }

    /// The round that a block belongs to.
    pub fn round_of(&self, block: u32) -> u32 {
        block / self.policies.len() as u32
    }

    /// After this many rounds, each policy has had each place in a round equally often, and has
    /// followed each other policy within one equally often.
    pub fn cycle(&self) -> u32 {
        let count = self.policies.len() as u32;
        if count % 2 == 1 && count > 1 { 2 * count } else { count }
    }

    /// A block's policy, by Williams's Latin square: 0, 1, n-1, 2 and so on, shifted in each round.
    /// With an odd number of policies, every other round is the one before it backwards.
    pub fn policy(&self, block: u32) -> Policy {
        let (count, round) = (self.policies.len() as u32, self.round_of(block));
        let (shift, place) = match (count % 2, round % 2, block % count) {
            (0, _, place) => (round, place),
            (_, 0, place) => (round / 2, place),
            (_, _, place) => (round / 2, count - 1 - place),
        };
        let first = if place % 2 == 1 { place.div_ceil(2) } else { count - place / 2 };
        self.policies[((first + shift) % count) as usize]
    }

    /// When the rover of this name stores its files in a block. Rovers are out of step with each
    /// other, and every block of a round gets the same times, so that no policy has an easier load.
    pub fn puts(&self, rover: &str, block: u32) -> impl Iterator<Item = Duration> + use<> {
        let mut lot = [0; 4];
        let mut hasher = blake3::Hasher::new();
        hasher.update(&self.round_of(block).to_le_bytes()).update(rover.as_bytes());
        hasher.finalize_xof().fill(&mut lot);
        let phase = self.every.mul_f64(f64::from(u32::from_le_bytes(lot)) / 2_f64.powi(32));

        let is_named = |name: &String| name.to_lowercase() == rover.to_lowercase();
        let takes_part = self.rovers.is_empty() || self.rovers.iter().any(is_named);
        let (span, every) = (self.span(block), self.every);
        let last = span.end - self.rest;
        let first = takes_part.then_some(span.start + phase);
        std::iter::successors(first, move |&at| Some(at + every)).take_while(move |&at| at < last)
    }

    /// The folder of the fleet that the trial's files are stored in.
    pub fn folder(&self) -> String {
        format!("caravan-trials/{}/", self.id)
    }
}

/// A code is read from a pair, which only postcard writes by itself.
fn as_pair<S: Serializer>(code: &Code, to: S) -> Result<S::Ok, S::Error> {
    (code.data(), code.parity()).serialize(to)
}
