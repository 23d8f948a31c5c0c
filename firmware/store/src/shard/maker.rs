//! Reads a shard for sending, a few blocks at a time, coding it from the whole copy if need be.
//! Parity never touches the sender's card.

use std::fs::File;
use std::io;

use caravan_core::{ShardId, Slot, Stripe};

use super::{SEALED_BLOCK, ShardDir, blocks, check, read_sealed_into, seal, unseal};
use crate::codec::{BLOCK, Encoder};

const BLOCKS_AT_ONCE: u64 = 8;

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
    pub(crate) fn open(shard_dir: &ShardDir, shard: ShardId) -> io::Result<Self> {
        let source =
            if shard_dir.has(shard) { shard } else { ShardId { slot: Slot::WHOLE, ..shard } };
        let encoder = (source != shard).then(|| Encoder::new(shard.slot));
        Ok(Self {
            stripe: shard_dir.label(source)?,
            file: shard_dir.file(source)?,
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
        let end = self.len().div_ceil(BLOCK as u64);
        if self.next >= end {
            return Ok(None);
        }
        let numbers = self.next..end.min(self.next + BLOCKS_AT_ONCE);
        self.next = numbers.end;
        let mut sealed = Vec::with_capacity(numbers.clone().count() * SEALED_BLOCK);
        if let Some(encoder) = &self.encoder {
            let mut source = Vec::new();
            for row in numbers {
                let start = sealed.len();
                self.make_block(encoder, row, &mut source, &mut sealed)?;
                seal(self.shard, row, &mut sealed, start);
            }
        } else {
            read_sealed_into(&mut sealed, &self.file, self.len(), numbers.clone())?;
            // Damage is found here, so that the receiver isn't blamed for refusing it.
            check(self.shard, numbers.start, &sealed)?;
        }
        Ok(Some(sealed))
    }

    fn len(&self) -> u64 {
        self.shard.slot.len(self.stripe.len)
    }

    /// Appends the shard's block of `row` to `out`, by way of the buffer `source`.
    fn make_block(
        &self,
        encoder: &Encoder,
        row: u64,
        source: &mut Vec<u8>,
        out: &mut Vec<u8>,
    ) -> io::Result<()> {
        let (slot, whole) = (self.shard.slot, ShardId { slot: Slot::WHOLE, ..self.shard });
        let (data, index) = (u64::from(slot.data()), u64::from(slot.index()));
        let (first, end) = (row * data, (row + 1) * data);
        let mut read = |numbers| read_sealed_into(source, &self.file, self.stripe.len, numbers);
        if end * BLOCK as u64 > self.stripe.len {
            // The last row is cut more finely than the whole copy's blocks.
            read(first..end)?;
            encoder.encode(&unseal(whole, first, source)?, out);
        } else if index < data {
            read(first + index..first + index + 1)?;
            for block in blocks(whole, first + index, source) {
                out.extend_from_slice(block?);
            }
        } else {
            read(first..end)?;
            let pieces: Vec<_> = blocks(whole, first, source).collect::<io::Result<_>>()?;
            encoder.encode_pieces(pieces, BLOCK, out);
        }
        Ok(())
    }
}
