//! What can be wrong with a scenario.

use std::io;
use std::path::PathBuf;

use caravan_input::table;

/// A scenario that can't be run, and what to do about it.
#[derive(Debug, thiserror::Error)]
pub enum ScenarioError {
    /// Its file can't be read.
    #[error("cannot read {0:?}: {1}; name a TOML file, or one of {names}", names = super::ScenarioBuilder::built_in_names())]
    Unreadable(PathBuf, io::Error),
    /// Its file is no scenario.
    #[error("{0:?}: {1}")]
    Malformed(PathBuf, String),
    /// A key is misspelt.
    #[error("unknown key {key:?}; {advice}")]
    UnknownKey {
        /// As it was written.
        key: String,
        /// What may have been meant.
        advice: String,
    },
    /// A value is of the wrong kind, or out of bounds.
    #[error("`{key}` can't be {value:?}: {rule}")]
    Value {
        /// Its key.
        key: &'static str,
        /// As it was written.
        value: String,
        /// What is allowed.
        rule: String,
    },
    /// Values that are each within bounds make too large a run together.
    #[error("the scenario is too large: {what} is {amount:.0}, and the limit is {limit:.0}")]
    TooLarge {
        /// The product that is limited.
        what: &'static str,
        /// What it comes to.
        amount: f64,
        /// The most that it may.
        limit: f64,
    },
    /// The tracks file can't be read.
    #[error(transparent)]
    Tracks(#[from] table::Error),
    /// The tracks file has no fleet in it.
    #[error("{0:?} has positions of {1} rovers, and it takes two to store a shard; add others")]
    TooFewTracks(PathBuf, usize),
}
