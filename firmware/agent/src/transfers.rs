//! Carries out the core's [`Action::Copy`](caravan_core::Action::Copy).

use std::time::Duration;

use caravan_core::{Event, Failure, ShardId, Slot, Transfer, Update};
use caravan_policy::units::BytesPerSec;
use caravan_store::WriteError;

use crate::blocking::blocking;
use crate::catalog_writer::CatalogWriter;
use crate::driver::Driver;
use crate::shards::ShardClient;
use crate::upkeep::Rewriter;

/// The peers' shards take at least as long as one would at this rate. This rover's own is done much
/// sooner, so it loses nothing by waiting that long to share its syncs with other stripes'.
const FASTEST_RADIO: BytesPerSec = BytesPerSec(25e6);

#[derive(Clone)]
pub struct Transfers {
    pub driver: Driver,
    pub writer: CatalogWriter,
    pub shards: ShardClient,
    pub rewriter: Rewriter,
}

impl Transfers {
    /// Runs one transfer to its end. The core watches for stalls, and aborts this task if it sees one.
    pub async fn copy(self, transfer: Transfer) {
        let Self { driver, shards, rewriter, .. } = &self;
        let (shard, me, store) = (transfer.shard, driver.hello.rover, shards.store.clone());
        let stripe = rewriter.queries.look_up(move |catalog| catalog.stripe(shard.stripe)).await;
        let is_here = stripe.is_ok_and(|it| it.is_some_and(|it| it.can_copy(me, shard.slot)));
        let outcome = match transfer.address {
            Some(to) if is_here => {
                shards.send(driver, transfer, to, blocking(move || store.make(shard)).await).await
            }
            Some(to) => shards.send(driver, transfer, to, rewriter.open(shard).await).await,
            None => self.keep(transfer, is_here).await,
        };
        if outcome == Err(Failure::Source) || (outcome.is_err() && transfer.address.is_none()) {
            for slot in [Slot::WHOLE, transfer.shard.slot] {
                self.shards.damage.check(ShardId { slot, ..transfer.shard }).await.ok();
            }
        }
        self.driver
            .event(Event::Transfer(transfer.id, outcome.unwrap_or_else(Update::Failed)))
            .await;
    }

    async fn keep(&self, transfer: Transfer, is_here: bool) -> Result<Update, Failure> {
        let store = self.shards.store.clone();
        let kept = async {
            if !is_here {
                return self.rewriter.rebuild(transfer.shard, Some(transfer.id)).await;
            }
            let shard = blocking(move || store.make_own(transfer.shard)).await?;
            let linger = Duration::from_secs_f64(transfer.len as f64 / FASTEST_RADIO.0);
            Ok(self.writer.hold_within(shard, linger).wait().await?)
        };
        kept.await.map(|()| Update::Stored).map_err(|error: WriteError| {
            log::warn!("can't keep a shard of stripe {}: {error}", transfer.shard.stripe);
            Failure::Refused
        })
    }
}
