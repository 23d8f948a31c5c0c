//! The catalog's log: every entry that this rover knows, each journal's in their order.
//!
//! After the magic, each entry is `marker | length | checksum | postcard`. The marker lets a reader
//! find the next entry after a damaged one, so that damage costs only the entries that it touches.
//! An entry of an unknown kind whose checksum is sound comes from a later release, and is kept.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use caravan_core::catalog::Entry;

use crate::OpenError;
use crate::card::{Card, CardFile, Priority};

/// The version of the data folder's format, which `catalog.log` holds in its eighth byte. An agent
/// opens any folder up to its own version, and refuses a later one without changing it.
pub const FORMAT: u8 = 1;

const MAGIC: &[u8; 7] = b"CVNCLOG";
const MARKER: [u8; 4] = [0xca, 0x7a, 0x10, 0x67];
const HEADER: usize = 16;
const MAX_ENTRY: usize = 4 << 20;

pub(crate) struct Log {
    card: Arc<Card>,
    file: CardFile,
}

/// A log that is being written beside the current one, to take its place.
pub(crate) struct NewLog {
    log: Log,
    written: u64,
    buffer: Vec<u8>,
}

/// Reads any log, even on a card that no agent holds.
#[derive(Clone, Copy)]
pub(crate) struct LogReader<'a>(pub &'a File);

impl Log {
    pub const NAME: &str = "catalog.log";
    /// The position of the first entry.
    pub const START: u64 = MAGIC.len() as u64 + 1;

    pub fn open(card: &Arc<Card>) -> Result<Self, OpenError> {
        let failed = |error| OpenError::Io(card.path().to_owned(), error);
        let log = Self { file: card.open_or_read(Self::NAME).map_err(failed)?, card: card.clone() };
        if !log.reader().check_version(card.path())? && !card.is_frozen() {
            let start = log.write(0, &[&MAGIC[..], &[FORMAT]].concat(), Priority::Own);
            start.and_then(|()| card.sync_folder(".")).map_err(failed)?;
        }
        card.track(Self::NAME).map_err(failed)?;
        Ok(log)
    }

    /// The bytes that put `entry` at `position`.
    pub fn encode(entry: &Entry, position: u64) -> io::Result<Vec<u8>> {
        let body = postcard::to_stdvec(entry).map_err(io::Error::other)?;
        if body.len() > MAX_ENTRY {
            return Err(io::Error::other("a catalog entry is over 4 MiB"));
        }
        Ok(Self::frame(&body, position))
    }

    /// An entry's `body` with its header.
    pub fn frame(body: &[u8], position: u64) -> Vec<u8> {
        [&MARKER[..], &(body.len() as u32).to_le_bytes(), &checksum(position, body), body].concat()
    }

    /// The entry at the start of `bytes`, which [`encode`](Self::encode) made.
    pub fn decode(bytes: &[u8]) -> Option<Entry> {
        Entry::decode(bytes.get(HEADER..)?)
    }

    pub fn write(&self, position: u64, bytes: &[u8], priority: Priority) -> io::Result<()> {
        self.card.check_in_place()?;
        self.card.write_using_spare(priority, bytes.len(), || self.file.write(position, bytes))
    }

    /// Fails too if the folder has gone: an entry that nobody can find again is not safe.
    pub fn sync(&self) -> io::Result<()> {
        self.file.sync()?;
        self.card.check_in_place()
    }

    pub fn len(&self) -> io::Result<u64> {
        self.file.len()
    }

    /// Cuts off whatever follows `len`.
    pub fn truncate(&self, len: u64) -> io::Result<()> {
        if self.len()? > len { self.file.set_len(len) } else { Ok(()) }
    }

    pub fn reader(&self) -> LogReader<'_> {
        LogReader(self.file.reader())
    }
}

impl NewLog {
    const NAME: &str = "catalog.log.new";
    const BUFFER: usize = 256 << 10;

    pub fn create(card: &Arc<Card>) -> io::Result<Self> {
        let log = Log { file: card.open(Self::NAME)?, card: card.clone() };
        log.truncate(0)?;
        Ok(Self { log, written: 0, buffer: [&MAGIC[..], &[FORMAT]].concat() })
    }

    /// Deletes one that was never installed, if there is one.
    pub fn discard(card: &Card) -> io::Result<()> {
        card.open_to_read(Self::NAME).map_or(Ok(()), |_| card.remove(Self::NAME))
    }

    pub fn len(&self) -> u64 {
        self.written + self.buffer.len() as u64
    }

    pub fn append(&mut self, entry: &Entry) -> io::Result<()> {
        self.buffer.extend(Log::encode(entry, self.len())?);
        if self.buffer.len() < Self::BUFFER { Ok(()) } else { self.flush() }
    }

    pub fn sync(&mut self) -> io::Result<()> {
        self.flush().and_then(|()| self.log.sync())
    }

    /// Gives it the current log's name, which is durable once the folder is synced.
    pub fn install(self) -> io::Result<Log> {
        self.log.card.replace_tracked(Self::NAME, Log::NAME).map(|()| self.log)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.log.file.write(self.written, &self.buffer)?;
        self.written = self.len();
        self.buffer.clear();
        Ok(())
    }
}

impl LogReader<'_> {
    /// Refuses a log from a newer release, and returns whether its magic and version are intact.
    pub fn check_version(&self, folder: &Path) -> Result<bool, OpenError> {
        let start = self.bytes(0, Log::START as usize).ok().flatten().unwrap_or_default();
        match start.strip_prefix(MAGIC) {
            Some(&[version]) if version > FORMAT => {
                Err(OpenError::Newer(folder.join(Log::NAME), version))
            }
            version => Ok(version == Some(&[FORMAT])),
        }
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
        let entry = body.and_then(|body| Entry::decode(&body));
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
