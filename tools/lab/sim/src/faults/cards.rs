//! Cards that fill up, vanish or go back in time, restarts, and what must hold through those.

use caravan_core::{ShardId, Slot};

use super::safety::list;
use super::{BrokenInvariant, FaultRun};
use crate::fleet::is_repacked;

impl FaultRun {
    pub(super) fn set_capacity(&mut self, rover: usize, bytes: u64) {
        self.fleet.set_capacity(rover, bytes);
        // What a card has already taken may stay.
        self.ceilings[rover] = bytes.max(self.fleet.card(rover).taken());
    }

    /// No card may grow past its capacity, except on the way to freeing room: by a shard that it
    /// cuts from its own whole copy, or by a pack that it rewrites.
    pub(super) fn check_capacities(&self) -> Result<(), BrokenInvariant> {
        for (rover, &ceiling) in self.ceilings.iter().enumerate() {
            let card = self.fleet.card(rover);
            let passing_bytes = |shard: ShardId| {
                let stripe = card.label(shard)?;
                let is_own_pack = is_repacked(stripe) && stripe.origin == self.fleet.id(rover);
                let whole = card.label(ShardId { slot: Slot::WHOLE, ..shard });
                let is_cut = whole.is_some() && shard.slot != Slot::WHOLE;
                (is_cut || is_own_pack).then(|| shard.slot.len(stripe.len))
            };
            let used = card.used();
            if used > ceiling
                && used - card.shards().filter_map(passing_bytes).sum::<u64>() > ceiling
            {
                return Err(BrokenInvariant::OverCapacity { rover, used, ceiling });
            }
        }
        Ok(())
    }

    /// Restarts a rover in good order, and checks that no file looks safer for it.
    pub(super) fn reboot(&mut self, rover: usize) -> Result<(), BrokenInvariant> {
        let before = list(&self.fleet, rover);
        self.fleet.shut_down(rover);
        self.fleet.start(rover);
        let mut pairs = before.into_iter().zip(list(&self.fleet, rover));
        match pairs.find(|((_, before), (_, after))| after > before) {
            Some(((file, _), _)) if !self.fleet.is_old_release(rover) => {
                let (version, name) = (file.identity, file.version.name);
                Err(BrokenInvariant::SaferAfterRestart { rover, version, name })
            }
            _ => Ok(()),
        }
    }

    /// Makes an image of a rover's card if there is none, and otherwise writes the image back.
    pub(super) fn image_or_restore(&mut self, rover: usize) {
        let was_on = self.fleet.rover(rover).is_some();
        self.fleet.shut_down(rover);
        self.checker.grounds.observe(&mut self.fleet);
        match self.images[rover].take() {
            None => self.images[rover] = Some(self.fleet.card(rover).clone()),
            Some(image) => {
                self.history.push(format!("            r{rover} is restored from its image"));
                let capacity = self.fleet.card(rover).capacity;
                self.checker.on_restore(&self.fleet, rover);
                self.fleet.restore_card(rover, image);
                self.set_capacity(rover, capacity);
                self.sharing.iter_mut().for_each(|sharing| sharing.has_lost_history = true);
            }
        }
        if was_on {
            self.fleet.start(rover);
        }
    }

    pub(super) fn destroy(&mut self, rover: usize) {
        self.checker.record_loss(&self.fleet, rover);
        self.checker.destroyed.insert(rover);
        self.fleet.stop(rover);
    }

    pub(super) fn unplug_card(&mut self, rover: usize) {
        self.checker.record_loss(&self.fleet, rover);
        self.checker.destroyed.insert(rover);
        self.fleet.unplug_card(rover);
    }

    /// Restarts a rover that has lost its card, if there is one, with the card back in place.
    pub(super) fn replug_card(&mut self) {
        if let Some(rover) = self.fleet.rovers().find(|&it| self.fleet.card(it).is_gone) {
            self.history.push(format!("            r{rover} has its card back"));
            self.fleet.stop(rover);
            self.fleet.start(rover);
            self.checker.destroyed.remove(&rover);
            self.checker.grounds.expect_news_from(rover);
        }
    }
}
