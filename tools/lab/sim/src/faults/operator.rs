//! An operator who pins shards and drains rovers during the faults, going by a stale catalog.

use caravan_core::{Holders, Pin, Purpose};
use rand::seq::IteratorRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::FaultRun;

/// One seed in two has one, with its own random number generator.
pub(super) fn draw(seed: u64) -> Option<Pcg64Mcg> {
    (seed % 2 == 1).then(|| Pcg64Mcg::seed_from_u64(seed.rotate_left(32)))
}

impl FaultRun {
    /// Now and then, has `rover` record a part of a plan. Nothing waits for the last part to end.
    pub(super) fn operate(&mut self, rover: usize) {
        let Self { fleet, history, operator: Some(rng), .. } = self else { return };
        let stripe = fleet.written.iter().map(|stripe| stripe.id).choose(rng);
        let stripe =
            stripe.and_then(|id| fleet.catalog(rover).stripe(id).expect("memory doesn't fail"));
        let Some(stripe) = stripe.filter(|_| fleet.rover(rover).is_some()) else { return };
        let mut others = fleet.rovers().map(|other| fleet.id(other)).choose_multiple(rng, 5);
        let (other, mut shards) = (others[0], stripe.holders.clone());
        let (Some((holder, slot)), Some(code)) =
            (stripe.holders.iter().choose(rng), stripe.code.narrowings().choose(rng))
        else {
            return;
        };
        match rng.random_range(0..20) {
            0 => return fleet.edit(rover, |editor| editor.drain(other, rng.random())),
            1 => shards.insert(other, slot),
            2 => shards.remove(holder, slot),
            3..6 => {
                shards.remove(holder, slot);
                shards.insert(other, slot);
            }
            6 => {
                others.truncate(code.rovers());
                shards = Holders::from_iter(
                    others.into_iter().zip(0..).map(|(rover, index)| (rover, code.slot(index))),
                );
            }
            _ => return,
        }
        history.push(format!("            r{rover} pins stripe {}", stripe.id));
        let pin = Pin::new(Purpose::Plan, shards, stripe.code.target());
        fleet.edit(rover, |editor| editor.pin(stripe.id, pin));
    }

    /// Hands everything back to the automatic policies, once the fleet has heard of it all.
    pub(super) fn release(&mut self, rover: usize) {
        let stripes = Vec::from_iter(self.fleet.written.iter().map(|stripe| stripe.id));
        self.fleet.edit(rover, |editor| {
            editor.catalog().drained()?.into_iter().try_for_each(|it| editor.drain(it, false))?;
            stripes.into_iter().try_for_each(|stripe| editor.unpin(stripe, Purpose::Plan))
        });
    }
}
