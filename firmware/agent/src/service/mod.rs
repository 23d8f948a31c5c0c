//! Answers the host tool's requests.

mod files;
mod get;
mod put;
mod reader;
mod status;
mod view;

use std::io;
use std::sync::Arc;

use caravan_core::Name;
use caravan_core::catalog::Catalog;
use caravan_store::{Snapshot, WriteError};

use crate::api::{Reply, Request};
use crate::net::Channel;
use crate::{Agent, blocking};

/// Why a request failed, in words for the user.
#[derive(Debug, thiserror::Error)]
enum Refusal {
    #[error("no file or folder is called {0}; `caravan ls` shows what is stored")]
    NotFound(Name),
    #[error("{0} is a folder; name one file")]
    Folder(Name),
    #[error("a chunk is from 4KiB to 64MiB")]
    Chunk,
    #[error(
        "this rover is full, and its peers aren't taking enough to make room; delete files, or raise --capacity"
    )]
    Full,
    #[error("the put is on this rover but can't be read back to spread it; check the card")]
    Unreadable,
    #[error("the agent failed: {0}")]
    Io(#[from] io::Error),
}

impl From<WriteError> for Refusal {
    fn from(error: WriteError) -> Self {
        match error {
            WriteError::Full => Self::Full,
            other => Self::Io(io::Error::other(other)),
        }
    }
}

pub async fn serve(agent: &Arc<Agent>, mut channel: Channel, request: Request) -> io::Result<()> {
    channel.keep_alive();
    let last = match request {
        Request::Status => status::status(agent).await,
        Request::List(prefix) => files::list(agent, &mut channel.sender, prefix.into_vec()).await,
        Request::Put(put) => put::put(agent, &mut channel, put).await,
        Request::Get(name) => get::get(agent, &mut channel.sender, name).await,
        Request::Remove(name) => files::remove(agent, name).await,
        Request::Where(name) => files::whereabouts(agent, name).await,
    };
    channel.sender.send(&last.unwrap_or_else(|refusal| Reply::Failed(refusal.to_string()))).await
}

/// Reads the catalog, off the thread that serves the sockets.
async fn look_up<T: Send + 'static>(
    agent: &Agent,
    read: impl FnOnce(Catalog<'_, Snapshot>) -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    let store = agent.store.clone();
    blocking(move || read(Catalog(&store.snapshot()?))).await
}
