//! Writing files on this machine's own disks.

mod draft;
mod entry;

use std::fs::File;
use std::io::{self, Seek};
use std::time::{SystemTime, UNIX_EPOCH};

pub use self::draft::{Destination, DraftBatch, DraftFile, sync_file_system};
pub use self::entry::FolderEntry;

/// A time as [`caravan_core::Attributes`] hold it.
pub fn nanos_since_1970(time: SystemTime) -> Option<u64> {
    time.duration_since(UNIX_EPOCH).ok()?.as_nanos().try_into().ok()
}

/// The hash of all of a file, wherever it was last read.
pub fn hash_file(mut file: &File) -> io::Result<blake3::Hash> {
    file.rewind()?;
    Ok(blake3::Hasher::new().update_reader(file)?.finalize())
}
