//! The catalog's tables on top of redb, with every sign of damage caught.
//!
//! redb checks its pages only when it opens a file. Damage that comes later shows as an error, a
//! panic or a wrong row, so each call is guarded and each row carries a checksum.

use std::io;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use caravan_core::catalog::{Entry, Tables, TablesMut, Visitor};
use redb::{ReadOnlyTable, ReadableTable, Table};

use super::{Bytes, NAME};
use crate::card::Card;
use crate::log::Log;

/// What the views of one index share.
pub(super) struct DamageGuard {
    pub card: Arc<Card>,
    pub log: Arc<Log>,
    pub damaged: AtomicBool,
}

/// The catalog's tables as of one moment, for [`Catalog`](caravan_core::catalog::Catalog).
pub struct Snapshot(pub(super) View<ReadOnlyTable<Bytes, Bytes>>);

/// The tables inside a transaction.
pub struct WriteTransaction<'a> {
    pub(super) view: View<Table<'a, Bytes, Bytes>>,
    /// Where `appended` goes in the log.
    pub(super) start: u64,
    pub(super) appended: Vec<u8>,
    pub(super) entries: u64,
    pub(super) changed: bool,
}

pub(super) struct View<T> {
    pub rows: T,
    pub guard: Arc<DamageGuard>,
}

impl DamageGuard {
    /// Runs a call into redb. If it fails in any way, the index is damaged.
    pub fn call<T>(&self, call: impl FnOnce() -> Result<T, redb::Error>) -> io::Result<T> {
        self.catch_panic(|| call().map_err(|error| self.mark_damaged(&error.to_string())))
    }

    /// Runs work that has errors of its own. If it panics, the index is damaged.
    pub fn catch_panic<T>(&self, work: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
        panic::catch_unwind(AssertUnwindSafe(work))
            .unwrap_or_else(|_| Err(self.mark_damaged("a page makes no sense")))
    }

    fn mark_damaged(&self, why: &str) -> io::Error {
        if !self.damaged.swap(true, Ordering::SeqCst) {
            ::log::warn!("the index is damaged: {why}");
            // At once, so that it isn't trusted again even if the process ends here.
            self.card.remove(NAME).ok();
        }
        io::Error::other(format!("the index is damaged: {why}"))
    }

    fn checked<'a>(&self, key: &[u8], row: &'a [u8]) -> io::Result<&'a [u8]> {
        match row.split_last_chunk() {
            Some((value, &found)) if found == checksum(key, value) => Ok(value),
            _ => Err(self.mark_damaged("a row fails its checksum")),
        }
    }
}

fn checksum(key: &[u8], value: &[u8]) -> [u8; 4] {
    let hash = blake3::Hasher::new().update(key).update(value).finalize();
    *hash.as_bytes().first_chunk().expect("a hash is longer than a checksum")
}

impl Snapshot {
    pub(crate) fn is_damaged(&self) -> bool {
        self.0.guard.damaged.load(Ordering::SeqCst)
    }
}

impl<T: ReadableTable<Bytes, Bytes>> Tables for View<T> {
    fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        let row = self.guard.call(|| Ok(self.rows.get(key)?.map(|row| row.value().to_vec())))?;
        row.map(|row| Ok(self.guard.checked(key, &row)?.to_vec())).transpose()
    }

    fn scan(&self, start: &[u8], visit: &mut Visitor<'_>) -> io::Result<()> {
        self.guard.call(|| {
            for row in self.rows.range(start..)? {
                let (key, row) = row?;
                let value = self.guard.checked(key.value(), row.value());
                match value.and_then(|value| visit(key.value(), value)) {
                    Ok(flow) if flow.is_continue() => {}
                    ended => return Ok(ended.map(drop)),
                }
            }
            Ok(Ok(()))
        })?
    }

    fn entry(&self, position: u64) -> io::Result<Entry> {
        let lost = || self.guard.mark_damaged(&format!("the log has no entry at byte {position}"));
        Ok(self.guard.log.reader().read(position)?.ok_or_else(lost)?.0)
    }
}

impl Tables for Snapshot {
    fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        self.0.get(key)
    }

    fn scan(&self, start: &[u8], visit: &mut Visitor<'_>) -> io::Result<()> {
        self.0.scan(start, visit)
    }

    fn entry(&self, position: u64) -> io::Result<Entry> {
        self.0.entry(position)
    }
}

impl Tables for WriteTransaction<'_> {
    fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        self.view.get(key)
    }

    fn scan(&self, start: &[u8], visit: &mut Visitor<'_>) -> io::Result<()> {
        self.view.scan(start, visit)
    }

    fn entry(&self, position: u64) -> io::Result<Entry> {
        let offset = position.checked_sub(self.start).and_then(|it| usize::try_from(it).ok());
        let unwritten = offset.and_then(|offset| Log::decode(self.appended.get(offset..)?));
        unwritten.map_or_else(|| self.view.entry(position), Ok)
    }
}

impl View<Table<'_, Bytes, Bytes>> {
    pub fn put(&mut self, key: &[u8], value: &[u8]) -> io::Result<()> {
        let row = [value, &checksum(key, value)].concat();
        self.guard.call(|| Ok(self.rows.insert(key, &*row).map(drop)?))
    }
}

impl TablesMut for WriteTransaction<'_> {
    fn put(&mut self, key: &[u8], value: &[u8]) -> io::Result<()> {
        self.changed = true;
        self.view.put(key, value)
    }

    fn remove(&mut self, key: &[u8]) -> io::Result<()> {
        self.changed = true;
        self.view.guard.call(|| Ok(self.view.rows.remove(key).map(drop)?))
    }

    fn append(&mut self, entry: &Entry) -> io::Result<u64> {
        let position = self.start + self.appended.len() as u64;
        self.appended.extend(Log::encode(entry, position)?);
        self.entries += entry.last_seq() - entry.at.seq + 1;
        Ok(position)
    }
}
