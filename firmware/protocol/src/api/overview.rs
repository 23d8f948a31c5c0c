//! What the dashboard asks of an agent. Every answer is small, however many files there are.

use caravan_core::{Failure, Name};
use serde::{Deserialize, Serialize};

use super::{Listed, Position, Risks, Status};

/// What the host tool wants.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Request {
    /// Answered by [`Reply::Glance`].
    Glance {
        /// Whether to include the [`FileCounts`].
        census: bool,
    },
    /// Answered by [`Reply::Found`], after a [`Reply::Searching`] for every few thousand files.
    Search(Search),
}

/// What the agent answers.
#[derive(Debug, Serialize, Deserialize)]
pub enum Reply {
    /// The rover as it is now.
    Glance(Box<StatusSnapshot>),
    /// The search goes on.
    Searching,
    /// What the search found.
    Found(Page),
}

/// A rover, and the fleet as it sees it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct StatusSnapshot {
    /// Its status, without the risks and without sensors that aren't configured.
    pub status: Status,
    /// Its radio's nominal range.
    pub range_metres: f64,
    /// What each peer last said of itself, whether or not it is still in reach.
    pub sightings: Vec<LastHeartbeat>,
    /// What it has sent to each peer.
    pub flows: Vec<Flow>,
    /// The fleet's files, if that was asked for and they have been counted.
    pub census: Option<FileCounts>,
}

impl StatusSnapshot {
    /// Whether the agent is still without its index, and so knows little more than its name.
    pub fn is_blank(&self) -> bool {
        self.status.leader.is_empty()
    }
}

/// A peer's last heartbeat.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LastHeartbeat {
    /// The peer's identity.
    pub id: String,
    /// Where it was.
    pub position: Option<Position>,
    /// Its charge.
    pub battery_percent: Option<f64>,
    /// Its room for shards.
    pub free_bytes: u64,
}

/// The shards that a rover has sent to one peer since its agent started.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Flow {
    /// The peer's identity.
    pub to: String,
    /// How many arrived.
    pub shards: u64,
    /// Their size.
    pub bytes: u64,
    /// How many didn't.
    pub failed: u64,
    /// The mean over the last few seconds, with the time that the link was idle.
    pub bytes_per_second: f64,
    /// How the last transfer ended, and how many seconds ago.
    pub last: Option<(Result<(), Failure>, f64)>,
    /// For each shard on its way now, the bytes that have arrived and its size.
    pub running: Vec<(u64, u64)>,
}

/// A count of every file in a rover's catalog.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FileCounts {
    /// Changes whenever the files may have.
    pub edition: u64,
    /// How long ago it was last known to be right.
    pub age_seconds: f64,
    /// The files, and those below their target.
    pub risks: Risks,
    /// The size of all of them.
    pub bytes: u64,
    /// The size of those below their target.
    pub bytes_at_risk: u64,
    /// How many survive the loss of no rover, of one, of two, and so on.
    pub surviving: Vec<u64>,
    /// The others: too few of their shards are known to rebuild them.
    pub broken: u64,
    /// How many more can't be read until a rover that is away comes back.
    pub out_of_reach: u64,
    /// How many have conflicting versions.
    pub conflicted: u64,
}

/// Which files to list.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Search {
    /// Only those in this folder, at any depth.
    pub folder: Option<Name>,
    /// Only those whose names hold each of these words, in either case.
    pub words: String,
    /// Only those below their target.
    pub at_risk: bool,
    /// Only those that follow this name.
    pub after: Option<Name>,
}

/// The first files that a [`Search`] matches.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Page {
    /// Up to [`Page::FILES`] of them, by name.
    pub files: Vec<Listed>,
    /// Whether more follow.
    pub more_files: bool,
    /// Up to [`Page::FOLDERS`] of the folders directly inside the search's.
    pub folders: Vec<Name>,
    /// Whether more follow.
    pub more_folders: bool,
}

impl Page {
    /// The most files on a page.
    pub const FILES: usize = 20;
    /// The most folders.
    pub const FOLDERS: usize = 50;
}
