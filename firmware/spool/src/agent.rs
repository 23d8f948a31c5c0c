//! What the spool needs of the agent that runs it. Every call may block.

use std::io;

use caravan_core::catalog::Fact;
use caravan_core::{BundleId, Presence};
use caravan_store::Synced;

/// The agent's side of the spool.
pub trait Agent: Send + Sync {
    /// The other rovers, as they are now.
    fn fleet(&self) -> io::Result<Fleet>;
    /// Gives a rover that has just started a few seconds to copy its peers' catalog.
    fn catch_up(&self);
    /// Says that there will soon be shards to place.
    fn begin_put(&self);
    /// Adds a fact to the catalog.
    fn record(&self, fact: Fact) -> io::Result<()>;
    /// Adds a synced stripe to the catalog.
    fn hold(&self, stripe: Synced) -> io::Result<()>;
    /// Gives up a large file that will never be finished.
    fn abandon(&self, bundle: BundleId) -> io::Result<()>;
}

/// What the spool needs to know of the other rovers.
#[derive(Default)]
#[non_exhaustive]
pub struct Fleet {
    /// The room for shards on each peer in reach.
    pub room: Vec<u64>,
    /// Whose shards count.
    pub presence: Presence,
    /// Whether this rover has had time to find its peers and copy their catalog.
    pub up_to_date: bool,
}
