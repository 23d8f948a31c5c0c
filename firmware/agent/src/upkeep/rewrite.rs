//! Writes a stripe here again from the shards in reach: a whole copy, for the mover to spread like
//! any other, or one shard that is damaged.

use std::io;
use std::ops::Range;

use crate::blocking::blocking;
use crate::catalog_writer::CatalogWriter;
use crate::queries::{Queries, Source};
use crate::reader::Reader;
use crate::shards::ShardClient;
use caravan_core::{BundleId, Event, ShardId, Stripe, StripeId, Transfer, Update};
use caravan_store::{BLOCK, Encoder, Synced, WriteError};

/// How much is read at once. It is a whole number of rows for the usual codes.
const SPAN: u64 = 768 << 10;

#[derive(Clone)]
pub struct Rewriter {
    pub queries: Queries,
    pub shards: ShardClient,
    pub writer: CatalogWriter,
}

impl Rewriter {
    /// Carries out the core's request for a whole copy on this rover.
    pub async fn rebuild(&self, transfer: Transfer) -> Result<(), WriteError> {
        let stripe = self.describe(transfer.shard.stripe).await?;
        let everything = 0..stripe.len;
        let whole = self.write(stripe.id, vec![everything], stripe, Some(transfer)).await?;
        Ok(self.writer.hold(whole).wait().await?)
    }

    /// Makes a damaged shard again, and puts it in the old one's place.
    pub(super) async fn replace(&self, damaged: ShardId) -> Result<(), WriteError> {
        let (stripe, store) = (self.describe(damaged.stripe).await?, self.queries.store.clone());
        let (reader, encoder) =
            (Reader::new(&self.queries, &self.shards).await?, Encoder::new(damaged.slot));
        let mut writer = blocking(move || store.remake(damaged)).await?;
        let row = BLOCK * usize::from(damaged.slot.data());
        let span = SPAN.next_multiple_of(row as u64);
        for start in (0..stripe.len).step_by(span as usize) {
            let rows = reader.read(stripe.id, start..stripe.len.min(start + span)).await?;
            let mut blocks = Vec::new();
            rows.chunks(row).for_each(|row| encoder.encode(row, &mut blocks));
            writer = blocking(move || writer.write(&blocks).map(|()| writer)).await?;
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
                    self.writer.hold(self.write(old, extents, new, None).await?).wait().await?;
                }
                Ok::<_, WriteError>(())
            };
            if let Err(error) = repacked.await {
                log::debug!("can't repack stripe {old} now: {error}");
            }
        }
    }

    /// The stripe's label, from this rover's shard or else from a peer's.
    async fn describe(&self, id: StripeId) -> io::Result<Stripe> {
        let state = self.queries.look_up(move |catalog| catalog.stripe(id)).await?;
        let holds = |source: &Source| {
            state.iter().any(|state| state.holders.slots_of(source.rover).next().is_some())
        };
        for source in self.queries.fleet().await?.sources().into_iter().filter(holds) {
            if let Ok(stripe) = self.shards.describe(source, id).await {
                return Ok(stripe);
            }
        }
        Err(io::Error::other("no shard with a sound label is in reach"))
    }

    /// Writes `extents` of the stripe `from`, which are in order, as the whole copy of `stripe`.
    async fn write(
        &self,
        from: StripeId,
        extents: Vec<Range<u64>>,
        stripe: Stripe,
        transfer: Option<Transfer>,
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
                if let Some(transfer) = transfer {
                    self.queries
                        .driver
                        .event(Event::Transfer(transfer.id, Update::Received(writer.received())))
                        .await;
                }
            }
        }
        blocking(move || writer.finish(stripe)).await
    }
}
