//! Reads a shard for sending, a few blocks at a time, coding it from the whole copy if need be.
//! Parity never touches the sender's card.

use std::fs::File;
use std::io;

use caravan_core::{ShardId, Slot, Stripe};

use super::{Shelf, blocks, read_sealed, seal, unseal};
use crate::codec::{BLOCK, Encoder};

const BLOCKS_AT_ONCE: u64 = 4;

/// Yields a shard's sealed blocks.
pub struct ShardMaker {
    file: File,
    stripe: Stripe,
    shard: ShardId,
    /// `None` if the file holds the very shard.
    encoder: Option<Encoder>,
    next: u64,
}

impl ShardMaker {
    pub(crate) fn open(shelf: &Shelf, shard: ShardId) -> io::Result<Self> {
        let source = if shelf.has(shard) { shard } else { ShardId { slot: Slot::WHOLE, ..shard } };
        let encoder = (source != shard).then(|| Encoder::new(shard.slot));
        Ok(Self {
            stripe: shelf.label(source)?,
            file: shelf.file(source)?,
            shard,
            encoder,
            next: 0,
        })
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
        let (first, len) = (self.next, self.shard.slot.len(self.stripe.len));
        let count = len.div_ceil(BLOCK as u64).saturating_sub(first).min(BLOCKS_AT_ONCE);
        self.next += count;
        let mut sealed = Vec::new();
        match &self.encoder {
            _ if count == 0 => return Ok(None),
            Some(encoder) => {
                for number in first..self.next {
                    seal(self.shard, number, &self.block(encoder, number)?, &mut sealed);
                }
            }
            None => {
                sealed = read_sealed(&self.file, len, first, count)?;
                // Damage is found here, so that the receiver isn't blamed for refusing it.
                blocks(self.shard, first, &sealed).try_for_each(|block| block.map(drop))?;
            }
        }
        Ok(Some(sealed))
    }

    fn block(&self, encoder: &Encoder, row: u64) -> io::Result<Vec<u8>> {
        let (slot, whole) = (self.shard.slot, ShardId { slot: Slot::WHOLE, ..self.shard });
        let read = |first, count| {
            unseal(whole, first, &read_sealed(&self.file, self.stripe.len, first, count)?)
        };
        let data = u64::from(slot.data());
        let row_is_full = (row + 1) * data * BLOCK as u64 <= self.stripe.len;
        if row_is_full && slot.index() < slot.data() {
            read(row * data + u64::from(slot.index()), 1)
        } else {
            Ok(encoder.encode(&read(row * data, data)?))
        }
    }
}
