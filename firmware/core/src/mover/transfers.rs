//! The transfers in flight, and what they show of each link's bandwidth.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use caravan_policy::units::{BytesPerSec, Time};
use serde::{Deserialize, Serialize};

use crate::view::RoverView;
use crate::{RoverId, ShardId, Slot, StripeState, Transfer, TransferId, Update};

/// A link on which no transfer has moved for this long has stalled.
const LINK_STALL: Duration = Duration::from_secs(10);
/// One transfer may wait this long behind others, or for a slow card to sync.
const TRANSFER_STALL: Duration = Duration::from_secs(30);
/// Fewer bytes than this, in less time than that, measure latency and not bandwidth.
const FAIR_SAMPLE: (u64, Duration) = (64 << 10, Duration::from_millis(500));

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Transfers {
    running: BTreeMap<TransferId, Running>,
    meters: BTreeMap<RoverId, Meter>,
    metered_until: Time,
    started: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Running {
    transfer: Transfer,
    received: u64,
    moved: Time,
    /// When any transfer on the same link last moved.
    link_moved: Time,
    /// Whether its shard is rebuilt from others on the way, so that it waits for other links too.
    is_rebuilt: bool,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Meter {
    bytes: u64,
    busy: Duration,
    /// `busy`, shared out among the links that were busy together.
    airtime: Duration,
}

impl Running {
    fn is_on_air(&self) -> bool {
        self.transfer.address.is_some()
            && !self.is_rebuilt
            && self.received < self.transfer.len.max(1)
    }
}

impl Transfers {
    /// Starts a copy of one of `stripe`'s shards.
    pub fn copy(
        &mut self,
        view: RoverView<'_>,
        stripe: &StripeState,
        (to, slot): (RoverId, Slot),
        cap: Option<u64>,
    ) -> Transfer {
        let address = view.neighbours.get(to).map(|neighbour| neighbour.address);
        let (shard, len) = (ShardId { stripe: stripe.id, slot }, slot.len(stripe.len));
        self.started += 1;
        let transfer = Transfer { id: TransferId(self.started), shard, len, to, address, cap };
        self.start(view.now, transfer, !stripe.can_copy(view.me, slot));
        transfer
    }

    fn start(&mut self, now: Time, transfer: Transfer, is_rebuilt: bool) {
        self.meter(now);
        let running = Running { transfer, received: 0, moved: now, link_moved: now, is_rebuilt };
        self.running.insert(transfer.id, running);
    }

    /// Returns the transfer, unless it was over already.
    pub fn on_update(&mut self, now: Time, id: TransferId, update: Update) -> Option<Transfer> {
        self.meter(now);
        let running = self.running.get_mut(&id)?;
        let transfer = running.transfer;
        let (total, sent_now) = match update {
            Update::Accepted(total) => (total.min(transfer.len), false),
            Update::Received(total) => (total.min(transfer.len), true),
            Update::Stored | Update::AlreadyHeld | Update::Failed(_) => {
                self.forget(now, id);
                return Some(transfer);
            }
        };
        if sent_now
            && transfer.cap.is_none()
            && !running.is_rebuilt
            && let Some(meter) = self.meters.get_mut(&transfer.to)
        {
            meter.bytes += total.saturating_sub(running.received);
        }
        (running.received, running.moved) = (total, now);
        let same_link = self.running.values_mut().filter(|other| other.transfer.to == transfer.to);
        same_link.for_each(|other| other.link_moved = now);
        Some(transfer)
    }

    pub fn forget(&mut self, now: Time, id: TransferId) {
        self.meter(now);
        self.running.remove(&id);
    }

    /// Each transfer, with the bytes that have arrived.
    pub fn progress(&self) -> impl Iterator<Item = (Transfer, u64)> {
        self.running.values().map(|running| (running.transfer, running.received))
    }

    pub fn matching(&self, test: impl Fn(&Transfer) -> bool) -> Vec<TransferId> {
        self.progress()
            .filter(|(transfer, _)| test(transfer))
            .map(|(transfer, _)| transfer.id)
            .collect()
    }

    pub fn is_sending(&self, shard: ShardId, to: RoverId) -> bool {
        self.progress().any(|(transfer, _)| (transfer.shard, transfer.to) == (shard, to))
    }

    /// The bytes that have yet to reach `rover`.
    pub fn bytes_to(&self, rover: RoverId) -> u64 {
        let to_rover = self.progress().filter(|(transfer, _)| transfer.to == rover);
        to_rover.map(|(transfer, received)| transfer.len - received).sum()
    }

    pub fn busy_links(&self) -> usize {
        self.on_air().len()
    }

    pub fn stalled(&self, now: Time) -> Vec<TransferId> {
        let stalled = self.running.values().filter(|running| {
            now - running.moved > TRANSFER_STALL
                || (running.is_on_air() && now - running.link_moved > LINK_STALL)
        });
        stalled.map(|running| running.transfer.id).collect()
    }

    /// What each link would have carried with the radio to itself, since the last call.
    pub fn take_rates(&mut self, now: Time) -> Vec<(RoverId, BytesPerSec)> {
        self.meter(now);
        (std::mem::take(&mut self.meters).into_iter())
            .filter(|(_, meter)| meter.bytes >= FAIR_SAMPLE.0 || meter.busy >= FAIR_SAMPLE.1)
            .filter(|(_, meter)| !meter.airtime.is_zero())
            .map(|(rover, meter)| {
                (rover, BytesPerSec(meter.bytes as f64 / meter.airtime.as_secs_f64()))
            })
            .collect()
    }

    /// A capped transfer shows its cap and not its link, so it is left out of every measure.
    fn on_air(&self) -> BTreeSet<RoverId> {
        let uncapped = self.running.values().filter(|each| each.transfer.cap.is_none());
        uncapped.filter(|each| each.is_on_air()).map(|each| each.transfer.to).collect()
    }

    fn meter(&mut self, now: Time) {
        let span = now - std::mem::replace(&mut self.metered_until, now);
        let links = self.on_air();
        for &rover in &links {
            let meter = self.meters.entry(rover).or_default();
            meter.busy += span;
            meter.airtime += span / links.len() as u32;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{BundleId, StripeId};

    #[test]
    fn a_rate_leaves_out_resumed_bytes_and_the_airtime_of_other_links() {
        let at = |millis| Time::ZERO + Duration::from_millis(millis);
        let shard =
            ShardId { stripe: StripeId { bundle: BundleId(1), index: 0 }, slot: Slot::WHOLE };
        let address = Some(([127, 0, 0, 1], 1).into());
        let mut transfers = Transfers::default();
        for number in [1, 2] {
            let (id, to) = (TransferId(number), RoverId(number));
            let transfer = Transfer { id, shard, len: 9_000_000, to, address, cap: None };
            transfers.start(at(0), transfer, false);
        }

        let resumed = TransferId(1);
        transfers.on_update(at(0), resumed, Update::Accepted(5_000_000));
        transfers.on_update(at(1000), resumed, Update::Received(6_000_000));

        let rates = [(RoverId(1), BytesPerSec(2e6)), (RoverId(2), BytesPerSec(0.0))];
        assert_eq!(transfers.take_rates(at(1000)), rates);
        assert_eq!(transfers.stalled(at(10_500)), [TransferId(2)]);
    }
}
