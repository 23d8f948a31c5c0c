//! What rovers say to each other, in postcard. The driver seals all of it.
//!
//! These types are those of the first release, and never change. A newer kind of message is an
//! [`Extension`](crate::Extension).

mod heartbeat;

use std::net::SocketAddr;

use caravan_policy::groups::GroupId;
use caravan_policy::units::BytesPerSec;
use serde::{Deserialize, Serialize};

pub use self::heartbeat::{Digest, Heartbeat, PackedMotion};
pub use crate::catalog::Reliance;
use crate::catalog::{Entry, Head};
use crate::{BootId, Purpose, RoverId, ShardId, balance, replicas};

/// How a rover presents itself when a connection opens.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hello {
    /// Who it is.
    pub rover: RoverId,
    /// Which run of its agent. Heartbeats count only once a connection has confirmed this.
    pub boot: BootId,
    /// What people call it.
    pub name: String,
    /// Whether it broadcasts its heartbeats.
    pub broadcasts: bool,
    /// Its group, if that is fixed.
    pub group: Option<String>,
}

/// A message on a control connection. Any may be lost, so whoever asks also keeps a deadline.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Message {
    /// The first message: a heartbeat that can't be lost, so the link is usable at once.
    Greet(Heartbeat),
    /// Asks for peers other than these.
    Seek(Vec<RoverId>),
    /// Answers `Seek`.
    Introduce(Vec<(RoverId, SocketAddr)>),
    /// Entries that the sender has just written.
    News(Vec<Entry>),
    /// Starts a pull: a checksum for each bucket of the sender's journal heads.
    Compare(Vec<u32>),
    /// Answers `Compare` with the heads in the buckets that differ.
    Heads(Vec<Head>),
    /// Asks for the entries after these heads.
    Want(Vec<Head>),
    /// Answers `Want` with one page.
    Entries(Vec<Entry>),
    /// Asks whether the sender may rely on the receiver's shard in order to drop one of its own.
    Rely(Reliance),
    /// Answers `Rely`: the shard is on disk, and the sender is not about to drop it.
    Promise(Reliance),
    /// Answers `Rely`: it isn't, or it is.
    Decline(Reliance),
    /// Asks the receiver to copy a shard that it holds to another rover, if it can.
    Copy(ShardId, RoverId),
    /// To or from a leader.
    Group(GroupMessage),
    /// Asks for a shard that a pin wants on the sender. It is repeated until the shard has come.
    Order(Order),
    /// Answers `Order`: the shard can't be sent from here.
    Refuse(ShardId),
    /// About load.
    Balance(balance::Message),
    /// About shared files.
    Replicas(replicas::Message),
}

/// The subject of [`Message::Order`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Order {
    /// The shard.
    pub shard: ShardId,
    /// Its pin's purpose, which says how soon to send it.
    pub purpose: Purpose,
    /// Its pin's cap.
    pub cap: Option<u64>,
}

/// What followers and leaders say.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum GroupMessage {
    /// To its leader: the rates at which a follower has lately sent to each group.
    Report(Vec<(GroupId, BytesPerSec)>),
    /// From leader to leader.
    Summary(Summary),
    /// To its leader: a follower has shards to place.
    Consult,
    /// Answers `Consult`.
    Advice(Vec<Advice>),
}

/// A group, in a size that doesn't depend on how many rovers it or the fleet has.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    /// The group.
    pub group: GroupId,
    /// How many rovers it has.
    pub members: u16,
    /// Their room for shards, in all.
    pub free: u64,
    /// Their mean charge in percent.
    pub battery: u8,
    /// Its row of the bandwidth matrix, its own column first.
    pub rates: Vec<(GroupId, BytesPerSec)>,
}

/// A leader's view of one group as a home for shards.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Advice {
    /// The group.
    pub group: GroupId,
    /// Its score, as a share of the best group's.
    pub weight: f64,
    /// The bandwidth between its members.
    pub within: Option<BytesPerSec>,
}
