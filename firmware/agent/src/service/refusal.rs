//! Why a request failed.

use std::io;

use caravan_core::Name;
use caravan_protocol::channel::ReceiveError;
use caravan_store::{CardFault, WriteError};

/// Why a request failed, in words for the user.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("no file or folder is called {0}; `caravan ls` shows what is stored")]
    NotFound(Name),
    #[error("{0} is a folder; name one file")]
    Folder(Name),
    #[error("{0} has no version {1:?}; `caravan versions` lists those that it has")]
    NoVersion(Name, String),
    #[error("no rover is called {0:?}; `caravan status` lists those that this one knows of")]
    NoRover(String),
    #[error("a rover can't declare itself lost; run this on another")]
    ForgetSelf,
    #[error(
        "the fleet is full: there is no room on {0}. The put is on this rover, and will spread when there is; delete files, or add a rover"
    )]
    FleetFull(String),
    #[error("it was deleted or overwritten before it had spread")]
    Overtaken,
    #[error("a chunk is from 4KiB to 64MiB")]
    Chunk,
    #[error(
        "this rover is full, and its peers aren't taking enough to make room; delete files, or raise --capacity"
    )]
    Full,
    #[error("the put is on this rover but can't be read back to spread it; check the card")]
    Unreadable,
    /// A part of the agent has an error of its own.
    #[error(transparent)]
    Part(#[from] Box<dyn std::error::Error + Send + Sync>),
    #[error(transparent)]
    Card(CardFault),
    #[error("the agent failed: {0}")]
    Io(io::Error),
}

impl From<io::Error> for Refusal {
    fn from(error: io::Error) -> Self {
        error.downcast().map_or_else(Self::Io, Self::Card)
    }
}

impl From<WriteError> for Refusal {
    fn from(error: WriteError) -> Self {
        match error {
            WriteError::Full => Self::Full,
            WriteError::Io(error) => error.into(),
            other => Self::Io(io::Error::other(other)),
        }
    }
}

impl From<ReceiveError> for Refusal {
    fn from(error: ReceiveError) -> Self {
        Self::Io(error.into())
    }
}
