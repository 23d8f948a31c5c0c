//! Which of the spool's files have been stored, and as what.
//!
//! An entry is written only once its file is synced. If the entry is then lost, the file is found
//! in the catalog by its hash, so the ledger is not what prevents duplicates. It saves reading
//! every file at each start, and keeps one that was deleted from the fleet from being stored again.

use std::ffi::OsString;
use std::io;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use caravan_core::Name;
use caravan_store::Table;
use serde::{Deserialize, Serialize};

use crate::folder::FileStamp;

const FILE: &str = "spool.redb";
/// The first byte of each entry.
const FORMAT: u8 = 1;

#[derive(Clone, Serialize, Deserialize)]
pub struct LedgerEntry {
    /// The file as it was when it was read.
    pub stamp: FileStamp,
    /// The drive that it was on.
    pub device: u64,
    pub name: Name,
    pub hash: [u8; 32],
    /// How often it has been stored again because it had grown.
    pub growths: u8,
}

pub struct Ledger {
    table: Table,
    is_new: bool,
}

impl Ledger {
    pub fn new(folder: &caravan_store::Folder) -> Self {
        Self { table: Table::new(folder, FILE), is_new: !folder.path().join(FILE).exists() }
    }

    /// Whether no earlier run has had a spool.
    pub fn is_new(&self) -> bool {
        self.is_new
    }

    pub fn get(&self, path: &Path) -> io::Result<Option<LedgerEntry>> {
        Ok(self.table.get(key(path))?.and_then(|row| decode(&row)))
    }

    /// Up to `limit` of the entries that follow `after`. One that can't be read comes as `None`.
    pub fn page(
        &self,
        after: &Path,
        limit: usize,
    ) -> io::Result<Vec<(PathBuf, Option<LedgerEntry>)>> {
        let rows = self.table.page(key(after), limit)?.into_iter();
        Ok(rows.map(|(path, row)| (OsString::from_vec(path).into(), decode(&row))).collect())
    }

    pub fn add(&self, entries: &[(PathBuf, LedgerEntry)]) -> io::Result<()> {
        let rows = entries
            .iter()
            .map(|(path, entry)| (key(path), postcard::to_stdvec(&(FORMAT, entry)).ok()));
        self.update(&Vec::from_iter(rows))
    }

    pub fn remove(&self, paths: &[PathBuf]) -> io::Result<()> {
        self.update(&Vec::from_iter(paths.iter().map(|path| (key(path), None))))
    }

    fn update(&self, rows: &[(&[u8], Option<Vec<u8>>)]) -> io::Result<()> {
        if rows.is_empty() { Ok(()) } else { self.table.update(rows) }
    }
}

fn key(path: &Path) -> &[u8] {
    path.as_os_str().as_encoded_bytes()
}

fn decode(row: &[u8]) -> Option<LedgerEntry> {
    postcard::from_bytes(row.strip_prefix(&[FORMAT])?).ok()
}
