//! What `pull` and `offload` ask of an agent. They deal in versions, never in names alone, so a
//! file that is written meanwhile is neither mistaken for the one that was listed nor deleted.

use std::ops::Range;

use caravan_core::{Attributes, BundleId, Name, VersionId};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

/// The most [`Wanted`] versions that may follow a request. With the longest names they fit a frame.
pub const MOST_WANTED: usize = 240;

/// What the host tool wants.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Request {
    /// Answered by [`Reply::Page`].
    Page {
        /// What the names start with.
        prefix: ByteBuf,
        /// The last name of the page before.
        after: Option<Name>,
    },
    /// Reads the list of [`Wanted`] that follows. Answered by [`Reply::Known`], the
    /// [`Download`](super::Download)s of those that are known, and [`Done`](super::Reply::Done).
    Read,
    /// Deletes the versions in the list of [`Wanted`] that follows. Answered by [`Reply::Known`].
    Free,
}

/// What the agent answers.
#[derive(Debug, Serialize, Deserialize)]
pub enum Reply {
    /// The versions of the next names, but for those overwritten. It is empty when none is left.
    Page(Vec<Version>),
    /// For each wanted version, whether the fleet still had it.
    Known(Vec<bool>),
}

/// One version of a file, or an empty folder.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Version {
    /// What it is stored under.
    pub name: Name,
    /// Which version it is.
    pub id: VersionId,
    /// Whether it is the one that its name stands for, and not one in conflict with that.
    pub is_current: bool,
    /// The versions that it overwrote.
    pub replaces: Vec<VersionId>,
    /// Its length.
    pub size: u64,
    /// BLAKE3 of its contents.
    pub hash: [u8; 32],
    /// Its time and permissions.
    pub attributes: Attributes,
    /// Its bundle and its offset there. Reading in this order fetches each pack once.
    pub place: (BundleId, u64),
}

/// Some bytes of one version.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Wanted {
    /// What it is stored under.
    pub name: Name,
    /// Which version it is.
    pub id: VersionId,
    /// The part to read.
    pub bytes: Range<u64>,
}
