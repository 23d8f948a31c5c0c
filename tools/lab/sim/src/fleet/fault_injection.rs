//! What can be done to a rover besides cutting its power.

use std::time::Duration;

use caravan_core::ShardId;
use caravan_policy::units::Time;

use super::{Fleet, SimCard, World};

impl<W: World> Fleet<W> {
    /// Makes a rover's clock leap ahead, as after a suspend. The core never reads the date.
    pub fn jump_clock(&mut self, index: usize, by: Duration) {
        self.nodes[index].clock_lead += by;
        self.set_timer(index);
    }

    /// What a rover's own clock says.
    pub fn clock(&self, index: usize) -> Time {
        self.now + self.nodes[index].clock_lead
    }

    /// Changes how many bytes of shards a card takes, as when the robot fills it.
    pub fn set_capacity(&mut self, index: usize, bytes: u64) {
        self.nodes[index].card.capacity = bytes;
    }

    /// Flips bits in a shard. Nobody knows until it is read.
    pub fn corrupt(&mut self, index: usize, shard: ShardId) {
        self.nodes[index].card.damaged.insert(shard);
    }

    /// Has a rover that is on check all of its shards.
    pub fn scrub(&mut self, index: usize) {
        for shard in self.nodes[index].card.damaged.clone() {
            self.on_damage_found(index, shard);
        }
    }

    /// Declares a rover lost, through one that is on.
    pub fn forget(&mut self, index: usize, lost: usize) {
        let lost = self.id(lost);
        self.edit(index, |editor| editor.forget(lost, true));
    }

    /// Stops a rover in good order, so that its card loses nothing.
    pub fn shut_down(&mut self, index: usize) {
        self.nodes[index].card.sync();
        self.stop(index);
    }

    /// Has a rover's card drop off while the rover runs on. The card is back at the next start.
    pub fn unplug_card(&mut self, index: usize) {
        self.save_lost_rovers(index);
        let card = &mut self.nodes[index].card;
        let sound = Vec::from_iter(card.shards().filter(|&shard| card.seems_sound(shard)));
        sound.into_iter().for_each(|shard| card.note_departure(shard));
        card.is_gone = true;
        self.report_card_gone(index);
    }

    /// Overwrites the card of a rover that is off with an `image`: a clone of it from when it was off.
    pub fn restore_card(&mut self, index: usize, image: SimCard) {
        self.nodes[index].card = image;
    }

    /// Has a rover that is off run the first release from now on, or the present one.
    ///
    /// Only the driver differs: it records no damage, remembers no lost rovers, and neither sends nor
    /// takes a report that a card has gone.
    pub(crate) fn set_old_release(&mut self, index: usize, is_old: bool) {
        self.nodes[index].is_old_release = is_old;
    }

    pub(crate) fn is_old_release(&self, index: usize) -> bool {
        self.nodes[index].is_old_release
    }

    /// The shards that a card has deleted or found damaged, since this was last asked.
    pub(crate) fn take_departures(&mut self, index: usize) -> Vec<ShardId> {
        self.nodes[index].card.departures.replace(Vec::new()).unwrap_or_default()
    }
}
