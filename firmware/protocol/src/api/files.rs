//! What an agent says of stored files.

use caravan_core::{Attributes, Code, Name};
use serde::{Deserialize, Serialize};

use super::Link;

/// What checking a file's shards found.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct VerifyResult {
    /// Whether the sound shards in reach can rebuild it.
    pub readable: bool,
    /// The rovers that had a damaged shard.
    pub damaged: Vec<String>,
    /// The holders that couldn't be asked.
    pub unchecked: Vec<String>,
}

/// A file in a listing.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Listed {
    /// Its name.
    pub name: Name,
    /// Its length.
    pub size: u64,
    /// Its time and permissions.
    pub attributes: Attributes,
    /// How many rovers can be lost, whichever they are, counting every holder that isn't lost.
    pub survives: u8,
    /// The same, counting only holders in reach; `None` if those can't rebuild it.
    pub survives_in_reach: Option<u8>,
    /// How many whole groups can be lost, whichever they are.
    pub survives_groups: u8,
    /// How many losses it is meant to survive.
    pub target: u8,
    /// The code that its weakest stripe has now.
    pub code: Option<Code>,
    /// The rovers that hold its shards.
    pub rovers: Vec<String>,
    /// How many other versions were written without knowledge of this one.
    pub conflicts: usize,
    /// The holders that no longer count.
    pub lost: Vec<String>,
    /// Which version this is.
    pub version: String,
    /// Whether it has been overwritten.
    pub replaced: bool,
}

impl Listed {
    /// Whether it is below its target.
    pub fn is_at_risk(&self) -> bool {
        self.survives < self.target || self.code.is_none()
    }
}

/// Where a file's shards are, and why.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ShardLocations {
    /// The file.
    pub file: Listed,
    /// What each holder has.
    pub holders: Vec<Holder>,
    /// The candidates for its first stripe, best first, if this agent placed that lately.
    pub candidates: Vec<Candidate>,
}

/// One rover's part in a file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Holder {
    /// The rover.
    pub rover: String,
    /// Whether it is in reach.
    pub reachable: bool,
    /// Its group, if it is in reach.
    pub group: Option<String>,
    /// Which shard it holds.
    pub shard: String,
    /// Of how many stripes.
    pub stripes: u32,
}

/// A peer as the selector saw it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Candidate {
    /// The peer.
    pub rover: String,
    /// Its group.
    pub group: String,
    /// What was known of it.
    pub link: Link,
    /// Higher is better.
    pub score: f64,
    /// The shard that it was given.
    pub shard: Option<String>,
}
