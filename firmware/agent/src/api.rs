//! What the host tool and an agent say to each other. Each connection carries one [`Request`].

use caravan_core::{Attributes, Code, Name, Scheme};
use serde::{Deserialize, Serialize};
pub use serde_bytes::ByteBuf;

/// The smallest and largest [`Put::chunk`].
pub const CHUNK_LIMITS: std::ops::RangeInclusive<u64> = 4 << 10..=64 << 20;

/// What the host tool wants. Any request may end in [`Reply::Failed`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Request {
    /// Answered by [`Reply::Status`].
    Status,
    /// Lists the names with this prefix, in [`Reply::Listed`] pages and then [`Reply::Done`].
    List(ByteBuf),
    /// Stores the [`Upload`]s that follow. Answered by [`Reply::Spreading`]s and [`Reply::Stored`].
    Put(Put),
    /// Reads a file, one version of it, or a folder: [`Reply::Found`], each file's [`Download`]s, and [`Reply::Done`].
    Get(Name, Option<String>),
    /// Answered by one [`Reply::Listed`] of a file's versions, the current one first.
    Versions(Name),
    /// Checks the names with this prefix: a [`Reply::Verified`] for each, and [`Reply::Done`].
    Verify(ByteBuf),
    /// Declares the rover of this name or id lost. Answered by [`Reply::Forgotten`].
    Forget(String),
    /// Deletes a file or folder. Answered by [`Reply::Removed`].
    Remove(Name),
    /// Answered by [`Reply::Whereabouts`].
    Where(Name),
    /// Answered by [`Reply::Roster`].
    Roster,
}

/// How to store a put.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Put {
    /// The code to use when the fleet is large enough.
    pub code: Code,
    /// The size of each of that code's shards.
    pub chunk: u64,
    /// How the shards are laid over groups.
    pub scheme: Scheme,
    /// When to answer.
    pub wait: Wait,
}

/// When a put is done.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
pub enum Wait {
    /// Once it is on this rover's disk
    Local,
    /// Once it is as safe as the rovers in reach allow
    Reachable,
    /// Once it survives as many losses as its code asks for
    Safe,
}

/// One part of a put.
#[derive(Debug, Serialize, Deserialize)]
pub enum Upload {
    /// Starts a file, of this size unless it is a pipe.
    Begin(Name, Attributes, Option<u64>),
    /// More of it.
    Bytes(ByteBuf),
    /// Ends it, with its BLAKE3 hash.
    End([u8; 32]),
    /// Gives it up.
    Skip,
    /// There are no more files.
    Finish,
}

/// One part of a get.
#[derive(Debug, Serialize, Deserialize)]
pub enum Download {
    /// Starts a file.
    Begin(Name, Attributes),
    /// More of it.
    Bytes(ByteBuf),
    /// Ends it, with the BLAKE3 hash that it was put with.
    End([u8; 32]),
    /// It can't be read, or not to its end, for this reason.
    Unreadable(String),
}

/// What an agent answers.
#[derive(Debug, Serialize, Deserialize)]
pub enum Reply {
    /// The request failed, for this reason.
    Failed(String),
    /// There is no more.
    Done,
    /// The rover and its peers.
    Status(Box<Status>),
    /// Some files.
    Listed(Vec<Listed>),
    /// The put is on this rover's disk, and so many of so many stripes have spread.
    Spreading(u64, u64),
    /// The put is done.
    Stored(Stored),
    /// What a name stands for.
    Found(Found),
    /// Part of a file.
    Download(Download),
    /// This many files were deleted.
    Removed(u64),
    /// Where a file's shards are.
    Whereabouts(Whereabouts),
    /// The rovers that a new fleet key could be sealed to.
    Roster(Vec<crate::Member>),
    /// A file has been checked.
    Verified(Name, Verdict),
    /// The rover counts as lost.
    Forgotten {
        /// Whether it seems to be running all the same.
        in_reach: bool,
    },
}

/// What checking a file's shards found.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Verdict {
    /// Whether the sound shards in reach can rebuild it.
    pub readable: bool,
    /// The rovers that had a damaged shard.
    pub damaged: Vec<String>,
    /// The holders that couldn't be asked.
    pub unchecked: Vec<String>,
}

/// The files that are below their target.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Risks {
    /// How many files were looked at.
    pub files: u64,
    /// Whether there are more than that.
    pub more: bool,
    /// How many of them are below their target.
    pub at_risk: u64,
    /// Why.
    pub reasons: Vec<Risk>,
}

