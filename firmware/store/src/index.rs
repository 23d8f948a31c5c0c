//! The catalog's index, in redb. It is a cache of the log: it is synced only now and then, catches
//! up after a crash, and is built afresh if it is missing, damaged or from another release.

use std::path::Path;
use std::sync::Arc;
use std::{fs, io, panic};

use caravan_core::RoverId;
use caravan_core::catalog::{Entry, Tables, TablesMut, Visitor};
use redb::{
    Database, Durability, ReadOnlyTable, ReadableDatabase, ReadableTable, Table, TableDefinition,
};

use crate::log::Log;

const NAME: &str = "index.redb";
const ROWS: TableDefinition<Bytes, Bytes> = TableDefinition::new("rows");
/// Holds the [`Mark`]. The catalog's own keys start with a letter.
const MARK_KEY: &[u8] = b"\0";
/// Raise this whenever the catalog's rows change.
const LAYOUT: u32 = 1;
/// The kernel's page cache does the rest, and gives its memory back when the robot needs it.
const CACHE_BYTES: usize = 2 << 20;
/// An index up to this size is checked in full at start; a larger one would delay it.
const LARGEST_CHECKED: u64 = 32 << 20;

type Bytes = &'static [u8];
/// The layout, the rover that the index was built for, and how much of the log it covers.
type Mark = (u32, RoverId, u64);

pub(crate) struct Index {
    database: Database,
    log: Arc<Log>,
    rover: RoverId,
}

/// The catalog's tables as of one moment, for [`Catalog`](caravan_core::catalog::Catalog).
pub struct Snapshot(View<ReadOnlyTable<Bytes, Bytes>>);

/// The tables inside a transaction.
pub(crate) struct Draft<'a> {
    view: View<Table<'a, Bytes, Bytes>>,
    /// Where `appended` goes in the log.
    start: u64,
    appended: Vec<u8>,
    changed: bool,
}

struct View<T> {
    rows: T,
    log: Arc<Log>,
}

impl Index {
    /// Opens the index, and returns how much of the log it covers.
    pub fn open(folder: &Path, log: Arc<Log>, rover: RoverId) -> io::Result<(Self, u64)> {
        let path = folder.join(NAME);
        // redb may panic on a damaged file that it hasn't been asked to check.
        let existing = panic::catch_unwind(|| open_existing(&path).ok()).ok().flatten();
        if let Some((database, (LAYOUT, owner, covered))) = existing
            && owner == rover
            && covered <= log.len()?
        {
            return Ok((Self { database, log, rover }, covered));
        }
        if log.len()? > Log::START {
            ::log::warn!(
                "the index is missing, damaged or out of date; rebuilding it from the log"
            );
        }
        fs::remove_file(&path).ok();
        let database = Database::builder().set_cache_size(CACHE_BYTES).create(path);
        let index = Self { database: database.map_err(io::Error::other)?, log, rover };
        index.checkpoint(Log::START)?;
        Ok((index, Log::START))
    }

    pub fn snapshot(&self) -> io::Result<Snapshot> {
        let rows = self.database.begin_read().map_err(io::Error::other)?.open_table(ROWS);
        Ok(Snapshot(View { rows: rows.map_err(io::Error::other)?, log: self.log.clone() }))
    }

