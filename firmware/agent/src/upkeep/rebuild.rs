//! Makes any shard of a stripe from the shards in reach, without writing the stripe to the card.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::ops::Range;
use std::sync::{Arc, Weak};

use caravan_core::{ShardId, Stripe, StripeId};
use caravan_store::{BLOCK, Encoder, seal_blocks};
use tokio::sync::{Mutex, OnceCell};

use crate::queries::{Queries, Source};
use crate::reader::{Reader, SPAN};
use crate::shards::{Blocks, ShardClient};

/// How many spans of a stripe stay in memory, for its other shards. It is all of a usual stripe.
const KEPT: usize = 4;

/// The stripes that are being rebuilt. Shards of one stripe share its reads.
#[derive(Default)]
pub struct Rebuilds(parking_lot::Mutex<BTreeMap<StripeId, Weak<SharedRead>>>);

#[derive(Default)]
struct SharedRead {
    opened: OnceCell<(Stripe, Reader)>,
    spans: Mutex<VecDeque<(Range<u64>, Vec<u8>)>>,
}

/// Yields one shard's sealed blocks.
pub struct RebuiltShard {
    read: Arc<SharedRead>,
    shard: ShardId,
    next_block: u64,
}

impl Rebuilds {
    pub async fn open(
        &self,
        queries: &Queries,
        shards: &ShardClient,
        shard: ShardId,
    ) -> io::Result<RebuiltShard> {
        let read = self.share(shard.stripe);
        let open = async || {
            let stripe = describe(queries, shards, shard.stripe).await?;
            io::Result::Ok((stripe, Reader::new(queries, shards).await?))
        };
        read.opened.get_or_try_init(open).await?;
        Ok(RebuiltShard { read, shard, next_block: 0 })
    }

    fn share(&self, stripe: StripeId) -> Arc<SharedRead> {
        let mut open = self.0.lock();
        open.retain(|_, read| read.strong_count() > 0);
        let read = open.get(&stripe).and_then(Weak::upgrade).unwrap_or_default();
        open.insert(stripe, Arc::downgrade(&read));
        read
    }
}

impl SharedRead {
    fn opened(&self) -> &(Stripe, Reader) {
        self.opened.get().expect("a shard is handed out only once its stripe is open")
    }
}

impl Blocks for RebuiltShard {
    fn stripe(&self) -> &Stripe {
        &self.read.opened().0
    }

    fn resume_at(&mut self, received: u64) {
        self.next_block = received.div_ceil(BLOCK as u64);
    }

    async fn next(mut self) -> io::Result<Option<(Vec<u8>, Self)>> {
        let ((stripe, reader), slot) = (self.read.opened(), self.shard.slot);
        let row = BLOCK * usize::from(slot.data());
        let start = self.next_block * row as u64;
        if start >= stripe.len {
            return Ok(None);
        }
        let bytes = start..stripe.len.min(start + SPAN.next_multiple_of(row as u64));
        let mut spans = self.read.spans.lock().await;
        if spans.iter().all(|(kept, _)| *kept != bytes) {
            spans.truncate(KEPT - 1);
            spans.push_front((bytes.clone(), reader.read(stripe.id, bytes.clone()).await?));
        }
        let (encoder, mut plain) = (Encoder::new(slot), Vec::new());
        let span = spans.iter().filter(|(kept, _)| *kept == bytes);
        span.flat_map(|(_, rows)| rows.chunks(row)).for_each(|row| encoder.encode(row, &mut plain));
        drop(spans);
        let sealed = seal_blocks(self.shard, self.next_block, &plain);
        self.next_block += plain.len().div_ceil(BLOCK) as u64;
        Ok(Some((sealed, self)))
    }
}

/// The stripe's label, from this rover's shard or else from a peer's.
async fn describe(queries: &Queries, shards: &ShardClient, id: StripeId) -> io::Result<Stripe> {
    let (sound, damaged) =
        queries.look_up(move |catalog| Ok((catalog.stripe(id)?, catalog.damaged(id)?))).await?;
    let holds = |source: &Source| {
        sound
            .iter()
            .map(|it| &it.holders)
            .chain([&damaged])
            .any(|it| it.slots_of(source.rover).next().is_some())
    };
    for source in queries.fleet().await?.sources().into_iter().filter(holds) {
        if let Ok(stripe) = shards.describe(source, id).await {
            return Ok(stripe);
        }
    }
    Err(io::Error::other("no shard with a sound label is in reach"))
}
