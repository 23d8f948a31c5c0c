//! Everything that goes into the core, and everything that comes out.

use std::net::SocketAddr;
use std::time::Duration;

use caravan_policy::forecast::Model;
use caravan_policy::groups::GroupId;
use caravan_policy::motion::Motion;
use caravan_policy::select::{Candidate, Policy};
use caravan_policy::units::{BytesPerSec, Metres};
use serde::{Deserialize, Serialize};

use crate::catalog::{Changes, Reply, Request};
use crate::wire::{Heartbeat, Hello, Message};
use crate::{
    BundleId, Code, ConnectionId, Name, RoverId, ShardId, Slot, StripeId, TransferId, balance,
    replicas,
};

/// Something that happened to a rover.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Event {
    /// [`Rover::deadline`](crate::Rover::deadline) has come.
    Timer,
    /// The motion filter has a new estimate.
    Motion(Motion),
    /// The battery's charge, from 0 to 1.
    Battery(f64),
    /// How many more bytes of shards fit.
    Room(u64),
    /// A put has begun, so there will soon be shards to place.
    PutBegan,
    /// The addresses of the configured peers.
    Seeds(Vec<SocketAddr>),
    /// An authentic heartbeat came from this address.
    Heartbeat(SocketAddr, Heartbeat),
    /// A control connection is open, dialled by either side, to a rover that listens here.
    Connected(ConnectionId, SocketAddr, Hello),
    /// A control connection closed.
    Disconnected(ConnectionId),
    /// A message came.
    Message(ConnectionId, Message),
    /// The catalog changed.
    Changed(Changes),
    /// The catalog answered a [`Request`]. Answers and changes come in the order they were made.
    Reply(Reply),
    /// News of a [`Transfer`].
    Transfer(TransferId, Update),
    /// Peers are to be chosen, and links forecast, another way from now on.
    Policy(Policy, Model),
    /// A file was read or written through this rover.
    Access(Access),
    /// Something for balancing.
    Balance(balance::Event),
    /// Something for shared files.
    Replicas(replicas::Event),
}

/// One read or write of a file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Access {
    /// The file, or the first of those that share a pack.
    pub name: Name,
    /// The bundle that it is in.
    pub bundle: BundleId,
    /// How much was read or written.
    pub bytes: u64,
    /// Whether it was a write.
    pub write: bool,
    /// How long it took.
    pub latency: Duration,
}

/// Something that the driver must do.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Action {
    /// Broadcast this.
    Broadcast(Heartbeat),
    /// Send this to one address.
    Unicast(SocketAddr, Heartbeat),
    /// Try to open a control connection. Failure needs no report.
    Dial(SocketAddr),
    /// Close a control connection.
    HangUp(ConnectionId),
    /// Send a message.
    Send(ConnectionId, Message),
    /// Pass a request to [`Editor::serve`](crate::catalog::Editor::serve).
    Ask(Request),
    /// Store a shard. Unless this rover [can copy](crate::StripeState::can_copy) it from its own
    /// card, it is rebuilt from the shards in reach.
    Copy(Transfer),
    /// Stop a transfer. What has arrived is kept, so that a later one can resume.
    Cancel(TransferId),
    /// Store the result of [`Catalog::repack`](crate::catalog::Catalog::repack) for each of these,
    /// unless that is under way.
    Repack(Vec<BundleId>),
    /// Nothing to do, but worth showing and recording.
    Note(Note),
}

/// One attempt to copy a shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Transfer {
    /// What its updates are reported under.
    pub id: TransferId,
    /// The shard to make.
    pub shard: ShardId,
    /// Its size.
    pub len: u64,
    /// The rover to store it on.
    pub to: RoverId,
    /// Where that rover listens, or `None` if it is this one.
    pub address: Option<SocketAddr>,
    /// The most bytes a second that it may take.
    pub cap: Option<u64>,
}

/// How a transfer is going.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Update {
    /// The receiver takes it, and has this many bytes from an earlier attempt.
    Accepted(u64),
    /// The receiver has this many bytes in all.
    Received(u64),
    /// The receiver has checked and synced it.
    Stored,
    /// The receiver had it before.
    AlreadyHeld,
    /// It is over.
    Failed(Failure),
}

/// Why a transfer ended without a shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Failure {
    /// The connection couldn't be made, or broke.
    #[error("the connection failed")]
    Link,
    /// The peer fell silent, or stopped taking bytes.
    #[error("the link stalled")]
    Stalled,
    /// The receiver has no room, or can't write.
    #[error("the receiver could not store it")]
    Refused,
    /// This rover's own copy couldn't be read.
    #[error("the sender's copy is unreadable")]
    Source,
}

/// A decision or an observation.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Note {
    /// A peer came into reach.
    Found(RoverId),
    /// A peer went out of reach.
    Lost(RoverId),
    /// This rover has a new leader. The driver puts the group in its [`Author`](crate::catalog::Author).
    Joined {
        /// Its group.
        group: GroupId,
        /// Its leader, which may be itself.
        leader: RoverId,
    },
    /// Peers were chosen for a stripe.
    Placed(Placement),
    /// A link carried data at this rate.
    Measured(RoverId, BytesPerSec),
    /// A transfer ended.
    Finished(Transfer, Result<(), Failure>),
    /// Something that balancing has decided or found.
    Balance(balance::Note),
    /// The same for shared files.
    Replicas(replicas::Note),
}

/// A choice of peers, with all that it rested on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Placement {
    /// The stripe.
    pub stripe: StripeId,
    /// The code that the rovers in reach allowed.
    pub code: Code,
    /// The size of each shard.
    pub shard_len: u64,
    /// Every peer that could have taken a shard.
    pub candidates: Vec<Rated>,
}

/// One candidate in a [`Placement`].
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rated {
    /// The peer.
    pub rover: RoverId,
    /// How far away it was, if both knew their place.
    pub distance: Option<Metres>,
    /// How far ahead the forecast looked.
    pub horizon: Duration,
    /// What the selector saw.
    pub candidate: Candidate,
    /// What it made of that.
    pub score: f64,
    /// The shard that the peer was given.
    pub slot: Option<Slot>,
}
