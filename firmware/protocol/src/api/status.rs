//! What an agent says of itself and its peers.

use std::fmt;

use caravan_core::{Kind, Printable};
use serde::{Deserialize, Serialize};

/// A [`Status`], with the fields that have been added since the first release.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FullStatus {
    /// The fields that every release gives.
    #[serde(flatten)]
    pub status: Status,
    /// The rovers that want an upgrade, of this one and those that it has met since it started.
    pub upgrades: Vec<Upgrade>,
}

/// A rover whose agent lacks features that others have.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Upgrade {
    /// Its name.
    pub rover: String,
    /// What it can't do.
    pub misses: Vec<String>,
}

impl Kind for Upgrade {
    const KIND: u32 = 66;
}

impl fmt::Display for Upgrade {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (rover, misses) = (Printable(self.rover.as_bytes()), self.misses.join("; "));
        write!(f, "{rover} runs an older release, and wants an upgrade. It misses: {misses}")
    }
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
