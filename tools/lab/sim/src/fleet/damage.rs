//! Records the damaged shards that a rover finds, and replaces them, as the agent does.

use std::time::Duration;

use caravan_core::{BootId, ShardId};

use super::{CardJob, Fleet, SafetyBug, Task, World};

const RETRY: Duration = Duration::from_secs(20);

impl<W: World> Fleet<W> {
    /// A shard has failed a check on its holder.
    pub(super) fn on_damage_found(&mut self, index: usize, shard: ShardId) {
        let state = self.catalog(index).stripe(shard.stripe).expect("memory doesn't fail");
        let is_in_use = state.is_some_and(|it| !it.dead) && self.claims(index, shard);
        let card = &mut self.nodes[index].card;
        if card.is_gone || !is_in_use {
            return;
        }
        if card.label(shard).is_some() && card.found_damaged.insert(shard) {
            card.note_departure(shard);
        }
        let is_news = if self.is_old_release(index) || self.has_bug(SafetyBug::DamageKeptInMemory) {
            self.nodes[index].unrecorded.insert(shard)
        } else {
            self.edit(index, |editor| editor.mark_damaged(shard))
        };
        if is_news {
            self.queue_for_card(index, 0, CardJob::Mend);
        }
    }

    /// Mends now and then again, for as long as this boot lasts.
    pub(super) fn keep_mending(&mut self, index: usize, boot: BootId) {
        if self.boot(index) == Some(boot) {
            self.mend(index);
            self.queue.push(self.now + RETRY, Task::RetryMending(index, boot));
        }
    }

    /// Replaces each damaged shard that enough of its stripe is in reach for.
    pub(super) fn mend(&mut self, index: usize) {
        if self.card(index).is_gone {
            return;
        }
        let mut waiting = self.nodes[index].unrecorded.clone();
        waiting.extend(self.catalog(index).damaged_here().expect("memory doesn't fail"));
        waiting.into_iter().for_each(|shard| _ = self.mend_one(index, shard));
    }

    /// Whether a rover's catalog has it as a holder of `shard`.
    pub(super) fn claims(&self, index: usize, shard: ShardId) -> bool {
        let state = self.catalog(index).stripe(shard.stripe).expect("memory doesn't fail");
        state.is_some_and(|it| it.holders.has(self.id(index), shard.slot))
    }

    fn mend_one(&mut self, index: usize, shard: ShardId) -> Option<()> {
        let state = self.catalog(index).stripe(shard.stripe).expect("memory doesn't fail");
        let state = state.filter(|it| !it.dead)?;
        if self.nodes[index].unrecorded.contains(&shard) && !self.claims(index, shard) {
            return None;
        }
        if self.card(index).room() < shard.slot.len(state.len) {
            // On a full card it makes way for its replacement, if the stripe can do without it.
            if state.assess(&self.presence(index)?).in_reach.is_readable() {
                self.edit(index, |editor| editor.discard(shard));
            }
            return None;
        }
        let stripe = self.describe(index, shard.stripe)?;
        self.read(index, shard.stripe)?;
        self.nodes[index].unrecorded.remove(&shard);
        let changes = self.nodes[index].card.hold(&stripe, shard.slot);
        self.report(index, changes);
        Some(())
    }
}
