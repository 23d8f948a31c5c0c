//! The catalog's log: every entry that this rover knows, in the order it learned them.
//!
//! After the magic, each entry is `marker | length | checksum | postcard`. The marker lets a reader
//! find the next entry after a damaged one, so that damage costs only the entries that it touches.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::unix::fs::FileExt;

use caravan_core::catalog::Entry;

use crate::folder::{Folder, OpenError, sync_folder};

const NAME: &str = "catalog.log";
const MAGIC: &[u8; 7] = b"CVNCLOG";
const VERSION: u8 = 1;
const MARKER: [u8; 4] = [0xca, 0x7a, 0x10, 0x67];
const HEADER: usize = 16;
const MAX_ENTRY: usize = 4 << 20;

pub(crate) struct Log(File);

impl Log {
    /// The position of the first entry.
    pub const START: u64 = MAGIC.len() as u64 + 1;

    pub fn open(folder: &Folder) -> Result<Self, OpenError> {
        let path = folder.path().join(NAME);
        let failed = |error| OpenError::Io(path.clone(), error);
        let file =
            OpenOptions::new().read(true).write(true).create(true).truncate(false).open(&path);
        let file = file.map_err(failed)?;
        let mut start = [0; Self::START as usize];
        file.read_at(&mut start, 0).map_err(failed)?;
        match start {
            [magic @ .., version] if magic == *MAGIC && version == VERSION => {}
            [magic @ .., version] if magic == *MAGIC && version > VERSION => {
                return Err(OpenError::Newer(path, version));
            }
            _ => {
                file.write_all_at(&[&MAGIC[..], &[VERSION]].concat(), 0).map_err(failed)?;
                sync_folder(folder.path()).map_err(failed)?;
            }
        }
        Ok(Self(file))
    }

    /// The bytes that put `entry` at `position`.
    pub fn encode(entry: &Entry, position: u64) -> io::Result<Vec<u8>> {
        let body = postcard::to_stdvec(entry).map_err(io::Error::other)?;
        if body.len() > MAX_ENTRY {
            return Err(io::Error::other("a catalog entry is over 4 MiB"));
        }
        Ok([&MARKER[..], &(body.len() as u32).to_le_bytes(), &checksum(position, &body), &body]
            .concat())
    }

    pub fn write(&self, position: u64, bytes: &[u8]) -> io::Result<()> {
        self.0.write_all_at(bytes, position)
    }

    pub fn sync(&self) -> io::Result<()> {
        self.0.sync_data()
    }

    pub fn len(&self) -> io::Result<u64> {
        Ok(self.0.metadata()?.len())
    }

    pub fn truncate(&self, len: u64) -> io::Result<()> {
        self.0.set_len(len)
    }

    /// The entry at `position` and where it ends, or `None` if no sound entry starts there.
    pub fn read(&self, position: u64) -> io::Result<Option<(Entry, u64)>> {
        let Some(header) = self.bytes(position, HEADER)? else { return Ok(None) };
        let len = u32::from_le_bytes([header[4], header[5], header[6], header[7]]) as usize;
        if header[..4] != MARKER || len > MAX_ENTRY {
            return Ok(None);
        }
        let body = self.bytes(position + HEADER as u64, len)?;
        let body = body.filter(|body| header[8..] == checksum(position, body));
        let entry = body.and_then(|body| postcard::from_bytes(&body).ok());
        Ok(entry.map(|entry| (entry, position + (HEADER + len) as u64)))
    }

    /// The first sound entry at or after `from`, with where it starts and ends.
    pub fn next(&self, mut from: u64) -> io::Result<Option<(u64, Entry, u64)>> {
        let mut window = [0; 4096];
        loop {
            if let Some((entry, end)) = self.read(from)? {
                return Ok(Some((from, entry, end)));
            }
            let filled = self.0.read_at(&mut window, from + 1)?;
            let Some(last) = filled.checked_sub(MARKER.len()) else { return Ok(None) };
            let marker = window[..filled].windows(MARKER.len()).position(|bytes| bytes == MARKER);
            from += 1 + marker.unwrap_or(last) as u64;
        }
    }

    fn bytes(&self, position: u64, len: usize) -> io::Result<Option<Vec<u8>>> {
        let mut bytes = vec![0; len];
        match self.0.read_exact_at(&mut bytes, position) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(None),
            other => other.map(|()| Some(bytes)),
        }
    }
}

/// It covers the position too, so that a file name that looks like an entry is never taken for one.
fn checksum(position: u64, body: &[u8]) -> [u8; 8] {
    let hash = blake3::Hasher::new().update(&position.to_le_bytes()).update(body).finalize();
    *hash.as_bytes().first_chunk().expect("a hash is longer than a checksum")
}
