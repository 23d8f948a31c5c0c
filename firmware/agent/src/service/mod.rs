//! Answers the host tool's requests.

mod balance;
mod checkup;
mod collect;
pub mod files;
mod get;
mod health;
mod layout;
pub mod overview;
pub mod put;
mod reader;
mod replicas;
pub mod status;
mod trial;
mod view;
mod waking;

use std::io;
use std::sync::Arc;

use caravan_core::Name;
use caravan_core::catalog::Catalog;
use caravan_store::{Snapshot, Trouble, WriteError};

pub use self::reader::Reader;
pub use self::view::View;
use crate::net::Channel;
use crate::{Agent, blocking};
use caravan_protocol::api::{Reply, Request};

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
    Card(Trouble),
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

pub async fn serve(agent: &Arc<Agent>, mut channel: Channel, request: Request) -> io::Result<()> {
    channel.keep_alive();
    waking::wait(agent, &request).await;
    agent.keeper.show_news().await;
    let last = match request {
        Request::Status => status::status(agent).await,
        Request::List(prefix) => files::list(agent, &mut channel.sender, prefix.into_vec()).await,
        Request::Put(put) => put::put(agent, &mut channel, put, None).await,
        Request::Get(name, version) => get::get(agent, &mut channel.sender, name, version).await,
        Request::Versions(name) => files::versions(agent, name).await,
        Request::Verify(prefix) => {
            health::verify(agent, &mut channel.sender, prefix.into_vec()).await
        }
        Request::Forget(rover) => health::forget(agent, rover).await,
        Request::Remove(name) => files::remove(agent, name).await,
        Request::Roster => Ok(Reply::Roster(agent.keys.roster().borrow().members().to_vec())),
        Request::Where(name) => files::whereabouts(agent, name).await,
        Request::Balance(request) => balance::serve(agent, &mut channel, request).await,
        Request::Checkup(request) => checkup::serve(agent, &mut channel, request).await,
        Request::Collect(request) => collect::serve(agent, &mut channel, request).await,
        Request::Layout(request) => layout::serve(agent, &mut channel, request).await,
        Request::Overview(request) => overview::serve(agent, &mut channel, request).await,
        Request::Replicas(request) => replicas::serve(agent, &mut channel, request).await,
        Request::Trial(request) => trial::serve(agent, &mut channel, request).await,
    };
    // A card's own trouble says more than that there is no room.
    let last = last.map_err(|refusal| match (refusal, agent.store.trouble()) {
        (Refusal::Full, Some(trouble)) => Refusal::Card(trouble),
        (refusal, _) => refusal,
    });
    channel.sender.send(&last.unwrap_or_else(|refusal| Reply::Failed(refusal.to_string()))).await
}

/// Reads the catalog, off the thread that serves the sockets.
pub async fn look_up<T: Send + 'static>(
    agent: &Agent,
    read: impl FnOnce(Catalog<'_, Snapshot>) -> io::Result<T> + Clone + Send + 'static,
) -> io::Result<T> {
    let store = agent.store.clone();
    blocking(move || store.look_up(read)).await
}
