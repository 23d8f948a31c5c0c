//! States in which a fleet may be left for a long time, and what it must do in each.

use std::collections::BTreeMap;
use std::time::Duration;

use caravan_core::{Holders, ShardId, Slot, StripeId};
use rand::Rng;
use rand::seq::{IndexedRandom, SliceRandom};

use super::truth::{fewest_fatal_losses, sound_shards};
use super::{BrokenInvariant, FaultRun, GRACE};
use crate::fleet::number;

/// A rover that could repair may first wait for each of the others in turn, and nothing moves meanwhile.
const TAKEOVERS: Duration = Duration::from_secs(150);

impl FaultRun {
    /// Leaves the fleet as a star or a chain, or with a full card. It must go quiet, and repair
    /// whatever any one rover can.
    pub(super) fn check_hindered(&mut self, survivors: &[usize]) -> Result<(), BrokenInvariant> {
        let mut order = survivors.to_vec();
        order.shuffle(&mut self.rng);
        let shape =
            *["star", "star", "chain", "mesh"].choose(&mut self.rng).expect("there are some");
        match shape {
            "star" => self.fleet.world.star(order[0]),
            "chain" => self.fleet.world.chain(&order),
            _ => {}
        }
        let full = (shape == "mesh" || self.rng.random_bool(0.4)).then_some(order[0]);
        full.into_iter().for_each(|rover| self.set_capacity(rover, 0));
        self.history.push(format!("it is left as a {shape} of {order:?}, with {full:?} full"));
        self.settle(survivors)?;
        if self.check_repaired(survivors, full).is_ok() {
            return Ok(());
        }
        self.pass(TAKEOVERS)?;
        self.run_until_quiet(survivors)?;
        self.check_repaired(survivors, full)
    }

    fn check_repaired(
        &self,
        survivors: &[usize],
        full: Option<usize>,
    ) -> Result<(), BrokenInvariant> {
        let fleet = &self.fleet;
        for &observer in survivors {
            let peers = fleet.rover(observer).map(|it| it.peers(fleet.clock(observer)));
            let shows_room = |rover| {
                let mut peers = peers.iter().flatten();
                peers.any(|peer| peer.rover == fleet.id(rover) && peer.in_reach && peer.free > 0)
            };
            if let Some(rover) = full.filter(|&rover| shows_room(rover)) {
                return Err(BrokenInvariant::FullWithRoom { observer, rover });
            }
            let near = || survivors.iter().copied().filter(|&it| fleet.world.joins(observer, it));
            let with_room = near().filter(|&it| Some(it) != full).count();
            for (stripe, target) in self.unshared_stripes(observer) {
                // A whole copy is spread by its holder. A full rover doesn't pass it on.
                let has_whole = fleet.holders(stripe).rovers_with(Slot::WHOLE).next().is_some();
                let is_cut_off = has_whole && full == Some(observer);
                // A rover that holds none of a stripe looks at it only when a holder is lost.
                let holders = Vec::from_iter(fleet.holders(stripe).iter().map(|it| number(it.0)));
                let is_unwatched = !fleet
                    .card(observer)
                    .slots(stripe)
                    .any(|slot| fleet.card(observer).is_sound(ShardId { stripe, slot }))
                    && holders.iter().all(|it| survivors.contains(it));
                let possible =
                    if is_cut_off || is_unwatched { 0 } else { with_room.min(target + 1) };
                let fatal =
                    fewest_fatal_losses(&sound_shards(fleet, stripe, survivors.iter().copied()));
                if fatal < possible && fewest_fatal_losses(&sound_shards(fleet, stripe, near())) > 0
                {
                    return Err(BrokenInvariant::CouldRepair { observer, stripe, fatal, possible });
                }
            }
        }
        Ok(())
    }

    /// Switches a settled fleet off, and on again one rover at a time. No shard may be copied.
    pub(super) fn check_morning(&mut self, survivors: &[usize]) -> Result<(), BrokenInvariant> {
        self.history.push("the fleet is switched off, and on one rover at a time".to_owned());
        let before = self.layouts(survivors[0]);
        survivors.iter().for_each(|&rover| self.fleet.shut_down(rover));
        self.pass(Duration::from_secs(3600))?;
        for &rover in survivors {
            self.fleet.start(rover);
            self.pass(GRACE * 3 / 4 / survivors.len() as u32)?;
            let has_gained = |(stripe, on): &(&StripeId, &Holders)| {
                self.fleet.holders(**stripe).iter().any(|(rover, slot)| !on.has(rover, slot))
            };
            if let Some((&stripe, _)) = before.iter().find(has_gained) {
                return Err(BrokenInvariant::MovedInTheMorning(stripe));
            }
        }
        Ok(())
    }

    /// Splits a settled fleet for longer than the grace period. Once it is together again, each
    /// stripe must have as wide a code as before, and no surplus.
    pub(super) fn check_reunion(&mut self, survivors: &[usize]) -> Result<(), BrokenInvariant> {
        let (mut before, sides) = (self.layouts(survivors[0]), self.rng.random());
        // The layout that is remembered may name a rover that has gone but was never forgotten.
        before.retain(|_, on| on.iter().all(|(rover, _)| survivors.contains(&number(rover))));
        self.history.push(format!("the fleet splits into {sides:08b}"));
        self.fleet.world.partition(sides);
        self.pass(GRACE * 2)?;
        self.history.push("the fleet is together again".to_owned());
        self.fleet.world.partition(0);
        self.run_until_quiet(survivors)?;
        let width = |holders: &Holders| holders.code().map(|code| code.data());
        match before.iter().find(|(it, on)| width(&self.fleet.holders(**it)) < width(on)) {
            Some((&stripe, _)) => Err(BrokenInvariant::StaysNarrow(stripe)),
            None => self.check_settled(survivors),
        }
    }

    fn layouts(&self, observer: usize) -> BTreeMap<StripeId, Holders> {
        self.unshared_stripes(observer).map(|(it, _)| (it, self.fleet.holders(it))).collect()
    }

    /// The stripes of the files that don't follow their readers, each with the losses it should survive.
    fn unshared_stripes(&self, observer: usize) -> impl Iterator<Item = (StripeId, usize)> {
        let catalog = self.fleet.catalog(observer);
        let mut files = catalog.files(b"", None, usize::MAX).expect("memory doesn't fail");
        files.retain(|it| catalog.shared(&it.version.name).expect("memory doesn't fail").is_none());
        let stripes = Vec::from_iter(files.iter().flat_map(|file| file.stripe_ids()));
        stripes.into_iter().filter_map(move |stripe| {
            let state = catalog.stripe(stripe).expect("memory doesn't fail")?;
            Some((stripe, state.code.parity().into()))
        })
    }
}
