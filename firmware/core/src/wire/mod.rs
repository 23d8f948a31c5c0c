//! What rovers say to each other, in postcard. The driver seals all of it.
//!
//! Postcard knows variants and fields by position, so new variants go at the end of their enum.

mod heartbeat;

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

pub use self::heartbeat::{Digest, Heartbeat, PackedMotion};
use crate::catalog::{Entry, Head};
use crate::{BootId, RoverId, ShardId};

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
}

/// A message on a control connection. Any may be lost, so whoever asks also keeps a deadline.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Message {
    /// The first message: a heartbeat that can't be lost, so the link is usable at once.
    Greet(Heartbeat),
    /// Peers that the receiver won't find by broadcast.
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
}

/// The subject of [`Message::Rely`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reliance {
    /// The shard relied on.
    pub shard: ShardId,
    /// Ties an answer to its question: an answer to an earlier one proves nothing.
    pub round: u64,
}
