//! Keeps the shards and the catalog in step.
//!
//! A shard is synced before the catalog claims it, and a claim is withdrawn on disk before its
//! shard is deleted. A power cut can therefore leave an unclaimed shard, but never an empty claim.

mod compaction;
mod faults;
mod repair;
mod startup;

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use caravan_core::catalog::{Author, Catalog, Changes, Editor, Fact, Reply, Request};
use caravan_core::{BundleId, Name, ShardId};
use caravan_policy::groups::GroupId;
use parking_lot::Mutex;

use crate::index::{Index, LogTail, Snapshot, WriteTransaction};
use crate::log::Log;
use crate::shard::ShardDir;
use crate::{Folder, ShardMaker, ShardWriter, Synced, WriteError};

/// Holds an empty file for each large file that is being put here.
const UNFINISHED: &str = "unfinished";

/// An open data folder.
///
/// Any thread may read it or write shards. The methods that return [`Changes`] belong on one
/// thread, which passes them to the core in the order they were made.
pub struct Store {
    folder: Folder,
    author: Mutex<Author>,
    shard_dir: Arc<ShardDir>,
    /// Compaction replaces it.
    log: Mutex<Arc<Log>>,
    /// `None` until it is first needed, and while it is rebuilt.
    index: Mutex<Option<Arc<Index>>>,
    /// Whoever holds this may change the catalog.
    writing: Mutex<WriterState>,
    /// How far the index has got, in percent, while it is being built.
    progress: Mutex<Option<u8>>,
    next_bundle: AtomicU64,
}

#[derive(Default)]
struct WriterState {
    tail: LogTail,
    checkpointed: u64,
    /// The garbage that the last compaction couldn't drop.
    kept_garbage: u64,
    /// Whether the catalog has been loaded and reconciled with the shards.
    started: bool,
    /// When and why the index last couldn't be built.
    failure: Option<(Instant, String)>,
}

impl Store {
    /// The folder, for the agent's own small files.
    pub fn folder(&self) -> &Folder {
        &self.folder
    }

    /// The catalog as it is now. It waits while the index is being built.
    pub fn snapshot(&self) -> io::Result<Snapshot> {
        self.index()?.snapshot().or_else(|_| self.index()?.snapshot())
    }

