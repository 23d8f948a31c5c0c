//! An ordered table in the data folder, for records that are too many to keep in memory.
//!
//! It is a cache: if it is damaged, it starts again empty.

use std::io;
use std::ops::Bound;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use parking_lot::Mutex;
use redb::backends::FileBackend;
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};

use crate::Folder;
use crate::card::Card;

const ROWS: TableDefinition<&[u8], &[u8]> = TableDefinition::new("rows");
const CACHE_BYTES: usize = 1 << 20;

/// Keys and values, in a file that is opened when it is first needed and again after any failure.
pub struct Table {
    card: Arc<Card>,
    name: &'static str,
    database: Mutex<Option<Database>>,
}

impl Table {
    /// The table in the file called `name`.
    pub fn new(folder: &Folder, name: &'static str) -> Self {
        Self { card: folder.card.clone(), name, database: Mutex::default() }
    }

    /// The value under `key`.
    pub fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        self.with(&|database| {
            let rows = database.begin_read()?.open_table(ROWS)?;
            Ok(ReadableTable::get(&rows, key)?.map(|row| row.value().to_vec()))
        })
    }

    /// Up to `limit` of the rows whose keys follow `after`.
    pub fn page(&self, after: &[u8], limit: usize) -> io::Result<Vec<(Vec<u8>, Vec<u8>)>> {
        self.with(&|database| {
            let (rows, mut page) = (database.begin_read()?.open_table(ROWS)?, Vec::new());
            let keys: (_, Bound<&[u8]>) = (Bound::Excluded(after), Bound::Unbounded);
            for row in ReadableTable::range(&rows, keys)?.take(limit) {
                let (key, value) = row?;
                page.push((key.value().to_vec(), value.value().to_vec()));
            }
            Ok(page)
        })
    }

    /// Sets these keys, or removes those that have no value, with one sync for all.
    pub fn update(&self, changes: &[(&[u8], Option<Vec<u8>>)]) -> io::Result<()> {
        self.card.check_in_place()?;
        self.with(&|database| write(database, changes))
    }

    /// Runs `work`, and once more on an empty table if this one turns out to be damaged.
    fn with<T>(&self, work: &dyn Fn(&Database) -> Result<T, redb::Error>) -> io::Result<T> {
        let mut open = self.database.lock();
        for _ in 0..2 {
            let file = match *open {
                Some(_) => None,
                None => Some(self.card.open(self.name)?.reader().try_clone()?),
            };
            let attempt = AssertUnwindSafe(|| {
                let database = match file {
                    Some(file) => create(FileBackend::new(file))?,
                    None => open.take().ok_or(redb::Error::DatabaseClosed)?,
                };
                let done = work(&database)?;
                *open = Some(database);
                Ok(done)
            });
            match panic::catch_unwind(attempt) {
                Ok(Ok(done)) => return Ok(done),
                Ok(Err(redb::Error::Io(error))) if error.raw_os_error().is_some() => {
                    return Err(error);
                }
                _ => ::log::warn!("{} is damaged, and starts again empty", self.name),
            }
            self.card.remove(self.name)?;
        }
        Err(io::Error::other(format!("{} can't be made afresh", self.name)))
    }
}

fn create(file: FileBackend) -> Result<Database, redb::Error> {
    let database = Database::builder().set_cache_size(CACHE_BYTES).create_with_backend(file)?;
    write(&database, &[])?;
    Ok(database)
}

fn write(database: &Database, changes: &[(&[u8], Option<Vec<u8>>)]) -> Result<(), redb::Error> {
    let transaction = database.begin_write()?;
    let mut rows = transaction.open_table(ROWS)?;
    for (key, value) in changes {
        match value {
            Some(value) => drop(rows.insert(*key, &**value)?),
            None => drop(rows.remove(*key)?),
        }
    }
    drop(rows);
    Ok(transaction.commit()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_outlast_a_restart_and_a_damaged_table_starts_again() {
        let scratch = tempfile::tempdir().unwrap();
        let folder = Folder::lock(scratch.path()).unwrap();
        let open = || Table::new(&folder, "notes");
        let row = |key: &'static [u8]| (key, Some(key.repeat(2)));
        open().update(&[row(b"c"), row(b"a"), row(b"b"), (b"b", None)]).unwrap();
        assert_eq!(open().get(b"a").unwrap().unwrap(), b"aa");
        assert_eq!(open().page(b"a", 9).unwrap(), [(b"c".to_vec(), b"cc".to_vec())]);

        std::fs::write(scratch.path().join("notes"), [0xa5; 9000]).unwrap();
        assert_eq!(open().get(b"a").unwrap(), None);
    }
}
