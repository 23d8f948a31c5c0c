//! Shards that their holders can no longer vouch for.
//!
//! A holder withdraws its claim to a damaged shard, which every release understands, and so the
//! shard stops counting everywhere. It also records that the shard exists, because most of its
//! blocks are still sound and a read may need them.

use std::collections::BTreeSet;
use std::io;

use serde::{Deserialize, Serialize};

use super::{Catalog, Editor, Entry, Holding, Tables, TablesMut, rows};
use crate::{Extension, Holders, Kind, Presence, ShardId, Slot, StripeId};

/// The fact that a rover has these damaged shards of a stripe, and no others.
#[derive(Serialize, Deserialize)]
pub(super) struct Damaged(pub StripeId, pub Holding);

impl Kind for Damaged {
    const KIND: u32 = 67;
}

/// A message from a rover whose card has gone, and which therefore can't record that itself. The
/// receiver [declares it lost](Editor::forget), and the sender undoes that once it can write again.
#[derive(Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CardGone;

impl Kind for CardGone {
    const KIND: u32 = 68;
}

impl<T: Tables> Catalog<'_, T> {
    /// The shards of a stripe that exist but are damaged. They are not among its holders.
    pub fn damaged(&self, stripe: StripeId) -> io::Result<Holders> {
        let Some(damaged) = rows::damaged(stripe).read(self.0)? else {
            return Ok(Holders::default());
        };
        let row = rows::stripe(stripe).read(self.0)?;
        let shards = damaged.iter().flat_map(|it| it.slots.iter().map(|&slot| (it.rover, slot)));
        let is_claimed =
            |&(rover, slot): &_| row.iter().any(|it| it.slots_of(rover).contains(&slot));
        Ok(shards.filter(|shard| !is_claimed(shard)).collect())
    }

    /// Whether any rover has a damaged shard.
    pub fn has_damage(&self) -> io::Result<bool> {
        Ok(rows::all_damaged().all(self.0)?.flatten().any(|it| !it.slots.is_empty()))
    }

    /// The damaged shards on this rover's own card.
    pub fn damaged_here(&self) -> io::Result<Vec<ShardId>> {
        Ok(rows::all_damaged_here().all(self.0)?.flatten().collect())
    }
}

impl<T: TablesMut> Editor<'_, T> {
    /// Records that a shard held here has failed its check, and returns whether that is news.
    pub fn mark_damaged(&mut self, ShardId { stripe, slot }: ShardId) -> io::Result<bool> {
        let mut sound = self.own_slots(stripe)?;
        let is_alive = self.catalog().stripe(stripe)?.is_some_and(|it| !it.dead);
        if !(is_alive && sound.remove(&slot)) {
            return Ok(false);
        }
        let damaged = self.own_damaged(stripe)?.into_iter().chain([slot]).collect();
        self.report_damaged(stripe, damaged)?;
        self.claim(stripe, sound).map(|()| true)
    }

    /// Deletes a damaged shard that is held here.
    pub fn discard(&mut self, shard: ShardId) -> io::Result<()> {
        if self.clear_damage(shard)? && !self.own_slots(shard.stripe)?.contains(&shard.slot) {
            self.released.push(shard);
        }
        Ok(())
    }

    /// Returns whether the shard was recorded as damaged.
    pub(super) fn clear_damage(&mut self, shard: ShardId) -> io::Result<bool> {
        let mut damaged = self.own_damaged(shard.stripe)?;
        let was_damaged = damaged.remove(&shard.slot);
        if was_damaged {
            self.report_damaged(shard.stripe, damaged)?;
        }
        Ok(was_damaged)
    }

    /// Deletes the damaged shards of stripes that are dead, or have a full set without them.
    pub(super) fn discard_damaged(&mut self, presence: &Presence) -> io::Result<()> {
        for shard in self.catalog().damaged_here()? {
            let stripe = self.catalog().stripe(shard.stripe)?.map(|it| it.without(&presence.lost));
            if stripe.is_some_and(|it| it.dead || it.retention().is_some() && it.is_safe()) {
                self.discard(shard)?;
            }
        }
        Ok(())
    }

    /// Takes an entry from a peer. If it is from a boot that this rover's restored card doesn't
    /// remember, the damaged shards on the card stay listed, or they would never be deleted.
    pub(super) fn learn_keeping_damaged(&mut self, entry: &Entry) -> io::Result<()> {
        let own = entry.fact.extension().and_then(|it| it.read::<Damaged>());
        let Some(Damaged(stripe, _)) = own.filter(|it| it.1.rover == self.author.rover) else {
            return self.learn(entry);
        };
        let on_card = self.own_damaged(stripe)?;
        self.learn(entry)?;
        let listed = self.own_damaged(stripe)?;
        if on_card.is_subset(&listed) {
            Ok(())
        } else {
            self.report_damaged(stripe, &on_card | &listed)
        }
    }

    pub(super) fn set_damaged(&mut self, Damaged(stripe, new): Damaged) -> io::Result<()> {
        let mut all = rows::damaged(stripe).read(self.tables)?.unwrap_or_default();
        if !new.clone().merge_into(&mut all) {
            return Ok(());
        }
        if new.rover == self.author.rover {
            let shards = Vec::from_iter(new.slots.iter().map(|&slot| ShardId { stripe, slot }));
            let key = rows::damaged_here(stripe);
            if shards.is_empty() {
                key.remove(self.tables)
            } else {
                key.write(self.tables, &shards)
            }?;
        }
        rows::damaged(stripe).write(self.tables, &all)
    }

    fn own_damaged(&self, stripe: StripeId) -> io::Result<BTreeSet<Slot>> {
        let shards = rows::damaged_here(stripe).read(self.tables)?.unwrap_or_default();
        Ok(shards.into_iter().map(|shard| shard.slot).collect())
    }

    fn report_damaged(&mut self, stripe: StripeId, slots: BTreeSet<Slot>) -> io::Result<()> {
        let earlier = rows::damaged(stripe).read(self.tables)?.unwrap_or_default();
        let holding = self.next_holding(&earlier, slots)?;
        self.record(Extension::new(&Damaged(stripe, holding)).into())
    }
}
