//! Writes shards here from the shards in reach: one that is lost or damaged, or a new pack.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use caravan_core::{BundleId, Event, ShardId, Stripe, StripeId, TransferId, Update};
use caravan_store::{Synced, WriteError};

use super::rebuild::{Rebuilds, RebuiltShard};
use crate::blocking::blocking;
use crate::catalog_writer::CatalogWriter;
use crate::queries::Queries;
use crate::reader::{Reader, SPAN};
use crate::shards::{Blocks, ShardClient};

#[derive(Clone)]
pub struct Rewriter {
    pub queries: Queries,
    pub shards: ShardClient,
    pub writer: CatalogWriter,
    pub rebuilds: Arc<Rebuilds>,
}

impl Rewriter {
    /// Starts rebuilding a shard.
    pub async fn open(&self, shard: ShardId) -> io::Result<RebuiltShard> {
        self.rebuilds.open(&self.queries, &self.shards, shard).await
    }

    /// Rebuilds a shard on this rover's card, and tells the core how its `transfer` is going.
    pub async fn rebuild(
        &self,
        shard: ShardId,
        transfer: Option<TransferId>,
    ) -> Result<(), WriteError> {
        let (mut blocks, store) = (self.open(shard).await?, self.queries.store.clone());
        let stripe = blocks.stripe().clone();
        if store.room() < shard.slot.len(stripe.len) {
            return Err(WriteError::Full);
        }
        let mut writer = blocking(move || store.remake(shard)).await?;
        while let Some((sealed, rest)) = blocks.next().await? {
            blocks = rest;
            writer = blocking(move || writer.write_sealed(&sealed).map(|()| writer)).await?;
            if let Some(transfer) = transfer {
                let progress = Event::Transfer(transfer, Update::Received(writer.received()));
                self.queries.driver.event(progress).await;
            }
        }
        let shard = blocking(move || writer.finish(stripe)).await?;
        Ok(self.writer.hold(shard).wait().await?)
    }

    /// Copies what is left of each pack into a new one.
    pub async fn repack(self, packs: Vec<BundleId>) {
        for bundle in packs {
            let (store, old) = (self.queries.store.clone(), StripeId { bundle, index: 0 });
            let repacked = async {
                let (new, extents) =
                    blocking(move || store.plan_repack(&store.describe(old)?)).await?;
                if !new.files.is_empty() {
                    self.writer.hold(self.write(old, extents, new).await?).wait().await?;
                }
                Ok::<_, WriteError>(())
            };
            if let Err(error) = repacked.await {
                log::debug!("can't repack stripe {old} now: {error}");
            }
        }
    }

    /// Writes `extents` of the stripe `from`, which are in order, as the whole copy of `stripe`.
    async fn write(
        &self,
        from: StripeId,
        extents: Vec<Range<u64>>,
        stripe: Stripe,
    ) -> Result<Synced, WriteError> {
        let (reader, store, id) = (
            Reader::new(&self.queries, &self.shards).await?,
            self.queries.store.clone(),
            stripe.id,
        );
        let mut writer = blocking(move || store.rewrite(id)).await?;
        let (end, mut span, mut loaded) =
            (extents.last().map_or(0, |last| last.end), Vec::new(), 0..0);
        for mut extent in extents {
            while !extent.is_empty() {
                if !loaded.contains(&extent.start) {
                    loaded = extent.start..end.min(extent.start + SPAN);
                    span = reader.read(from, loaded.clone()).await?;
                }
                let part = extent.start - loaded.start..extent.end.min(loaded.end) - loaded.start;
                let bytes = span[part.start as usize..part.end as usize].to_vec();
                writer = blocking(move || writer.write(&bytes).map(|()| writer)).await?;
                extent.start += part.end - part.start;
            }
        }
        blocking(move || writer.finish(stripe)).await
    }
}
