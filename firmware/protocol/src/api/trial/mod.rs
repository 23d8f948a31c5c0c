//! Trials: a timed workload that every rover runs by itself, under one policy after another.

mod plan;

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::plan::{Plan, PlanError};
use super::ByteBuf;

/// What the host tool, or another rover, wants.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Request {
    /// Tells of a trial, which the rover joins if it can. Answered by [`Reply::Known`].
    Share(TrialState),
    /// Answered by [`Reply::Trials`].
    List,
    /// Answered by [`Reply::Logs`].
    Logs(TrialId),
    /// Reads one file of a trial's flight log: [`Reply::Bytes`], and then `Done`.
    Fetch {
        /// The trial.
        trial: TrialId,
        /// The file.
        name: String,
        /// How many bytes the caller has. They are skipped if they still are the file's first.
        have: u64,
        /// Their BLAKE3 hash.
        hash: [u8; 32],
    },
    /// Deletes the files and the log of a trial that is over. Answered by `Done`.
    Clear(Plan),
}

/// What the agent answers.
#[derive(Debug, Serialize, Deserialize)]
pub enum Reply {
    /// The trial as this rover now has it, unless it takes no part.
    Known(Option<TrialState>),
    /// Every trial that it remembers, the oldest first.
    Trials(Vec<TrialState>),
    /// The names and sizes of the files of a trial's flight log.
    Logs(Vec<(String, u64)>),
    /// Part of one, and where that starts.
    Bytes(u64, ByteBuf),
}

/// Tells one run of a trial from every other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TrialId(pub u64);

/// A trial, and how far it has got.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TrialState {
    /// What is to be done.
    pub plan: Plan,
    /// The trial's clock: the time since it was handed to the fleet. No date comes into it.
    pub clock: Duration,
    /// False if the rover lost power, and has met none since that kept the time. It may be late.
    pub certain: bool,
    /// Where the teller is with it.
    pub stage: Stage,
}

/// Where a rover is with a trial. It never goes back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Stage {
    /// It follows the plan.
    Running,
    /// It has been told to stop.
    Stopping,
    /// Its own policy is back, and its log is complete.
    Over,
    /// Its log has been deleted.
    Cleared,
}

impl TrialId {
    /// A new one.
    pub fn random() -> Self {
        Self(u64::from_le_bytes(crate::random()))
    }
}

impl fmt::Display for TrialId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}
