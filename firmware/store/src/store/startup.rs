//! Opens a data folder, and mends whatever the last run's end left out of step.

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};
use std::{fs, io};

use caravan_core::catalog::{Author, Catalog, Fact};
use caravan_core::{BundleId, ShardId};

use super::{Store, UNFINISHED, Writing, lock};
use crate::card::is_refusal;
use crate::index::{Index, Tail};
use crate::log::Log;
use crate::shard::Shelf;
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
            shelf: Arc::new(Shelf::open(&card, limits).map_err(failed)?),
            next_bundle: AtomicU64::new(author.boot.0),
            folder,
            author: Mutex::new(author),
            log,
            index: Mutex::default(),
            writing: Mutex::default(),
            progress: Mutex::default(),
        })
    }

    /// Loads the catalog for the first time, trying the index on the card if it is `trusted`.
    pub(super) fn start(&self, writing: &mut Writing, trusted: bool) -> io::Result<Index> {
        let (card, rover) = (&self.folder.card, self.author().rover);
        let found = trusted.then(|| Index::open(card, &self.log, rover)).flatten();
        let reused = found.is_some();
        if !reused && self.log.len()? > Log::START {
            ::log::warn!(
                "the index is missing, damaged or out of date; rebuilding it from the log"
            );
        }
        let create = || io::Result::Ok((Index::create(card, &self.log, rover)?, Log::START));
        let (index, covered) = found.map_or_else(create, Ok)?;
        let mut load = || {
            let (mut tail, stranded) = self.catch_up(&index, covered, self.log.len()?)?;
            match self.settle(&index, &mut tail, stranded, covered) {
                Err(refusal) if is_refusal(&refusal) => card.freeze(&refusal),
                settled => settled?,
            }
            let sizes = self.shelf.list()?.map(|listed| Ok(listed?.1));
            self.shelf.space.add(sizes.sum::<io::Result<_>>()?);
            *writing = Writing { tail, checkpointed: tail.end, started: true, failure: None };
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
    ) -> io::Result<(Tail, Vec<Fact>)> {
        let (mut stranded, mut more) = (Vec::new(), true);
        while more {
            *lock(&self.progress) = Some((position * 99 / limit.max(position)) as u8);
            let pause_at = position + CATCH_UP_BYTES;
            self.edit_in(index, &mut Tail::default(), |editor| {
                while more && position < pause_at {
                    let next = self.log.reader().next(position)?.filter(|next| next.2 <= limit);
                    more = next.is_some();
                    let Some((start, entry, end)) = next else { break };
                    if start > position {
                        ::log::warn!(
                            "skipping {} damaged bytes of the catalog log",
                            start - position
                        );
                    }
                    stranded.extend(editor.reindex(entry, start)?);
                    position = end;
                }
                Ok(())
            })?;
        }
        *lock(&self.progress) = Some(99);
        let entries = Catalog(&index.snapshot()?).heads()?.iter().map(|head| head.seq).sum();
        Ok((Tail { end: position, entries }, stranded))
    }

    /// Makes the log say what is so. It is the only part of a start that must write to the card.
    fn settle(
        &self,
        index: &Index,
        tail: &mut Tail,
        stranded: Vec<Fact>,
        covered: u64,
    ) -> io::Result<()> {
        self.log.truncate(tail.end)?;
        self.edit_in(index, tail, |editor| {
            stranded.into_iter().try_for_each(|fact| editor.record(fact))?;
            editor.name_rover(false)
        })?;
        self.claim_found_shards(index, tail)?;
        self.release_missing_shards(index, tail)?;
        self.abandon_unfinished_puts(index, tail)?;
        if tail.end != covered {
            index.checkpoint(tail.end)?;
        }
        self.folder.card.tend()
    }

    /// Claims the shards that the catalog doesn't show here.
    fn claim_found_shards(&self, index: &Index, tail: &mut Tail) -> io::Result<()> {
        let (snapshot, me, mut found) = (index.snapshot()?, self.author().rover, Vec::new());
        for listed in self.shelf.list()? {
            let (shard, _) = listed?;
            let known = Catalog(&snapshot).stripe(shard.stripe)?;
            if known.is_none_or(|known| !known.holders.has(me, shard.slot)) {
                found.push(shard);
            }
        }
        for batch in found.chunks(BATCH) {
            // The last run may have been killed before it had made their names last.
            self.shelf.shelve(&[])?;
            self.edit_in(index, tail, |editor| {
                batch.iter().try_for_each(|&shard| match self.shelf.label(shard) {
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

    fn release_missing_shards(&self, index: &Index, tail: &mut Tail) -> io::Result<()> {
        let mut after = None;
        loop {
            let claims = Catalog(&index.snapshot()?).claims(self.author().rover, after, BATCH)?;
            let Some(&(last, _)) = claims.last() else { return Ok(()) };
            after = Some(last);
            let claimed = (claims.iter()).flat_map(|(stripe, slots)| {
                slots.iter().map(|&slot| ShardId { stripe: *stripe, slot })
            });
            let missing: Vec<_> = claimed.filter(|&shard| !self.shelf.has(shard)).collect();
            if !missing.is_empty() {
                ::log::warn!("{} shards have gone from the data folder", missing.len());
                self.edit_in(index, tail, |editor| {
                    missing.iter().try_for_each(|gone| editor.release(gone.stripe, &[gone.slot]))
                })?;
            }
        }
    }

    fn abandon_unfinished_puts(&self, index: &Index, tail: &mut Tail) -> io::Result<()> {
        for mark in fs::read_dir(self.folder.path().join(UNFINISHED))? {
            if let Ok(bundle) = u64::from_str_radix(&mark?.file_name().to_string_lossy(), 16) {
                self.edit_in(index, tail, |editor| editor.abandon(BundleId(bundle)))?;
                self.close_bundle(BundleId(bundle));
            }
        }
        Ok(())
    }
}
