//! Opens a data folder, and brings the log, the index and the shards back in step after a crash.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::{fs, io};

use caravan_core::catalog::{Author, Catalog, Fact};
use caravan_core::{BundleId, ShardId};
use parking_lot::Mutex;

use super::{Store, UNFINISHED, WriterState};
use crate::index::{Index, LogTail};
use crate::log::{Log, NewLog};
use crate::shard::ShardDir;
use crate::{Folder, Limits, OpenError};

/// One transaction of the catch-up takes about this much of the log.
const CATCH_UP_BYTES: u64 = 1 << 20;
const BATCH: usize = 256;

impl Store {
    /// Opens the store in `folder`, at once. The first use of the catalog loads it, which takes
    /// long if the index must be rebuilt: see [`progress`](Self::progress).
    pub fn open(folder: Folder, author: Author, limits: Limits) -> Result<Self, OpenError> {
        let card = folder.card.clone();
        let failed = |error| OpenError::Io(card.path().to_owned(), error);
        let log = Arc::new(Log::open(&card)?);
        card.make_folder(UNFINISHED).map_err(failed)?;
        Ok(Self {
            shard_dir: Arc::new(ShardDir::open(&card, limits).map_err(failed)?),
            next_bundle: AtomicU64::new(author.boot.0),
            folder,
            author: Mutex::new(author),
            log: Mutex::new(log),
            index: Mutex::default(),
            writing: Mutex::default(),
            progress: Mutex::default(),
        })
    }

    /// Loads the catalog for the first time, trying the index on the card if it is `trusted`.
    pub(super) fn start(&self, writing: &mut WriterState, trusted: bool) -> io::Result<Index> {
        let (card, rover) = (&self.folder.card, self.author().rover);
        let found = trusted.then(|| Index::open(card, &self.log(), rover)).flatten();
        let reused = found.is_some();
        if !reused && self.log().len()? > Log::START {
            ::log::warn!(
                "the index is missing, damaged or out of date; rebuilding it from the log"
            );
        }
        let create = || io::Result::Ok((Index::create(card, &self.log(), rover)?, Log::START));
        let (index, covered) = found.map_or_else(create, Ok)?;
        let mut load = || {
            let (mut tail, orphaned) = self.catch_up(&index, covered, self.log().len()?)?;
            match self.reconcile(&index, &mut tail, orphaned, covered) {
                Err(refusal) if card.is_refusal(&refusal) => card.freeze(&refusal),
                reconciled => reconciled?,
            }
            let sizes = self.shard_dir.list()?.map(|listed| Ok(listed?.1));
            self.shard_dir.space.add(sizes.sum::<io::Result<_>>()?);
            *writing = WriterState {
                tail,
                checkpointed: tail.end,
                started: true,
                ..WriterState::default()
            };
            io::Result::Ok(())
        };
        match load() {
            Err(_) if reused && index.is_damaged() => self.start(writing, false),
            loaded => loaded.map(|()| index),
        }
    }

    /// Indexes the log from `position` to `limit`. Returns where its last sound entry ends, and the
    /// facts that damage has cut off from their journals.
    pub(super) fn catch_up(
        &self,
        index: &Index,
        mut position: u64,
        limit: u64,
    ) -> io::Result<(LogTail, Vec<Fact>)> {
        let (log, mut orphaned, mut more) = (self.log(), Vec::new(), true);
        while more {
            self.report_progress((position * 99 / limit.max(position)) as u8);
            let pause_at = position + CATCH_UP_BYTES;
            self.edit_in(index, &mut LogTail::default(), |editor| {
                while more && position < pause_at {
                    let next = log.reader().next(position)?.filter(|next| next.2 <= limit);
                    more = next.is_some();
                    let Some((start, entry, end)) = next else { break };
                    if start > position {
                        ::log::warn!(
                            "skipping {} damaged bytes of the catalog log",
                            start - position
                        );
                    }
                    orphaned.extend(editor.reindex(entry, start)?);
                    position = end;
                }
                Ok(())
            })?;
        }
        self.report_progress(99);
        let entries = Catalog(&index.snapshot()?).heads()?.iter().map(|head| head.seq).sum();
        Ok((LogTail { end: position, entries }, orphaned))
    }

