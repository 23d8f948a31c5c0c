//! The settings, events and messages of shared files. The `replicator` acts on them.

mod query;
mod shared;

use caravan_policy::replicas::{Method, Periods};
use serde::{Deserialize, Serialize};

pub use self::query::{Answer, Cause, Change, Query};
pub use self::shared::{Limits, LimitsError, Shared};
use crate::Name;

/// How a rover places replicas. All rovers of a fleet should agree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    /// What decides.
    pub method: Method,
    /// How often.
    pub periods: Periods,
}

/// What the driver tells it. Writes need no telling, since the catalog shows them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Event {
    /// A shared file was asked for through this rover, whether or not it could be read.
    Read(Name),
}

/// What rovers tell each other about a shared file. Any of it may be lost.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Message {
    /// To a replica: the sender has used the file, by so many thousandths of a copy.
    Used(Name, u32),
    /// To each other replica: may the sender, in this round of asking, stop being one?
    Leaving(Name, u64),
    /// Answers `Leaving`: the sender is a replica, and is not leaving.
    Consent(Name, u64),
    /// From a replica: the receiver is to take its place.
    TakeOver(Name),
}

/// What it has decided.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Note {
    /// A period has ended.
    Scanned(Name),
    /// This rover has changed a file's replicas.
    Changed(Name, Change),
}