    /// Reads the catalog. If the index turns out to be damaged, it reads again from a new one.
    pub fn look_up<T>(
        &self,
        read: impl FnOnce(Catalog<'_, Snapshot>) -> io::Result<T> + Clone,
    ) -> io::Result<T> {
        let snapshot = self.snapshot()?;
        match read.clone()(Catalog(&snapshot)) {
            _ if snapshot.is_damaged() => read(Catalog(&self.snapshot()?)),
            result => result,
        }
    }

    /// The bytes of shards held.
    pub fn used(&self) -> u64 {
        self.shard_dir.space.used()
    }

    /// How many more bytes fit: none, on a card that has gone or takes no writes.
    pub fn room(&self) -> u64 {
        if self.folder.card.fault().is_some() { 0 } else { self.shard_dir.space.room() }
    }

    /// Starts reading `shard`, or making it from the whole copy held here.
    pub fn make(&self, shard: ShardId) -> io::Result<ShardMaker> {
        ShardMaker::open(&self.shard_dir, shard)
    }

    /// Makes `shard` from the whole copy held here, to be kept in its place.
    pub fn make_own(&self, shard: ShardId) -> Result<Synced, WriteError> {
        let mut maker = self.make(shard)?;
        let mut writer = ShardWriter::open(self.shard_dir.clone(), shard, false)?.ignoring_limits();
        maker.resume_at(writer.received());
        while let Some(blocks) = maker.next_blocks()? {
            writer.write_trusted(&blocks)?;
        }
        writer.finish(maker.stripe().clone())
    }

    /// Starts or resumes taking a shard of `len` bytes from a peer; `None` if it is held already.
    pub fn receive(&self, shard: ShardId, len: u64) -> Result<Option<ShardWriter>, WriteError> {
        self.index()?;
        let writer = ShardWriter::open(self.shard_dir.clone(), shard, true)?;
        let known = self.look_up(|catalog| catalog.stripe(shard.stripe))?;
        if known.is_some_and(|known| known.holders.has(self.author().rover, shard.slot))
            && self.shard_dir.has(shard)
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
        self.shard_dir.read(shard, stripe_len, blocks)
    }

    /// Takes finished shards into the store, with one sync for all. They may then be acknowledged.
    pub fn hold(&self, shards: Vec<Synced>) -> io::Result<Changes> {
        self.shard_dir.install(&shards)?;
        let claims = || shards.iter().map(|shard| (&shard.stripe, shard.id().slot));
        let held = self.edit(|editor| {
            claims().try_for_each(|(stripe, slot)| editor.hold(stripe, slot))?;
            editor.announce_release()
        });
        Ok(held?.1)
    }

    /// Deletes files.
    pub fn delete(&self, names: &[Name]) -> io::Result<Changes> {
        Ok(self.edit(|editor| editor.delete(names))?.1)
    }

    /// Writes facts to this rover's journal, with one sync for all.
    pub fn record(&self, facts: Vec<Fact>) -> io::Result<Changes> {
        Ok(self.edit(|editor| facts.into_iter().try_for_each(|fact| editor.record(fact)))?.1)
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
            && !(self.shard_dir.has(reliance.shard) && self.folder.card.check_in_place().is_ok())
        {
            return Ok((request.failure(), Changes::default()));
        }
        self.edit(|editor| editor.serve(request))
    }

    /// Syncs what was learned from peers, and clears up. It writes nothing if nothing has changed.
    pub fn checkpoint(&self) -> io::Result<()> {
        let writing = &mut *self.writing.lock();
        let index = self.valid_index(writing)?;
        if self.folder.card.fault().is_some() {
            return Ok(());
        }
        if writing.checkpointed != writing.tail.end {
            index.checkpoint(writing.tail.end)?;
            writing.checkpointed = writing.tail.end;
        }
        let snapshot = index.snapshot()?;
        self.shard_dir.remove_stale_partials(|shard| {
            Catalog(&snapshot)
                .stripe(shard.stripe)
                .is_ok_and(|known| known.is_some_and(|it| it.dead))
        })
    }

    /// Sets the group that later shards are recorded under.
    pub fn join(&self, group: GroupId) {
        self.author.lock().group = group;
    }

    /// Who writes to the catalog here.
    pub fn author(&self) -> Author {
        self.author.lock().clone()
    }

    /// Bundles of one boot are numbered in a row, so that their index rows share pages.
    pub(crate) fn new_bundle(&self) -> BundleId {
        BundleId(self.next_bundle.fetch_add(1, Ordering::Relaxed))
    }

    pub(crate) fn create_shard(&self, shard: ShardId) -> Result<ShardWriter, WriteError> {
        // Loading abandons the puts that it finds under way, so it must come first.
        self.index()?;
        ShardWriter::open(self.shard_dir.clone(), shard, false)
    }

    /// Marks a bundle whose first stripes will spread before it is complete, so that the next start
    /// can abandon it if this run never finishes it.
    pub(crate) fn open_bundle(&self, bundle: BundleId) -> io::Result<()> {
        self.folder.card.open(&format!("{UNFINISHED}/{bundle}"))?;
        self.folder.card.sync_folder(UNFINISHED)
    }

    pub(crate) fn close_bundle(&self, bundle: BundleId) {
        // A mark left behind is harmless: a finished bundle can't be abandoned.
        self.folder.card.remove(&format!("{UNFINISHED}/{bundle}")).ok();
    }

    /// Runs a transaction, and runs it again on a new index if this one turns out to be damaged.
    pub fn edit<R>(
        &self,
        edit: impl FnOnce(&mut Editor<WriteTransaction<'_>>) -> io::Result<R> + Clone,
    ) -> io::Result<(R, Changes)> {
        let writing = &mut *self.writing.lock();
        let index = self.valid_index(writing)?;
        match self.edit_in(&index, &mut writing.tail, edit.clone()) {
            Err(_) if index.is_damaged() => {
                self.edit_in(&*self.valid_index(writing)?, &mut writing.tail, edit)
            }
            done => done,
        }
    }

    fn log(&self) -> Arc<Log> {
        self.log.lock().clone()
    }

    fn edit_in<R>(
        &self,
        index: &Index,
        tail: &mut LogTail,
        edit: impl FnOnce(&mut Editor<WriteTransaction<'_>>) -> io::Result<R>,
    ) -> io::Result<(R, Changes)> {
        let author = self.author();
        let run = |tables: &mut WriteTransaction<'_>| {
            let mut editor = Editor::new(tables, &author);
            Ok((edit(&mut editor)?, editor.finish()))
        };
        // What came from a peer can be fetched again, so it waits for the next sync.
        let done = index.edit(tail, run, |(_, changes)| !changes.written.is_empty())?;
        for &shard in &done.1.released {
            if let Err(error) = self.shard_dir.remove(shard) {
                ::log::warn!("can't delete a shard of stripe {}: {error}", shard.stripe);
            }
        }
        Ok(done)
    }
}
