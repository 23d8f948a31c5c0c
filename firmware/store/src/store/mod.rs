//! Keeps the shards and the catalog in step.
//!
//! A shard is synced before the catalog claims it, and a claim is withdrawn on disk before its
//! shard is deleted. A power cut can therefore leave an unclaimed shard, but never an empty claim.

mod startup;

use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use caravan_core::catalog::{Author, Catalog, Changes, Editor, Reply, Request};
use caravan_core::{BundleId, Name, ShardId};
use caravan_policy::groups::GroupId;

use crate::index::{Draft, Index, Snapshot};
use crate::shard::Shelf;
use crate::{Folder, ShardMaker, ShardWriter, Synced, WriteError};

/// An open data folder.
///
/// Any thread may read it or write shards. The methods that return [`Changes`] belong on one
/// thread, which passes them to the core in the order they were made.
pub struct Store {
    folder: Folder,
    author: Mutex<Author>,
    shelf: Arc<Shelf>,
    index: Index,
    /// Holds an empty file for each large file that is being put here.
    unfinished: PathBuf,
    log: Mutex<LogState>,
    next_bundle: AtomicU64,
}

struct LogState {
    end: u64,
    checkpointed: u64,
}

impl Store {
    /// The folder, for the agent's own small files.
    pub fn folder(&self) -> &Folder {
        &self.folder
    }

    /// The catalog as it is now.
    pub fn snapshot(&self) -> io::Result<Snapshot> {
        self.index.snapshot()
    }

    /// The bytes of shards held.
    pub fn used(&self) -> u64 {
        self.shelf.space.used()
    }

    /// How many more bytes fit.
    pub fn room(&self) -> u64 {
        self.shelf.space.room()
    }

    /// Starts reading `shard`, or making it from the whole copy held here.
    pub fn make(&self, shard: ShardId) -> io::Result<ShardMaker> {
        ShardMaker::open(&self.shelf, shard)
    }

    /// Makes `shard` from the whole copy held here, to be kept in its place.
    pub fn make_own(&self, shard: ShardId) -> Result<Synced, WriteError> {
        let mut maker = self.make(shard)?;
        let mut writer = ShardWriter::open(self.shelf.clone(), shard, false)?.overdraw();
        maker.resume_at(writer.received());
        while let Some(blocks) = maker.next_blocks()? {
            writer.write_sealed(&blocks)?;
        }
        writer.finish(maker.stripe().clone())
    }

    /// Starts or resumes taking a shard of `len` bytes from a peer; `None` if it is held already.
    pub fn receive(&self, shard: ShardId, len: u64) -> Result<Option<ShardWriter>, WriteError> {
        let writer = ShardWriter::open(self.shelf.clone(), shard, true)?;
        let snapshot = self.snapshot()?;
        let known = Catalog(&snapshot).stripe(shard.stripe)?;
        if known.is_some_and(|known| known.holders.has(self.author().rover, shard.slot))
            && self.shelf.has(shard)
        {
            writer.discard();
            Ok(None)
        } else if self.room() < len.saturating_sub(writer.received()) {
            writer.discard();
            Err(WriteError::Full)
        } else {
            Ok(Some(writer))
        }
    }

    /// Some of a shard's blocks, still sealed: see [`unseal`](crate::unseal).
    pub fn read(&self, shard: ShardId, stripe_len: u64, blocks: Range<u64>) -> io::Result<Vec<u8>> {
        self.shelf.read(shard, stripe_len, blocks)
    }

    /// Takes finished shards into the store, with one sync for all. They may then be acknowledged.
    pub fn hold(&self, shards: Vec<Synced>) -> io::Result<Changes> {
        self.shelf.shelve(&shards)?;
        let mut claims = shards.iter().map(|shard| (&shard.stripe, shard.id().slot));
        Ok(self.edit(|editor| claims.try_for_each(|(stripe, slot)| editor.hold(stripe, slot)))?.1)
    }

    /// Deletes files.
    pub fn delete(&self, names: &[Name]) -> io::Result<Changes> {
        Ok(self.edit(|editor| editor.delete(names))?.1)
    }

    /// Gives up a large file whose put has failed.
    pub fn abandon(&self, bundle: BundleId) -> io::Result<Changes> {
        let changes = self.edit(|editor| editor.abandon(bundle))?.1;
        self.close_bundle(bundle);
        Ok(changes)
    }

    /// Serves one of the core's requests.
    pub fn serve(&self, request: &Request) -> io::Result<(Option<Reply>, Changes)> {
        if let Request::Holds(_, reliance) = request
            && !self.shelf.has(reliance.shard)
        {
            return Ok((request.failure(), Changes::default()));
        }
        self.edit(|editor| editor.serve(request))
    }

    /// Syncs what was learned from peers, and clears up. It writes nothing if nothing has changed.
    pub fn checkpoint(&self) -> io::Result<()> {
        let mut log = self.log();
        if log.checkpointed != log.end {
            self.index.checkpoint(log.end)?;
            log.checkpointed = log.end;
        }
        self.shelf.sweep()
    }

    /// Sets the group that later shards are recorded under.
    pub fn join(&self, group: GroupId) {
        self.author.lock().unwrap_or_else(PoisonError::into_inner).group = group;
    }

    pub(crate) fn author(&self) -> Author {
        self.author.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Bundles of one boot are numbered in a row, so that their index rows share pages.
    pub(crate) fn new_bundle(&self) -> BundleId {
        BundleId(self.next_bundle.fetch_add(1, Ordering::Relaxed))
    }

    pub(crate) fn write_whole(&self, shard: ShardId) -> Result<ShardWriter, WriteError> {
        ShardWriter::open(self.shelf.clone(), shard, false)
    }

    /// Marks a bundle whose first stripes will spread before it is complete, so that the next start
    /// can abandon it if this run never finishes it.
    pub(crate) fn open_bundle(&self, bundle: BundleId) -> io::Result<()> {
        File::create(self.unfinished.join(bundle.to_string()))?;
        crate::folder::sync_folder(&self.unfinished)
    }

    pub(crate) fn close_bundle(&self, bundle: BundleId) {
        // A mark left behind is harmless: a finished bundle can't be abandoned.
        fs::remove_file(self.unfinished.join(bundle.to_string())).ok();
    }

    fn edit<R>(
        &self,
        edit: impl FnOnce(&mut Editor<Draft<'_>>) -> io::Result<R>,
    ) -> io::Result<(R, Changes)> {
        let author = self.author();
        let run = |draft: &mut Draft<'_>| {
            let mut editor = Editor::new(draft, &author);
            Ok((edit(&mut editor)?, editor.finish()))
        };
        // What came from a peer can be fetched again, so it waits for the next sync.
        let done = self
            .index
            .edit(&mut self.log().end, run, |(_, changes)| !changes.written.is_empty())?;
        for &shard in &done.1.released {
            if let Err(error) = self.shelf.remove(shard) {
                ::log::warn!("can't delete a shard of stripe {}: {error}", shard.stripe);
            }
        }
        Ok(done)
    }

    fn log(&self) -> MutexGuard<'_, LogState> {
        self.log.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
