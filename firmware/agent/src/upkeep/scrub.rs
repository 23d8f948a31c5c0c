//! Reads every shard now and then, so that damage is repaired while the others are still sound.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use caravan_core::{ShardId, StripeId};
use tokio::time::sleep;

use crate::catalog_writer::CatalogWriter;
use crate::damage::Damage;
use crate::queries::Queries;

/// Holds the stripe that the scrub has got to, since a rover may never stay up for a whole pass.
const FILE: &str = "scrub";
const MAGIC: &[u8] = b"CVNSCRB\x01";
const PAGE: usize = 256;
/// The place is saved after this many bytes.
const SAVE_EVERY: u64 = 64 << 20;
/// What opening a shard costs the card, in bytes of reading.
const SEEK_BYTES: u64 = 32 << 10;
const RETRY: Duration = Duration::from_secs(60);

pub struct Scrubber {
    pub queries: Queries,
    pub writer: CatalogWriter,
    pub damage: Arc<Damage>,
}

impl Scrubber {
    /// Scrubs at `rate` bytes a second, resting for `rest` before each pass that starts afresh.
    pub async fn run(self, rate: u64, rest: Duration) {
        let saved = self.queries.store.folder().read(FILE).ok().flatten();
        let mut after =
            saved.and_then(|bytes| postcard::from_bytes(bytes.strip_prefix(MAGIC)?).ok()).flatten();
        // A rover can't tell how long it was off, so its first pass comes soon, once it has settled.
        sleep(rest / 100).await;
        loop {
            match self.pass(&mut after, rate).await {
                Ok(()) => sleep(rest).await,
                Err(error) => {
                    log::warn!("the scrub has paused: {error}");
                    sleep(RETRY).await;
                }
            }
        }
    }

    async fn pass(&self, after: &mut Option<StripeId>, rate: u64) -> io::Result<()> {
        let (me, mut unsaved, mut is_saved) = (self.queries.driver.hello.rover, 0, after.is_some());
        loop {
            let start = *after;
            let claims =
                self.queries.look_up(move |catalog| catalog.claims(me, start, PAGE)).await?;
            if claims.is_empty() {
                *after = None;
                return if is_saved { self.save(None).await } else { Ok(()) };
            }
            for (stripe, slots) in claims {
                for slot in slots {
                    let state = self.queries.look_up(move |catalog| catalog.stripe(stripe)).await?;
                    let bytes = SEEK_BYTES + state.map_or(0, |state| slot.len(state.len));
                    self.damage.check(ShardId { stripe, slot }).await?;
                    sleep(Duration::from_secs_f64(bytes as f64 / rate as f64)).await;
                    unsaved += bytes;
                }
                *after = Some(stripe);
                if unsaved >= SAVE_EVERY.min(rate.saturating_mul(60)) {
                    self.save(*after).await?;
                    (unsaved, is_saved) = (0, true);
                }
            }
        }
    }

    async fn save(&self, after: Option<StripeId>) -> io::Result<()> {
        let bytes = postcard::to_extend(&after, MAGIC.to_vec()).map_err(io::Error::other)?;
        self.writer.save(FILE, bytes).wait().await
    }
}
