//! Takes files off a fleet: by name ([`get`]), into a folder ([`pull()`]), into an S3 bucket
//! ([`offload()`]), or from the cards of dead rovers ([`recover()`]).
//!
//! All four read through `reader`, which checks each file's hash, and those that write to disk do so
//! through `disk`, which names a file only once it is synced. None keeps a list of what it has done.
//! Each compares the source with the destination, so it can be dropped at any moment and run again.
//!
//! Nothing here prints. Progress goes to an [`Observer`], and results are returned. Disks and
//! buckets are used with blocking calls, so give an operation a thread that may block.

mod disk;
mod event;
mod fleet;
pub mod get;
mod offload;
mod pull;
mod reader;
mod recover;
mod summary;

pub use self::disk::{hash_file, nanos_since_1970};
pub use self::event::{CollectEvent, Observer};
pub use self::fleet::FileSelection;
pub use self::offload::{OffloadError, OffloadOptions, UploadError, offload};
pub use self::pull::{PullError, pull};
pub use self::reader::CopyError;
pub use self::recover::{
    Cards, MissingFile, NeededCards, RecoverError, RecoverReport, RenameReason, RenamedFile,
    recover,
};
pub use self::summary::CollectSummary;
