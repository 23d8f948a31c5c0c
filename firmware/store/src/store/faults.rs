//! Keeps a store going when its index is damaged, or its card fills, fails or goes away.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Store, WriterState};
use crate::CardFault;
use crate::index::Index;
use crate::log::Log;

/// How long after a failed rebuild the next may start.
const REBUILD_PAUSE: Duration = Duration::from_secs(10);
/// A card with less than this above its reserve is reported as full.
const NEARLY_NOTHING: u64 = 1 << 20;

impl Store {
    /// While the index is being built, how far that has got in percent. It never waits.
    pub fn progress(&self) -> Option<u8> {
        *self.progress.lock()
    }

    /// What is wrong with the card, if anything.
    pub fn fault(&self) -> Option<CardFault> {
        let full = self.shard_dir.space.above_reserve() < NEARLY_NOTHING;
        self.folder
            .card
            .fault()
            .or_else(|| full.then(|| CardFault::Full(self.folder.path().into())))
    }

    /// Takes up writing again if the card now allows it. Call it every second or so; on a sound
    /// card it writes nothing.
    pub fn resume_writing(&self) -> io::Result<()> {
        let writing = &mut *self.writing.lock();
        let (index, card) = (self.valid_index(writing)?, &self.folder.card);
        if card.recover().is_err() || card.fault().is_some() {
            return Ok(());
        }
        // A transaction that failed may have been unable to take its entries back.
        self.log().truncate(writing.tail.end)?;
        index.write_back(card.measure().1 / 2)
    }

    /// Whether this run can't write again, though a new one could: the card takes writes after a
    /// start without them, or the path leads to a data folder other than the one that is open.
    pub fn wants_reopening(&self) -> bool {
        self.folder.card.is_worth_reopening()
    }

    pub(super) fn index(&self) -> io::Result<Arc<Index>> {
        self.current_index().map_or_else(|| self.valid_index(&mut self.writing.lock()), Ok)
    }

    /// The index, loaded or rebuilt first if need be.
    pub(super) fn valid_index(&self, writing: &mut WriterState) -> io::Result<Arc<Index>> {
        if let Some(index) = self.current_index() {
            return Ok(index);
        }
        if writing.failure.as_ref().is_none_or(|(when, _)| when.elapsed() >= REBUILD_PAUSE) {
            *self.progress.lock() = Some(0);
            *self.index.lock() = None;
            let built = if writing.started {
                ::log::warn!("rebuilding the index from the log");
                self.rebuild(writing)
            } else {
                self.start(writing, true)
            };
            writing.failure = built.as_ref().err().map(|error| (Instant::now(), error.to_string()));
            *self.index.lock() = built.ok().map(Arc::new);
            *self.progress.lock() = None;
        }
        let why = writing.failure.as_ref().map_or("", |(_, why)| why);
        let failed = || io::Error::other(format!("can't build the index: {why}"));
        self.index.lock().clone().ok_or_else(failed)
    }

    fn current_index(&self) -> Option<Arc<Index>> {
        self.index.lock().clone().filter(|index| !index.is_damaged())
    }

    pub(super) fn rebuild(&self, writing: &mut WriterState) -> io::Result<Index> {
        let index = Index::create(&self.folder.card, &self.log(), self.author().rover)?;
        let (tail, _) = self.catch_up(&index, Log::START, writing.tail.end)?;
        writing.checkpointed = Log::START;
        if tail.entries != writing.tail.entries {
            // Peers may have the lost entries, so their places in this run's journal can't be used
            // again. A new start has a new journal, and repairs the log.
            self.folder.card.freeze(&io::Error::other("its catalog log is damaged"));
        }
        Ok(index)
    }
}
