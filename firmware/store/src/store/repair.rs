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
        let (snapshot, me) = (self.snapshot()?, self.author().rover);
        let (sound, damaged) =
            (Catalog(&snapshot).stripe(stripe)?, Catalog(&snapshot).damaged(stripe)?);
        let mut slots =
            sound.iter().flat_map(|it| it.holders.slots_of(me)).chain(damaged.slots_of(me));
        self.shard_dir.label(ShardId { stripe, slot: slots.next().ok_or(io::ErrorKind::NotFound)? })
    }

    /// A new pack for the files of `old` that aren't deleted, and where their bytes are in `old`.
    pub fn plan_repack(&self, old: &Stripe) -> io::Result<(Stripe, Vec<std::ops::Range<u64>>)> {
        Catalog(&self.snapshot()?).repack(old, self.new_bundle(), self.author().rover)
    }

    /// Starts the whole copy of a new pack. It may go past the limits, because it frees more room
    /// than it takes, and a full fleet needs that most.
    pub fn rewrite(&self, stripe: StripeId) -> Result<ShardWriter, WriteError> {
        Ok(self.create_shard(ShardId { stripe, slot: Slot::WHOLE })?.ignoring_limits())
    }

    /// Starts a shard that is rebuilt from others, to take the place of a lost or damaged one.
    pub fn remake(&self, shard: ShardId) -> Result<ShardWriter, WriteError> {
        self.create_shard(shard)
    }
}
