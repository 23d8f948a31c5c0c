//! What the host tool and an agent say to each other. Each connection carries one [`Request`].
//!
//! A released type never changes. Newer fields follow its frame as extensions, where an older
//! reader doesn't look.

pub mod balance;
pub mod checkup;
pub mod collect;
mod files;
pub mod layout;
pub mod overview;
pub mod replicas;
mod status;
pub mod trial;

use caravan_core::{Attributes, Code, Name, Scheme};
use serde::{Deserialize, Serialize};
pub use serde_bytes::ByteBuf;

pub use self::files::{Candidate, Holder, Listed, ShardLocations, VerifyResult};
pub use self::status::{
    FullStatus, GroupLink, Link, PeerStatus, Position, Risk, Risks, SensorStatus, Status, Upgrade,
};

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
    /// About load and its balance.
    Balance(balance::Request),
    /// About this rover's own health.
    Checkup(checkup::Request),
    /// About taking files off the fleet.
    Collect(collect::Request),
    /// About where shards lie.
    Layout(layout::Request),
    /// About the fleet at a glance.
    Overview(overview::Request),
    /// About shared files.
    Replicas(replicas::Request),
    /// About a field trial.
    Trial(trial::Request),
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
    /// Once it is safe, and every replica of a shared file has it
    All,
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
    Whereabouts(ShardLocations),
    /// The rovers that a new fleet key could be sealed to.
    Roster(Vec<crate::Member>),
    /// A file has been checked.
    Verified(Name, VerifyResult),
    /// The rover counts as lost.
    Forgotten {
        /// Whether it seems to be running all the same.
        in_reach: bool,
    },
    /// About load and its balance.
    Balance(balance::Reply),
    /// About this rover's own health.
    Checkup(checkup::Reply),
    /// About taking files off the fleet.
    Collect(collect::Reply),
    /// About where shards lie.
    Layout(layout::Reply),
    /// About the fleet at a glance.
    Overview(overview::Reply),
    /// About shared files.
    Replicas(replicas::Reply),
    /// About a field trial.
    Trial(trial::Reply),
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