    /// Runs `edit` in a transaction whose new entries go to the log at `end`, and moves `end` on.
    ///
    /// `must_sync` says whether the log must be synced before anyone can see the result.
    pub fn edit<R>(
        &self,
        end: &mut u64,
        edit: impl FnOnce(&mut Draft<'_>) -> io::Result<R>,
        must_sync: impl FnOnce(&R) -> bool,
    ) -> io::Result<R> {
        let mut transaction = self.database.begin_write().map_err(io::Error::other)?;
        transaction.set_durability(Durability::None).map_err(io::Error::other)?;
        let rows = transaction.open_table(ROWS).map_err(io::Error::other)?;
        let view = View { rows, log: self.log.clone() };
        let mut draft = Draft { view, start: *end, appended: Vec::new(), changed: false };
        let result = edit(&mut draft)?;
        let Draft { appended, changed, .. } = { draft };
        if changed {
            let committed = (self.log.write(*end, &appended))
                .and_then(|()| if must_sync(&result) { self.log.sync() } else { Ok(()) })
                .and_then(|()| transaction.commit().map_err(io::Error::other));
            if committed.is_err() && !appended.is_empty() {
                // Otherwise the next start would take these entries for facts.
                self.log.truncate(*end).ok();
            }
            committed?;
            *end += appended.len() as u64;
        }
        Ok(result)
    }

    /// Syncs the log and then the index, which covers it up to `covered`.
    pub fn checkpoint(&self, covered: u64) -> io::Result<()> {
        self.log.sync()?;
        let mark: Mark = (LAYOUT, self.rover, covered);
        let mark = postcard::to_stdvec(&mark).map_err(io::Error::other)?;
        let commit = || -> Result<(), redb::Error> {
            let mut transaction = self.database.begin_write()?;
            // Without this, the start after a power cut would read the whole file.
            transaction.set_quick_repair(true);
            transaction.open_table(ROWS)?.insert(MARK_KEY, &*mark)?;
            Ok(transaction.commit()?)
        };
        commit().map_err(io::Error::other)
    }
}

fn open_existing(path: &Path) -> Result<(Database, Mark), Box<dyn std::error::Error>> {
    let mut builder = Database::builder();
    builder.set_check_integrity_on_open(fs::metadata(path)?.len() <= LARGEST_CHECKED);
    let database = builder.set_cache_size(CACHE_BYTES).open(path)?;
    let rows = database.begin_read()?.open_table(ROWS)?;
    let mark = postcard::from_bytes(rows.get(MARK_KEY)?.ok_or("no mark")?.value())?;
    drop(rows);
    Ok((database, mark))
}

impl<T: ReadableTable<Bytes, Bytes>> Tables for View<T> {
    fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        Ok(self.rows.get(key).map_err(io::Error::other)?.map(|value| value.value().to_vec()))
    }

    fn scan(&self, start: &[u8], visit: &mut Visitor<'_>) -> io::Result<()> {
        for row in self.rows.range(start..).map_err(io::Error::other)? {
            let (key, value) = row.map_err(io::Error::other)?;
            if visit(key.value(), value.value())?.is_break() {
                break;
            }
        }
        Ok(())
    }

    fn entry(&self, position: u64) -> io::Result<Entry> {
        let damaged = || io::Error::other(format!("the catalog log is damaged at byte {position}"));
        Ok(self.log.read(position)?.ok_or_else(damaged)?.0)
    }
}

macro_rules! tables_through {
    ($type:ty, $view:tt) => {
        impl Tables for $type {
            fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
                self.$view.get(key)
            }

            fn scan(&self, start: &[u8], visit: &mut Visitor<'_>) -> io::Result<()> {
                self.$view.scan(start, visit)
            }

            fn entry(&self, position: u64) -> io::Result<Entry> {
                self.$view.entry(position)
            }
        }
    };
}

tables_through!(Snapshot, 0);
tables_through!(Draft<'_>, view);

impl TablesMut for Draft<'_> {
    fn put(&mut self, key: &[u8], value: &[u8]) -> io::Result<()> {
        self.changed = true;
        self.view.rows.insert(key, value).map(drop).map_err(io::Error::other)
    }

    fn remove(&mut self, key: &[u8]) -> io::Result<()> {
        self.changed = true;
        self.view.rows.remove(key).map(drop).map_err(io::Error::other)
    }

    fn append(&mut self, entry: &Entry) -> io::Result<u64> {
        let position = self.start + self.appended.len() as u64;
        self.appended.extend(Log::encode(entry, position)?);
        Ok(position)
    }
}
