//! The agent: runs one [`Rover`](caravan_core::Rover) on real sockets, sensors and a card.
//!
//! The `driver` task owns the core and carries out its actions. The `keeper` thread makes every
//! change to the catalog. Around them, `net` seals what goes over the air, `shards` moves bulk
//! bytes between rovers, and `service` answers the host tool, which calls it through [`Client`].

mod balance;
mod compat;
mod driver;
mod identity;
mod keeper;
mod keys;
mod metrics;
mod net;
mod replicas;
mod service;
mod shards;
mod spool;
mod start;
mod supervisor;
mod trial;
mod upkeep;

use std::io;
use std::process::ExitCode;
use std::sync::Arc;

use caravan_core::wire::Hello;
use caravan_store::Store;

pub use caravan_config::Flags;

pub use self::compat::*;

/// What the agent's tasks share.
struct Agent {
    hello: Hello,
    store: Arc<Store>,
    driver: driver::Handle,
    keeper: keeper::Keeper,
    keys: caravan_protocol::key::Keyring,
    dialler: caravan_protocol::handshake::Dialler,
    beacon: net::Beacon,
    pool: shards::Pool,
    arrivals: shards::Arrivals,
    upkeep: upkeep::Upkeep,
    spool: std::sync::OnceLock<caravan_spool::Problems>,
    metrics: metrics::State,
    balance: balance::State,
    trial: trial::State,
    supervisor: supervisor::State,
}

/// Runs an agent until it is told to stop, and returns the process's exit status.
pub fn main(flags: Flags) -> ExitCode {
    caravan_text::start_logging();
    let outcome = match caravan_config::Config::resolve(flags) {
        Ok(config) => start::run(config).map_err(|error| (error.to_string(), 1)),
        Err(error) => Err((error.to_string(), 2)),
    };
    outcome.map_or_else(
        |(message, status)| {
            log::error!("{message}");
            ExitCode::from(status)
        },
        |()| ExitCode::SUCCESS,
    )
}

/// Runs disk work off the thread that serves the sockets.
async fn blocking<T, E>(work: impl FnOnce() -> Result<T, E> + Send + 'static) -> Result<T, E>
where
    T: Send + 'static,
    E: From<io::Error> + Send + 'static,
{
    tokio::task::spawn_blocking(work).await.map_err(io::Error::other)?
}