    /// Compaction reports none, since readers have the old index meanwhile.
    fn report_progress(&self, percent: u8) {
        if let Some(progress) = &mut *self.progress.lock() {
            *progress = percent;
        }
    }

    /// Brings the log in step with the shards on the card. No other part of a start has to write.
    fn reconcile(
        &self,
        index: &Index,
        tail: &mut LogTail,
        orphaned: Vec<Fact>,
        covered: u64,
    ) -> io::Result<()> {
        self.log().truncate(tail.end)?;
        NewLog::discard(&self.folder.card)?;
        if covered == Log::START && tail.end > covered {
            // The last run may have been killed while it compacted, before the log's name was synced.
            self.folder.card.sync_folder(".")?;
        }
        self.edit_in(index, tail, |editor| {
            orphaned.into_iter().try_for_each(|fact| editor.record(fact))?;
            editor.name_rover(false)
        })?;
        self.claim_found_shards(index, tail)?;
        self.edit_in(index, tail, |editor| editor.announce_release())?;
        self.release_missing_shards(index, tail)?;
        self.abandon_unfinished_puts(index, tail)?;
        if tail.end != covered {
            index.checkpoint(tail.end)?;
        }
        self.folder.card.recover()
    }

    /// Claims the shards that the catalog doesn't show here.
    fn claim_found_shards(&self, index: &Index, tail: &mut LogTail) -> io::Result<()> {
        let (snapshot, me, mut found) = (index.snapshot()?, self.author().rover, Vec::new());
        for listed in self.shard_dir.list()? {
            let (shard, _) = listed?;
            let known = Catalog(&snapshot).stripe(shard.stripe)?;
            if known.is_none_or(|known| !known.holders.has(me, shard.slot))
                && !Catalog(&snapshot).damaged(shard.stripe)?.has(me, shard.slot)
            {
                found.push(shard);
            }
        }
        for batch in found.chunks(BATCH) {
            // The last run may have been killed before it had synced their folder.
            self.shard_dir.install(&[])?;
            self.edit_in(index, tail, |editor| {
                batch.iter().try_for_each(|&shard| match self.shard_dir.label(shard) {
                    Ok(stripe) => editor.hold(&stripe, shard.slot),
                    Err(error) => {
                        ::log::warn!(
                            "leaving a shard of stripe {} unclaimed: {error}",
                            shard.stripe
                        );
                        Ok(())
                    }
                })
            })?;
        }
        Ok(())
    }

    fn release_missing_shards(&self, index: &Index, tail: &mut LogTail) -> io::Result<()> {
        let mut after = None;
        loop {
            let claims = Catalog(&index.snapshot()?).claims(self.author().rover, after, BATCH)?;
            let Some(&(last, _)) = claims.last() else { return Ok(()) };
            after = Some(last);
            let claimed = (claims.iter()).flat_map(|(stripe, slots)| {
                slots.iter().map(|&slot| ShardId { stripe: *stripe, slot })
            });
            let missing: Vec<_> = claimed.filter(|&shard| !self.shard_dir.has(shard)).collect();
            if !missing.is_empty() {
                ::log::warn!("{} shards have gone from the data folder", missing.len());
                self.edit_in(index, tail, |editor| {
                    missing.iter().try_for_each(|gone| editor.release(gone.stripe, &[gone.slot]))
                })?;
            }
        }
    }

    fn abandon_unfinished_puts(&self, index: &Index, tail: &mut LogTail) -> io::Result<()> {
        for mark in fs::read_dir(self.folder.path().join(UNFINISHED))? {
            if let Ok(bundle) = u64::from_str_radix(&mark?.file_name().to_string_lossy(), 16) {
                self.edit_in(index, tail, |editor| editor.abandon(BundleId(bundle)))?;
                self.close_bundle(BundleId(bundle));
            }
        }
        Ok(())
    }
}
