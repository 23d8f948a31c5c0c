//! The error that opening a data folder, its log or a salvage can end in.

use std::io;
use std::path::PathBuf;

/// Why a data folder couldn't be opened.
#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    /// Its lock is taken.
    #[error(
        "the data folder {0} is in use by another agent; stop that agent, or give this one its own --data-dir"
    )]
    InUse(PathBuf),
    /// It is in a format that this release doesn't know.
    #[error("{0} was written by a newer Caravan (format {1}); upgrade this agent")]
    Newer(PathBuf, u8),
    /// The file system failed.
    #[error("can't use the data folder {0}: {1}")]
    Io(PathBuf, io::Error),
}
