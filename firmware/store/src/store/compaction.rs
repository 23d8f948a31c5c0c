//! Replaces the log with a compacted one, and builds the index again so that its file shrinks too.
//!
//! The new log is synced before it takes the old one's name, and the index, whose positions are
//! those of the old log, is removed before that. A power cut therefore leaves one whole log.

use std::io;
use std::sync::Arc;

use caravan_core::catalog::Catalog;

use super::{Store, WriterState};
use crate::index::{Index, Snapshot};
use crate::log::{Log, NewLog};

/// Less than this isn't worth the writes.
const LEAST_GARBAGE: u64 = 64 << 10;

impl Store {
    /// Compacts the catalog if about half of its log is garbage, and returns whether it did.
    ///
    /// It does nothing on a card that is full or takes no writes, or while the catalog names a rover
    /// of an older release. Reads go on meanwhile, and changes wait.
    pub fn compact_if_due(&self) -> io::Result<bool> {
        self.compact_above(|log_len| LEAST_GARBAGE.max(log_len / 2))
    }

    /// `least_garbage` says how much new garbage a log of some length must have.
    pub(crate) fn compact_above(&self, least_garbage: fn(u64) -> u64) -> io::Result<bool> {
        let writing = &mut *self.writing.lock();
        let snapshot = self.valid_index(writing)?.snapshot()?;
        let (garbage, old_len) = (Catalog(&snapshot).garbage()?, writing.tail.end);
        if garbage.saturating_sub(writing.kept_garbage) < least_garbage(old_len)
            || self.fault().is_some()
            || self.shard_dir.space.above_reserve() < old_len
            || !Catalog(&snapshot).may_compact()?
        {
            return Ok(false);
        }
        // Whatever comes of this attempt, the next one waits for more garbage.
        writing.kept_garbage = garbage;
        let written = self.write_compacted(&snapshot);
        drop(snapshot);
        match written {
            Ok(new) if old_len.saturating_sub(new.len()) >= least_garbage(old_len) / 4 => {
                self.switch_to(new, writing)?;
                ::log::info!(
                    "compacted the catalog log from {old_len} to {} bytes",
                    writing.tail.end
                );
                Ok(true)
            }
            unused => unused.and(NewLog::discard(&self.folder.card)).map(|()| false),
        }
    }

    fn write_compacted(&self, snapshot: &Snapshot) -> io::Result<NewLog> {
        let mut new = NewLog::create(&self.folder.card)?;
        Catalog(snapshot).compact(self.author().rover, |entry| new.append(&entry))?;
        new.sync()?;
        Ok(new)
    }

    /// The old index shows the same files, so readers keep its open file until the new one is built.
    fn switch_to(&self, new: NewLog, writing: &mut WriterState) -> io::Result<()> {
        let card = &self.folder.card;
        Index::remove(card)?;
        let end = new.len();
        *self.log.lock() = Arc::new(new.install()?);
        (writing.tail.end, writing.checkpointed) = (end, Log::START);
        if let Err(error) = card.sync_folder(".") {
            // A power cut could bring the old log back, without anything added to the new one.
            card.freeze(&error);
        }
        let built = self.rebuild(writing).map(Arc::new);
        *self.index.lock() = built.as_ref().ok().cloned();
        let index = built?;
        writing.kept_garbage = Catalog(&index.snapshot()?).garbage()?;
        index.checkpoint(end)?;
        writing.checkpointed = end;
        Ok(())
    }
}
