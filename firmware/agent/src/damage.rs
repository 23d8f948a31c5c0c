//! Checks the shards held here, and remembers those that are damaged until they are replaced.

use std::collections::{BTreeSet, VecDeque};
use std::io;

use caravan_core::{BundleId, ShardId};
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::blocking::blocking;
use crate::queries::Queries;

/// The most damaged shards that are remembered. The next scrub finds the rest again.
const MAX_WAITING: usize = 1024;

pub struct Damage {
    queries: Queries,
    pub findings: Mutex<Findings>,
    /// Fires when a shard is found damaged.
    pub found: Notify,
}

/// What checks have found since the agent started.
#[derive(Clone, Default)]
pub struct Findings {
    pub checked: u64,
    pub damaged: u64,
    /// Damaged shards that haven't been replaced yet.
    pub waiting: BTreeSet<ShardId>,
    /// The latest bundles that couldn't be read here in order to send them.
    pub unreadable: VecDeque<BundleId>,
}

impl Damage {
    pub fn new(queries: Queries) -> Self {
        Self { queries, findings: Mutex::default(), found: Notify::new() }
    }

    pub fn on_unreadable(&self, bundle: BundleId) {
        let unreadable = &mut self.findings.lock().unreadable;
        unreadable.truncate(MAX_WAITING - 1);
        unreadable.push_front(bundle);
    }

    /// Checks a shard that is held here, and returns whether it is sound.
    pub async fn check(&self, shard: ShardId) -> io::Result<bool> {
        self.findings.lock().checked += 1;
        if !self.is_damaged(shard).await? {
            return Ok(true);
        }
        let mut findings = self.findings.lock();
        if findings.waiting.len() < MAX_WAITING && findings.waiting.insert(shard) {
            log::warn!("a shard of stripe {} is damaged", shard.stripe);
            findings.damaged += 1;
            self.found.notify_one();
        }
        Ok(false)
    }

    pub async fn is_damaged(&self, shard: ShardId) -> io::Result<bool> {
        let (store, me) = (self.queries.store.clone(), self.queries.driver.hello.rover);
        if blocking(move || store.is_sound(shard)).await? {
            return Ok(false);
        }
        // One that has been dropped meanwhile isn't missing.
        let stripe = self.queries.look_up(move |catalog| catalog.stripe(shard.stripe)).await?;
        Ok(stripe.is_some_and(|stripe| !stripe.dead && stripe.holders.has(me, shard.slot)))
    }
}
