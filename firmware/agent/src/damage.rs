//! Checks the shards held here, and records those that are damaged in the catalog.

use std::collections::BTreeSet;
use std::io;

use caravan_core::ShardId;
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::blocking::blocking;
use crate::catalog_writer::CatalogWriter;
use crate::queries::Queries;

/// The most damaged shards that are remembered while the card takes no writes.
const MAX_UNRECORDED: usize = 1024;

pub struct Damage {
    queries: Queries,
    writer: CatalogWriter,
    pub findings: Mutex<Findings>,
    /// Fires when a shard is found damaged.
    pub found: Notify,
}

/// What checks have found since the agent started.
#[derive(Clone, Default)]
pub struct Findings {
    pub checked: u64,
    pub damaged: u64,
    /// Damaged shards that the catalog still shows as sound.
    pub unrecorded: BTreeSet<ShardId>,
}

impl Findings {
    fn add(&mut self, shard: ShardId) {
        if self.unrecorded.len() < MAX_UNRECORDED && self.unrecorded.insert(shard) {
            log::warn!("a shard of stripe {} is damaged", shard.stripe);
            self.damaged += 1;
        }
    }
}

impl Damage {
    pub fn new(queries: Queries, writer: CatalogWriter) -> Self {
        Self { queries, writer, findings: Mutex::default(), found: Notify::new() }
    }

    /// Checks a shard that is held here, and returns whether it is sound.
    pub async fn check(&self, shard: ShardId) -> io::Result<bool> {
        self.findings.lock().checked += 1;
        let (store, me) = (self.queries.store.clone(), self.queries.driver.hello.rover);
        let is_sound = blocking(move || store.is_sound(shard)).await?;
        let (stripe, damaged) = (self.queries)
            .look_up(move |catalog| {
                Ok((catalog.stripe(shard.stripe)?, catalog.damaged(shard.stripe)?))
            })
            .await?;
        // One that has been dropped meanwhile isn't missing.
        if is_sound || !stripe.is_some_and(|it| !it.dead && it.holders.has(me, shard.slot)) {
            return Ok(is_sound || !damaged.has(me, shard.slot));
        }
        self.findings.lock().add(shard);
        self.record(shard).await.ok();
        self.found.notify_one();
        Ok(false)
    }

    /// The damaged shards that haven't been replaced yet.
    pub async fn waiting(&self) -> io::Result<BTreeSet<ShardId>> {
        let mut waiting = self.findings.lock().unrecorded.clone();
        waiting.extend(self.queries.look_up(|catalog| catalog.damaged_here()).await?);
        Ok(waiting)
    }

    /// Has the fleet stop counting a shard, if it still does.
    pub async fn record(&self, shard: ShardId) -> io::Result<()> {
        if self.findings.lock().unrecorded.contains(&shard) {
            self.writer.amend(move |editor| editor.mark_damaged(shard).map(drop)).wait().await?;
            self.findings.lock().unrecorded.remove(&shard);
        }
        Ok(())
    }
}
