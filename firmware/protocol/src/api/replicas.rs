//! What the host tool and an agent say about shared files.

use caravan_core::Name;
use serde::{Deserialize, Serialize};

use super::Put;

/// What the host tool wants.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Request {
    /// Like [`Request::Put`](super::Request::Put), but shares each file.
    Put(Put, Share),
    /// Like [`Request::Get`](super::Request::Get). If the name is that of a shared file, it reads
    /// the newest version in reach, and first says which that is in [`Reply::Edition`].
    Get(Name),
    /// Answered by [`Reply::Described`].
    Describe(Name),
}

/// The limits to share a file with. One that isn't given stays as the file has it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Share {
    /// The fewest replicas.
    pub min: Option<u8>,
    /// The most.
    pub max: Option<u8>,
}

/// What the agent answers.
#[derive(Debug, Serialize, Deserialize)]
pub enum Reply {
    /// The version that follows.
    Edition(VersionInfo),
    /// The file, if it is a shared one.
    Described(Option<Box<Description>>),
}

/// The version of a shared file that a rover reads, and how stale that may be.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct VersionInfo {
    /// Its id, as in `caravan versions`.
    pub version: String,
    /// Its number, which each rewrite raises by one.
    pub revision: u64,
    /// The number of a version that is known to supersede it, but is out of reach.
    pub superseded_by: Option<u64>,
    /// Any rewrite that the rover hasn't heard of is at most this old. `None` if there is no bound.
    pub stale_seconds: Option<f64>,
    /// The rovers out of reach, any of which may have rewritten it.
    pub unheard: Vec<String>,
}

/// How a shared file stands.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Description {
    /// The fewest replicas that it may have.
    pub min_replicas: u8,
    /// The most.
    pub max_replicas: u8,
    /// How the agent places them.
    pub method: String,
    /// Those that it has.
    pub replicas: Vec<Replica>,
    /// What a read through the agent would give.
    pub edition: VersionInfo,
}

/// A rover that keeps a shared file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Replica {
    /// The rover.
    pub rover: String,
    /// Whether it is in reach.
    pub reachable: bool,
    /// The newest revision that it is known to have.
    pub revision: Option<u64>,
    /// Whether that is the current version.
    pub current: bool,
}
