//! Writes one shard, from plain bytes or from sealed blocks.

use std::io;
use std::sync::Arc;

use caravan_core::{ShardId, Stripe};

use super::{
    MAGIC, SEALED_BLOCK, ShardDir, check, encode_label, plain_len, read_sealed, seal, sealed_len,
};
use crate::card::CardFile;
use crate::codec::BLOCK;

/// Blocks are gathered to this many bytes, because cards are slow at small writes.
const BATCH: usize = 8 * SEALED_BLOCK;

/// Why a shard couldn't be written.
#[derive(Debug, thiserror::Error)]
pub enum WriteError {
    /// The capacity is used up, or the card is down to its reserve.
    #[error("there is no room left for shards")]
    Full,
    /// The same shard is being written already.
    #[error("the shard is being written already")]
    Busy,
    /// The card failed, or the bytes were damaged on the way.
    #[error(transparent)]
    Io(io::Error),
}

impl From<io::Error> for WriteError {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::StorageFull { Self::Full } else { Self::Io(error) }
    }
}

/// A shard being written. If it is dropped, a shard from a peer can be resumed.
pub struct ShardWriter {
    claim: Claim,
    file: CardFile,
    /// The bytes of the shard that it has been given, `pending` included.
    len: u64,
    /// The file's size.
    size: u64,
    /// What isn't in the file yet: sealed blocks, and then the start of the next.
    pending: Vec<u8>,
    ignores_limits: bool,
}

/// A shard that is safely on disk, for [`Store::hold`](crate::Store::hold).
pub struct Synced {
    claim: Claim,
    pub(crate) stripe: Stripe,
}

struct Claim {
    shard_dir: Arc<ShardDir>,
    shard: ShardId,
    resumable: bool,
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.shard_dir.unclaim(self.shard, self.resumable);
    }
}

impl Synced {
    /// The stripe that it is a shard of.
    pub fn stripe(&self) -> &Stripe {
        &self.stripe
    }

    pub(crate) fn id(&self) -> ShardId {
        self.claim.shard
    }
}

impl ShardWriter {
    /// Opens the shard's partial file, keeping the full blocks that pass their check if `resumable`.
    pub(crate) fn open(
        shard_dir: Arc<ShardDir>,
        shard: ShardId,
        resumable: bool,
    ) -> Result<Self, WriteError> {
        if !shard_dir.claim(shard) {
            return Err(WriteError::Busy);
        }
        let claim = Claim { shard_dir, shard, resumable };
        let file = claim.shard_dir.open_partial(shard)?;
        let found = file.len()?;
        // The first part was never synced, so a power cut may have left anything in it.
        let is_sound = |&number: &u64| {
            let sealed = read_sealed(file.reader(), u64::from(u32::MAX), number, 1);
            sealed.is_ok_and(|sealed| check(shard, number, &sealed).is_ok())
        };
        let sound = (0..found / SEALED_BLOCK as u64).take_while(is_sound).count() as u64;
        let len = sound * BLOCK as u64;
        let size = MAGIC.len() as u64 + sealed_len(len);
        file.set_len(size)?;
        claim.shard_dir.space.add(size);
        claim.shard_dir.space.subtract(found);
        file.write(0, MAGIC)?;
        Ok(Self { claim, file, len, size, pending: Vec::new(), ignores_limits: false })
    }

    /// Lets it go past the limits, for a shard that will free more room than it takes.
    pub(crate) fn ignoring_limits(self) -> Self {
        Self { ignores_limits: true, ..self }
    }

    /// Deletes what has been written.
    pub(crate) fn discard(mut self) {
        self.claim.resumable = false;
    }

    /// How many of the shard's bytes it has.
    pub fn received(&self) -> u64 {
        self.len
    }

    /// Checks and appends sealed blocks.
    pub fn write_sealed(&mut self, sealed: &[u8]) -> Result<(), WriteError> {
        check(self.claim.shard, self.len.div_ceil(BLOCK as u64), sealed)?;
        self.write_trusted(sealed)
    }

    /// Appends blocks that this process has only just sealed.
    pub(crate) fn write_trusted(&mut self, sealed: &[u8]) -> Result<(), WriteError> {
        self.append(sealed)?;
        self.len += plain_len(sealed.len() as u64);
        Ok(())
    }

    /// Appends plain bytes.
    pub fn write(&mut self, mut bytes: &[u8]) -> Result<(), WriteError> {
        self.pending.reserve_exact(BATCH.saturating_sub(self.pending.len()));
        while !bytes.is_empty() {
            let room = BLOCK - self.unsealed();
            let (now, later) = bytes.split_at(room.min(bytes.len()));
            self.pending.extend_from_slice(now);
            self.len += now.len() as u64;
            if now.len() == room {
                self.seal_block();
                if self.pending.len() >= BATCH {
                    self.flush()?;
                }
            }
            bytes = later;
        }
        Ok(())
    }

    /// Adds the label and syncs.
    pub fn finish(mut self, stripe: Stripe) -> Result<Synced, WriteError> {
        if self.unsealed() > 0 {
            self.seal_block();
        }
        let ShardId { stripe: id, slot } = self.claim.shard;
        let (len, size) = (slot.len(stripe.len), self.size + self.pending.len() as u64);
        if (id, self.len, size) != (stripe.id, len, MAGIC.len() as u64 + sealed_len(len)) {
            self.claim.resumable = false;
            return Err(
                super::damaged(format!("a shard of stripe {id} has the wrong length")).into()
            );
        }
        self.pending.extend(encode_label(&stripe, slot)?);
        self.flush()?;
        self.file.sync()?;
        Ok(Synced { claim: self.claim, stripe })
    }

    /// How much of the next block is pending.
    fn unsealed(&self) -> usize {
        self.pending.len() % SEALED_BLOCK
    }

    fn seal_block(&mut self) {
        let (number, start) = ((self.len - 1) / BLOCK as u64, self.pending.len() - self.unsealed());
        seal(self.claim.shard, number, &mut self.pending, start);
    }

    fn flush(&mut self) -> Result<(), WriteError> {
        let pending = std::mem::take(&mut self.pending);
        let written = self.append(&pending);
        self.pending = pending;
        written.map(|()| self.pending.clear())
    }

    fn append(&mut self, bytes: &[u8]) -> Result<(), WriteError> {
        let (space, len) = (&self.claim.shard_dir.space, bytes.len() as u64);
        if self.ignores_limits {
            space.add(len);
        } else if !space.take(len) {
            return Err(WriteError::Full);
        }
        if let Err(error) = self.file.write(self.size, bytes) {
            // Part of the write may have landed, and the space used is counted by file sizes.
            space.subtract(len);
            self.file.set_len(self.size)?;
            return Err(error.into());
        }
        self.size += len;
        Ok(())
    }
}
