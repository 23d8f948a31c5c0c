//! The catalog's index, in redb. It is a cache of the log: it is synced only now and then, catches
//! up after a crash, and is built afresh if it is missing, damaged or from another release.

mod file;
mod view;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{io, panic};

use caravan_core::RoverId;
use caravan_core::catalog::Tables;
use redb::{Database, Durability, ReadableDatabase, StorageBackend, TableDefinition};

use self::file::IndexFile;
use self::view::{DamageGuard, View};
pub use self::view::{Snapshot, WriteTransaction};
use crate::card::{Card, Priority};
use crate::log::Log;

const NAME: &str = "index.redb";
const ROWS: TableDefinition<Bytes, Bytes> = TableDefinition::new("rows");
/// Holds the [`Checkpoint`]. The catalog's own keys start with a letter.
const CHECKPOINT_KEY: &[u8] = b"\0";
/// Raise this whenever the catalog's rows change.
const LAYOUT: u32 = 4;
/// The kernel's page cache does the rest, and gives its memory back when the robot needs it.
const CACHE_BYTES: usize = 2 << 20;
/// An index up to this size is checked in full at start; a larger one would delay it.
const LARGEST_CHECKED: u64 = 32 << 20;

type Bytes = &'static [u8];
/// The layout, the rover that the index was built for, and how much of the log it covers.
type Checkpoint = (u32, RoverId, u64);

pub(crate) struct Index {
    /// `None` only while it is dropped.
    database: Option<Database>,
    backend: IndexFile,
    guard: Arc<DamageGuard>,
    rover: RoverId,
}

/// Where the log has got to.
#[derive(Clone, Copy, Default)]
pub(crate) struct LogTail {
    /// The position of the next entry.
    pub end: u64,
    /// The sum of the catalog's heads, which compaction doesn't change.
    pub entries: u64,
}

impl Index {
    /// The index on the card and how much of the log it covers, if it can be trusted.
    pub fn open(card: &Arc<Card>, log: &Arc<Log>, rover: RoverId) -> Option<(Self, u64)> {
        let file = if card.is_frozen() { card.open_or_read(NAME) } else { card.open(NAME) };
        let backend = IndexFile::new(Some(file.ok()?)).ok()?;
        let len = backend.len().ok().filter(|&len| len > 0)?;
        let index = Self::on(backend, len <= LARGEST_CHECKED, card, log, rover).ok()?;
        let mark: Checkpoint =
            postcard::from_bytes(&index.snapshot().ok()?.get(CHECKPOINT_KEY).ok()??).ok()?;
        let (layout, owner, covered) = mark;
        ((layout, owner) == (LAYOUT, rover) && covered <= log.len().ok()?)
            .then_some((index, covered))
    }

    /// An empty index, in the place of any other.
    pub fn create(card: &Arc<Card>, log: &Arc<Log>, rover: RoverId) -> io::Result<Self> {
        let file = card.remove(NAME).and_then(|()| card.open(NAME));
        let index = Self::on(IndexFile::new(file.ok())?, false, card, log, rover)?;
        index.mark(Log::START)?;
        Ok(index)
    }

    /// Deletes the index on the card for good. One that is open can still be read.
    pub fn remove(card: &Card) -> io::Result<()> {
        card.remove(NAME).and_then(|()| card.sync_folder("."))
    }

    fn on(
        backend: IndexFile,
        check: bool,
        card: &Arc<Card>,
        log: &Arc<Log>,
        rover: RoverId,
    ) -> io::Result<Self> {
        let guard =
            DamageGuard { card: card.clone(), log: log.clone(), damaged: AtomicBool::new(false) };
        let mut builder = Database::builder();
        builder.set_cache_size(CACHE_BYTES).set_check_integrity_on_open(check);
        let database = guard.call(|| Ok(builder.create_with_backend(backend.clone())?))?;
        Ok(Self { database: Some(database), backend, guard: Arc::new(guard), rover })
    }

    /// Whether any use of it has failed. It must then be replaced.
    pub fn is_damaged(&self) -> bool {
        self.guard.damaged.load(Ordering::SeqCst)
    }

    pub fn snapshot(&self) -> io::Result<Snapshot> {
        let rows = self.guard.call(|| Ok(self.database().begin_read()?.open_table(ROWS)?))?;
        Ok(Snapshot(View { rows, guard: self.guard.clone() }))
    }

    /// Runs `edit` in a transaction whose new entries go to the log's `tail`, and moves that on.
    ///
    /// `must_sync` says whether the log must be synced before anyone can see the result.
    pub fn edit<R>(
        &self,
        tail: &mut LogTail,
        edit: impl FnOnce(&mut WriteTransaction<'_>) -> io::Result<R>,
        must_sync: impl FnOnce(&R) -> bool,
    ) -> io::Result<R> {
        let (guard, log, start) = (&self.guard, &self.guard.log, tail.end);
        let mut logged = false;
        let done = guard.catch_panic(|| {
            let mut transaction = guard.call(|| Ok(self.database().begin_write()?))?;
            transaction.set_durability(Durability::None).map_err(io::Error::other)?;
            let rows = guard.call(|| Ok(transaction.open_table(ROWS)?))?;
            let view = View { rows, guard: guard.clone() };
            let mut tables =
                WriteTransaction { view, start, appended: Vec::new(), entries: 0, changed: false };
            let result = edit(&mut tables)?;
            let WriteTransaction { appended, entries, changed, .. } = { tables };
            logged = !appended.is_empty();
            if logged && must_sync(&result) {
                log.write(start, &appended, Priority::Own).and_then(|()| log.sync())?;
            } else if logged {
                log.write(start, &appended, Priority::Replicated)?;
            }
            if changed {
                guard.call(|| Ok(transaction.commit()?))?;
            }
            *tail = LogTail { end: start + appended.len() as u64, entries: tail.entries + entries };
            Ok(result)
        });
        if done.is_err() && logged {
            // Otherwise the next start would take these entries for facts.
            log.truncate(start).ok();
        }
        done
    }

    /// Syncs the log and then the index, which covers it up to `covered`.
    pub fn checkpoint(&self, covered: u64) -> io::Result<()> {
        self.guard.log.sync()?;
        self.mark(covered)
    }

    /// Writes what the card refused earlier, if that fits in `room`.
    pub fn write_back(&self, room: u64) -> io::Result<()> {
        self.backend.write_back(&self.guard.card, room)
    }

    fn mark(&self, covered: u64) -> io::Result<()> {
        let mark: Checkpoint = (LAYOUT, self.rover, covered);
        let (mark, guard) = (postcard::to_stdvec(&mark).map_err(io::Error::other)?, &self.guard);
        guard.catch_panic(|| {
            let mut transaction = guard.call(|| Ok(self.database().begin_write()?))?;
            // Without this, the start after a power cut would read the whole file.
            transaction.set_quick_repair(true);
            let rows = guard.call(|| Ok(transaction.open_table(ROWS)?))?;
            View { rows, guard: guard.clone() }.put(CHECKPOINT_KEY, &mark)?;
            guard.call(|| Ok(transaction.commit()?))
        })
    }

    fn database(&self) -> &Database {
        self.database.as_ref().expect("it is open until it is dropped")
    }
}

impl Drop for Index {
    fn drop(&mut self) {
        // redb commits as it closes, which could put the file ahead of the log.
        self.backend.detach();
        let database = panic::AssertUnwindSafe(self.database.take());
        panic::catch_unwind(|| drop({ database }.0)).ok();
    }
}
