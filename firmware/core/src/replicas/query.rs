//! What the replicator asks of the catalog. Each answer carries the reason for its question, so
//! nothing has to be remembered in between.

use serde::{Deserialize, Serialize};

use super::Shared;
use crate::{BundleId, Name, RoverId};

/// A question or an order.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Query {
    /// Look a file up.
    File(Name, Cause),
    /// Look up the file that a changed bundle is a version of.
    Bundle(BundleId),
    /// Look up a page of the shared files whose names follow this one.
    Page(Option<Name>),
    /// Change a file's replicas.
    Change(Name, Change),
    /// Look up the file that a bundle is the current version of, for [`Cause::NoRoom`].
    NoRoom(BundleId),
}

/// Why a file is looked up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Cause {
    /// It was read through this rover.
    Read,
    /// It has a new version, holder or replica.
    News,
    /// Its period has ended.
    Period,
    /// A sweep has come to it.
    Sweep,
    /// A rover has sent [`Message::Used`](super::Message::Used).
    Used(RoverId, u32),
    /// A rover has sent [`Message::Leaving`](super::Message::Leaving).
    Leaving(RoverId, u64),
    /// A stripe of it is to be on this rover, and doesn't fit.
    NoRoom,
}

/// A change to a file's replicas.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Change {
    /// This rover becomes one.
    Add(RoverId),
    /// This rover stops being one, with the others' consent.
    Drop(RoverId),
    /// This rover stops being one, since it has no room for the file.
    Withdraw(RoverId),
    /// One takes another's place. Only the taker writes this, so it can't take two places.
    Move {
        /// The replica.
        from: RoverId,
        /// The rover that isn't one yet.
        to: RoverId,
    },
}

/// What the catalog answers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Answer {
    /// The file.
    Shared(Shared, Cause),
    /// It has been deleted, or can't be looked up.
    NotShared(Name),
    /// The files, and the name to go on from if there may be more.
    Page(Vec<Shared>, Option<Name>),
    /// Whether the change was made.
    Changed(Name, Change, bool),
}
