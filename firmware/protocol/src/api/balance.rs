//! About load and its balance.

use std::collections::BTreeMap;

use caravan_core::balance::Overview;
use caravan_core::{BundleId, Name, RoverId};
use caravan_policy::balance::Heat;
use serde::{Deserialize, Serialize};

/// What the host tool wants.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Request {
    /// Answered by [`Reply::Report`]. Asking moves nothing.
    Report,
}

/// What the agent answers.
#[derive(Debug, Serialize, Deserialize)]
pub enum Reply {
    /// The balance around it.
    Report(Box<Report>),
}

/// The balance around one rover.
#[derive(Debug, Serialize, Deserialize)]
pub struct Report {
    /// The rover that was asked.
    pub rover: RoverId,
    /// What its leader says.
    pub overview: Overview,
    /// What the rovers are called.
    pub names: BTreeMap<RoverId, String>,
    /// For the bundles that are moving or are next, where known: the first file, and how many in all.
    pub contents: BTreeMap<BundleId, (Name, usize)>,
    /// The files most read and written through it lately, each with those two loads.
    pub files: Vec<(Name, [Heat; 2])>,
}
