//! What can be done to a rover besides cutting its power, and bugs that can be planted in its driver.

use std::time::Duration;

use caravan_core::ShardId;
use caravan_policy::units::Time;

use super::{CardJob, Fleet, World};

/// A mistake for the fault simulation to catch, which shows that its checks can fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bug {
    /// A shard is acknowledged and claimed while a power cut would still lose it.
    AcknowledgeBeforeSync,
    /// Every request for a promise is answered with one, without asking the holder.
    DropBeforeConfirmed,
    /// A restart loses the deletes in the log.
    ForgetDelete,
}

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

    /// A shard has failed a check. Its holder will try to replace it.
    pub(super) fn on_damage_found(&mut self, index: usize, shard: ShardId) {
        self.edit(index, |editor| editor.mark_damaged(shard));
        self.queue_for_card(index, 0, CardJob::RepairShard(shard));
    }

    pub(super) fn is_known_damaged(&self, index: usize, shard: ShardId) -> bool {
        let damaged = self.catalog(index).damaged(shard.stripe).expect("memory doesn't fail");
        damaged.has(self.id(index), shard.slot)
    }
}
