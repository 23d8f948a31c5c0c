//! Opens a data folder, and mends whatever the last run's end left out of step.

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};
use std::{fs, io};

use caravan_core::catalog::{Author, Catalog};
use caravan_core::{BundleId, ShardId};

use super::{LogState, Store};
use crate::index::Index;
use crate::log::Log;
use crate::shard::Shelf;
use crate::{Folder, Limits, OpenError};

/// One transaction of the catch-up takes about this much of the log.
const CATCH_UP_BYTES: u64 = 1 << 20;
const BATCH: usize = 256;

impl Store {
    /// Opens the store in `folder`.
    pub fn open(folder: Folder, author: Author, limits: Limits) -> Result<Self, OpenError> {
        let (path, log) = (folder.path().to_owned(), Arc::new(Log::open(&folder)?));
        let open = || {
            let (index, covered) = Index::open(folder.path(), log.clone(), author.rover)?;
            let store = Self {
                shelf: Arc::new(Shelf::open(&folder, limits)?),
                unfinished: folder.subfolder("unfinished")?,
                log: Mutex::new(LogState { end: covered, checkpointed: covered }),
                next_bundle: AtomicU64::new(author.boot.0),
                folder,
                author: Mutex::new(author),
                index,
            };
            store.catch_up(&log)?;
            store.edit(|editor| editor.name_rover(false))?;
            store.claim_found_shards()?;
            store.release_missing_shards()?;
            store.abandon_unfinished_puts()?;
            store.checkpoint()?;
            Ok(store)
        };
        open().map_err(|error| OpenError::Io(path, error))
    }

    /// Indexes the part of the log that the index lacks, and cuts off a torn end.
    fn catch_up(&self, log: &Log) -> io::Result<()> {
        let mut position = self.log().end;
        let (mut stranded, mut more) = (Vec::new(), true);
        while more {
            let pause_at = position + CATCH_UP_BYTES;
            self.edit(|editor| {
                while more && position < pause_at {
                    let next = log.next(position)?;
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
        if log.len()? > position {
            log.truncate(position)?;
        }
        self.log().end = position;
        self.edit(|editor| stranded.into_iter().try_for_each(|fact| editor.record(fact))).map(drop)
    }

    /// Counts the space in use, and claims the shards that the catalog doesn't show here.
    fn claim_found_shards(&self) -> io::Result<()> {
        let (snapshot, me, mut found) = (self.snapshot()?, self.author().rover, Vec::new());
        for listed in self.shelf.list()? {
            let (shard, size) = listed?;
            self.shelf.space.add(size);
            let known = Catalog(&snapshot).stripe(shard.stripe)?;
            if known.is_none_or(|known| !known.holders.has(me, shard.slot)) {
                found.push(shard);
            }
        }
        for batch in found.chunks(BATCH) {
            self.edit(|editor| {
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

    fn release_missing_shards(&self) -> io::Result<()> {
        let mut after = None;
        loop {
            let claims = Catalog(&self.snapshot()?).claims(self.author().rover, after, BATCH)?;
            let Some(&(last, _)) = claims.last() else { return Ok(()) };
            after = Some(last);
            let claimed = (claims.iter()).flat_map(|(stripe, slots)| {
                slots.iter().map(|&slot| ShardId { stripe: *stripe, slot })
            });
            let missing: Vec<_> = claimed.filter(|&shard| !self.shelf.has(shard)).collect();
            if !missing.is_empty() {
                ::log::warn!("{} shards have gone from the data folder", missing.len());
                self.edit(|editor| {
                    missing.iter().try_for_each(|gone| editor.release(gone.stripe, &[gone.slot]))
                })?;
            }
        }
    }

    fn abandon_unfinished_puts(&self) -> io::Result<()> {
        for mark in fs::read_dir(&self.unfinished)? {
            if let Ok(bundle) = u64::from_str_radix(&mark?.file_name().to_string_lossy(), 16) {
                self.abandon(BundleId(bundle))?;
            }
        }
        Ok(())
    }
}
