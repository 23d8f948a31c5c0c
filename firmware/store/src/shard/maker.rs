//! Codes a whole copy into one shard, a few blocks at a time. Parity never touches the sender's card.

use std::fs::File;
use std::io;

use caravan_core::{ShardId, Slot, Stripe};

use super::{Shelf, read_sealed, seal, unseal};
use crate::codec::{BLOCK, Encoder};

const BLOCKS_AT_ONCE: u64 = 4;

/// Yields a shard's sealed blocks.
pub struct ShardMaker {
    whole: File,
    stripe: Stripe,
    shard: ShardId,
    encoder: Encoder,
    next: u64,
}

impl ShardMaker {
    pub(crate) fn open(shelf: &Shelf, shard: ShardId) -> io::Result<Self> {
        let whole = ShardId { slot: Slot::WHOLE, ..shard };
        let (stripe, encoder) = (shelf.label(whole)?, Encoder::new(shard.slot));
        Ok(Self { whole: shelf.file(whole)?, stripe, shard, encoder, next: 0 })
    }

    /// What the shard is a part of.
    pub fn stripe(&self) -> &Stripe {
        &self.stripe
    }

    /// Skips the bytes that the receiver has.
    pub fn resume_at(&mut self, received: u64) {
        self.next = received.div_ceil(BLOCK as u64);
    }

    /// The next few sealed blocks, or `None` after the last.
    pub fn next_blocks(&mut self) -> io::Result<Option<Vec<u8>>> {
        let ShardId { stripe, slot } = self.shard;
        let end = slot
            .len(self.stripe.len)
            .div_ceil(BLOCK as u64)
            .min(self.next.saturating_add(BLOCKS_AT_ONCE));
        let (mut sealed, mut block) = (Vec::new(), Vec::new());
        for number in self.next..end {
            let (data, whole) = (u64::from(slot.data()), ShardId { stripe, slot: Slot::WHOLE });
            let read = |first, count| {
                unseal(whole, first, &read_sealed(&self.whole, self.stripe.len, first, count)?)
            };
            let row_is_full = (number + 1) * data * BLOCK as u64 <= self.stripe.len;
            if row_is_full && slot.index() < slot.data() {
                block = read(number * data + u64::from(slot.index()), 1)?;
            } else {
                self.encoder.encode(&read(number * data, data)?, &mut block);
            }
            seal(self.shard, number, &block, &mut sealed);
        }
        self.next = self.next.max(end);
        Ok(Some(sealed).filter(|sealed| !sealed.is_empty()))
    }
}