/// Files that are below their target for one reason.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Risk {
    /// The reason.
    pub reason: String,
    /// How many files.
    pub files: u64,
    /// The first of them.
    pub example: String,
}

/// What a name stands for.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Found {
    /// Whether it is a folder.
    pub folder: bool,
    /// The size of everything in it.
    pub bytes: u64,
}

/// How a put ended up, by its weakest stripe.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Stored {
    /// How many rovers can be lost.
    pub survives: u8,
    /// The code that the fleet allowed.
    pub code: Code,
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
pub struct Whereabouts {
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

/// What is known of a peer and of the link to it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Link {
    /// Its room for shards.
    pub free_bytes: u64,
    /// Its charge.
    pub battery_percent: Option<f64>,
    /// How far away it is.
    pub distance_metres: Option<f64>,
    /// The forecast bandwidth.
    pub mbps: f64,
    /// When the link is expected to break.
    pub breaks_in_seconds: Option<f64>,
    /// The chance that a shard gets through, from 0 to 1.
    pub chance: f64,
}

/// A rover and its peers.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Status {
    /// What people call it.
    pub name: String,
    /// Its identity.
    pub id: String,
    /// The agent's release.
    pub version: String,
    /// Where it listens.
    pub address: String,
    /// How long the agent has run.
    pub uptime_seconds: u64,
    /// How it chooses peers.
    pub policy: String,
    /// How it forecasts links.
    pub model: String,
    /// The bytes of shards that it holds.
    pub used_bytes: u64,
    /// Its room for more.
    pub free_bytes: u64,
    /// Where it is.
    pub position: Option<Position>,
    /// Its charge.
    pub battery_percent: Option<f64>,
    /// Its group: the name that was set, or else the leader's.
    pub group: String,
    /// That group's leader.
    pub leader: String,
    /// If it leads: the bandwidth between its own and adjacent groups.
    pub bandwidth_matrix: Vec<GroupLink>,
    /// How each sensor is doing.
    pub sensors: Vec<SensorStatus>,
    /// Every other rover that it knows of, by name.
    pub peers: Vec<PeerStatus>,
    /// Shards on their way to peers now.
    pub transfers_running: usize,
    /// Shards that have reached peers since the agent started.
    pub shards_sent: u64,
    /// Transfers that have failed since then.
    pub transfers_failed: u64,
    /// The fleet key's generation: 1, and higher after each rotation.
    pub key_generation: u32,
    /// Shards that the scrub, `verify` or a reader has had checked since then.
    pub shards_checked: u64,
    /// Those that were damaged.
    pub shards_damaged: u64,
    /// What is below its target, and why.
    pub risks: Risks,
    /// Datagrams ignored because they weren't sealed with this fleet's key.
    pub foreign_datagrams: u64,
    /// While its index is being rebuilt, how far that has got. Most other fields are then blank.
    pub rebuilding_percent: Option<u8>,
    /// What needs a person's attention.
    pub warnings: Vec<String>,
}

/// One cell of a leader's bandwidth matrix.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GroupLink {
    /// The sending group.
    pub from: String,
    /// The receiving group.
    pub to: String,
    /// The rate that their members have measured.
    pub mbps: f64,
}

/// The motion filter's estimate.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Position {
    /// Degrees north.
    pub lat: f64,
    /// Degrees east.
    pub lon: f64,
    /// Metres a second.
    pub speed: f64,
    /// Degrees clockwise from north.
    pub course: f64,
    /// The standard deviation of the position.
    pub sigma_metres: f64,
}

/// One sensor.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SensorStatus {
    /// Which.
    pub sensor: String,
    /// Whether it gives readings.
    pub working: bool,
    /// What it is doing, or what is wrong and what to do.
    pub detail: String,
}

/// Another rover.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PeerStatus {
    /// What people call it.
    pub name: String,
    /// Its identity.
    pub id: String,
    /// Whether it is heard and connected.
    pub reachable: bool,
    /// Whether it has been declared lost, or silent for its whole grace period.
    pub lost: bool,
    /// Where it listens, if it has been met since the agent started.
    pub address: Option<String>,
    /// The time since its last sign of life, likewise.
    pub last_heard_seconds: Option<f64>,
    /// Its group, while it is in reach.
    pub group: Option<String>,
    /// Whether it leads that.
    pub leads: bool,
    /// Whether it is reached without its broadcasts, as through other rovers.
    pub routed: bool,
    /// The link, while it is in reach.
    pub link: Option<Link>,
}
