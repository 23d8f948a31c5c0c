//! What an operation reports while it runs.

use std::io;
use std::path::Path;

use caravan_core::Name;
use caravan_protocol::api::replicas::VersionInfo;

/// Is called with each event, on the operation's own task.
pub type Observer<'a> = &'a (dyn Fn(Event<'_>) + Sync);

/// Progress, or a problem that doesn't end the operation.
#[derive(Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A get of this many bytes has started, or started again.
    Started(u64),
    /// This many more bytes have been read.
    Read(u64),
    /// A file was collected under this spare name or key, because its own was taken.
    Renamed(&'a Name, &'a [u8]),
    /// One file failed and the others go on. The message names the file and the cause.
    Failed(String),
    /// No name starts with the selection's prefix.
    NoMatch(&'a [u8]),
    /// These rovers are out of reach, and may have files that the agent doesn't know of.
    RoversAway(&'a [String]),
    /// The shared file that is about to be streamed may have a newer version.
    MayBeStale(&'a VersionInfo),
    /// This folder is left out of a recovery, since it has no shards and no catalog log.
    EmptyCard(&'a Path),
    /// This folder is left out of a recovery, since it can't be read.
    UnreadableCard(&'a Path, io::Error),
    /// No card has a catalog log, so a recovery can't tell which files were deleted.
    NoCatalogLog,
}
