//! Why an offload, or the upload of one file, failed.

use std::io;

use caravan_protocol::ClientError;

use crate::reader::CopyError;

/// Why an offload ended early.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OffloadError {
    /// The bucket can't be used with these credentials, and nothing was sent.
    #[error(transparent)]
    Bucket(caravan_bucket::Error),
    /// The agent didn't list the files.
    #[error(transparent)]
    Listing(#[from] ClientError),
    /// One file failed in a way that every other would too.
    #[error("the offload stopped; run it again to resume: {0}")]
    Stopped(#[from] UploadError),
}

/// Why a file wasn't uploaded.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum UploadError {
    /// It couldn't be read from the fleet.
    #[error(transparent)]
    Read(#[from] CopyError),
    /// A request to the store failed.
    #[error(transparent)]
    Store(#[from] caravan_bucket::Error),
    /// The thread for a request couldn't start, or ended without an answer.
    #[error(transparent)]
    Thread(io::Error),
}

impl UploadError {
    pub(super) fn affects_every_file(&self) -> bool {
        match self {
            Self::Read(error) => matches!(error, CopyError::Agent(_)),
            Self::Store(error) => error.affects_every_object(),
            Self::Thread(_) => true,
        }
    }
}
