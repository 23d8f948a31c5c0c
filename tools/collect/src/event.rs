//! What an operation reports while it runs.

use caravan_core::Name;
use caravan_protocol::api::replicas::VersionInfo;

/// Is called with each event, on the operation's own task.
pub type Observer<'a> = &'a (dyn Fn(CollectEvent<'_>) + Sync);

/// Progress, or a problem that doesn't end the operation.
#[derive(Debug)]
#[non_exhaustive]
pub enum CollectEvent<'a> {
    /// A get of this many bytes has started, or started again.
    Started(u64),
    /// This many more bytes have been read.
    Read(u64),
    /// A file was collected under this spare name or key, because its own was taken.
    Renamed(&'a Name, &'a [u8]),
    /// One file failed and the others go on. The message names the file and the cause.
    Failed(String),
    /// The result may not be all that the user expects, for the reason in the message.
    Warning(String),
    /// The shared file that is about to be streamed may have a newer version.
    MayBeStale(&'a VersionInfo),
}
