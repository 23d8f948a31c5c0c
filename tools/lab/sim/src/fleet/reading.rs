//! Reads of whole stripes, for a repair or a repack. They take time, but no turns from other flows.

use std::cmp::Reverse;
use std::time::Duration;

use caravan_core::{BundleId, Holders, ShardId, Stripe, StripeId, choose_sources};
use rand::Rng;

use super::{CardJob, Fleet, World, number};

impl<W: World> Fleet<W> {
    /// Reads a stripe through a rover as the agent would, and returns how long that takes.
    pub fn read(&mut self, index: usize, stripe: StripeId) -> Option<Duration> {
        let mut found = Vec::new();
        let takes = self.read_noting_damage(index, stripe, &mut found);
        found.into_iter().for_each(|(holder, shard)| self.on_damage_found(holder, shard));
        takes
    }

    /// A stripe's label. A rover with no shard of its own gets it from a peer.
    pub(super) fn describe(&self, index: usize, stripe: StripeId) -> Option<Stripe> {
        let written = || self.written.iter().find(|it| it.id == stripe);
        self.card(index).any_label(stripe).or_else(written).cloned()
    }

    /// Adds the damaged shards that it passes over to `found`.
    fn read_noting_damage(
        &mut self,
        index: usize,
        stripe: StripeId,
        found: &mut Vec<(usize, ShardId)>,
    ) -> Option<Duration> {
        let state = self.catalog(index).stripe(stripe).expect("memory doesn't fail")?;
        let others = self.rovers().filter(|&other| other != index);
        let mut near: Vec<_> = others.filter(|&other| self.is_linked(index, other)).collect();
        near.sort_by_cached_key(|&other| {
            Reverse(self.world.bandwidth(self.now, other, index).0 as u64)
        });
        let order: Vec<_> = [index].into_iter().chain(near).map(|rover| self.id(rover)).collect();
        let mut holders = state.holders;
        loop {
            let sources = choose_sources(&holders, &order).ok()?;
            let is_bad =
                |&(rover, slot): &_| !self.card(number(rover)).is_sound(ShardId { stripe, slot });
            if let Some(bad @ (rover, slot)) = sources.iter().copied().find(is_bad) {
                found.push((number(rover), ShardId { stripe, slot }));
                holders = holders.iter().filter(|&shard| shard != bad).collect::<Holders>();
                continue;
            }
            let mut airtime = Duration::ZERO;
            for (from, slot) in sources.into_iter().filter(|&(rover, _)| number(rover) != index) {
                let (len, bandwidth) =
                    (slot.len(state.len), self.world.bandwidth(self.now, number(from), index));
                airtime += Duration::from_secs_f64(len as f64 / bandwidth.0);
                self.traffic.shards += len;
            }
            self.traffic.shard_airtime += airtime;
            return Some(airtime);
        }
    }

    pub(super) fn repack(&mut self, index: usize, bundle: BundleId) {
        let stripe = StripeId { bundle, index: 0 };
        let Some(old) = self.card(index).any_label(stripe).cloned() else { return };
        if self.read(index, stripe).is_some() {
            let bundle = BundleId(self.rng.random());
            let (new, _) = self
                .catalog(index)
                .repack(&old, bundle, self.id(index))
                .expect("memory doesn't fail");
            if !new.files.is_empty() {
                self.queue_for_card(index, new.len, CardJob::Ingest(new));
            }
        }
    }
}
