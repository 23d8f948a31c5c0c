//! What scrubbing, repair and repacking need of the store.

use std::io;

use caravan_core::catalog::{Catalog, Changes};
use caravan_core::{RoverId, ShardId, Slot, Stripe, StripeId};

use super::Store;
use crate::shard::is_damage;
use crate::{ShardMaker, ShardWriter, Synced, WriteError};

impl Store {
    /// Reads a whole shard, and returns whether its label and every block pass their checks.
    ///
    /// An error says nothing of the shard, only that it couldn't be checked now.
    pub fn is_sound(&self, shard: ShardId) -> io::Result<bool> {
        let read = || {
            self.shard_dir.label(shard)?;
            let mut maker = ShardMaker::open(&self.shard_dir, shard)?;
            while maker.next_blocks()?.is_some() {}
            io::Result::Ok(())
        };
        let checked = read();
        // A shard that is out of reach with its whole folder isn't damaged.
        self.folder.card.check_in_place()?;
        match checked {
            Ok(()) => Ok(true),
            Err(error) if is_damage(&error) => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Takes a whole copy in place of the shard in the `damaged` slot of the same stripe.
    pub fn replace(&self, damaged: Slot, whole: Synced) -> io::Result<Changes> {
        self.shard_dir.install(std::slice::from_ref(&whole))?;
        Ok(self.edit(|editor| editor.replace(&whole.stripe, damaged))?.1)
    }

    /// Declares a rover lost.
    pub fn forget(&self, rover: RoverId) -> io::Result<Changes> {
        Ok(self.edit(|editor| editor.forget(rover, true))?.1)
    }

    /// What a stripe is, from the label of a shard of it that is held here.
    pub fn describe(&self, stripe: StripeId) -> io::Result<Stripe> {
        let state = Catalog(&self.snapshot()?).stripe(stripe)?.ok_or(io::ErrorKind::NotFound)?;
        let slot =
            state.holders.slots_of(self.author().rover).next().ok_or(io::ErrorKind::NotFound)?;
        self.shard_dir.label(ShardId { stripe, slot })
    }

    /// A new pack for the files of `old` that aren't deleted, and where their bytes are in `old`.
    pub fn plan_repack(&self, old: &Stripe) -> io::Result<(Stripe, Vec<std::ops::Range<u64>>)> {
        Catalog(&self.snapshot()?).repack(old, self.new_bundle(), self.author().rover)
    }

    /// Starts a whole copy that is only a step towards shards. It may go past the limits, because a
    /// fleet that is nearly full needs repairing and repacking as much as any.
    pub fn rewrite(&self, stripe: StripeId) -> Result<ShardWriter, WriteError> {
        self.remake(ShardId { stripe, slot: Slot::WHOLE })
    }

    /// Starts a shard to take the place of a damaged one. It may go past the limits too.
    pub fn remake(&self, shard: ShardId) -> Result<ShardWriter, WriteError> {
        Ok(self.create_shard(shard)?.ignoring_limits())
    }
}
