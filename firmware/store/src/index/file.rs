//! The index's file, as redb sees it.
//!
//! One failed write would end a redb database for good, reads included. So when the card is full or
//! read-only, changed pages wait in memory instead. The file then stays as a power cut would have
//! left it, and the log, which decides what is acknowledged, is never treated this way.
//!
//! redb also syncs each time that the file grows. No write takes effect until a new header
//! refers to it, so such a sync is deferred until just before the next header is written.

use std::collections::BTreeMap;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{fmt, io};

use parking_lot::RwLock;
use redb::{BackendError, StorageBackend};

use super::NAME;
use crate::card::{Card, CardFile};

const PAGE: u64 = 4096;
/// 64 MiB.
const MAX_WAITING: usize = 16 << 10;

#[derive(Clone)]
pub(super) struct IndexFile(Arc<RwLock<State>>);

struct State {
    /// `None` if the card wouldn't take a new file.
    file: Option<CardFile>,
    len: u64,
    /// How much of the file counts. Past that, whatever isn't waiting is zeros.
    on_card: u64,
    /// The pages that the card hasn't taken, by position, from the first write that it refused.
    waiting: Option<BTreeMap<u64, Vec<u8>>>,
    /// Whether the header has been written since the last sync.
    has_new_header: AtomicBool,
    owes_sync: AtomicBool,
}

impl IndexFile {
    pub fn new(file: Option<CardFile>) -> io::Result<Self> {
        let len = file.as_ref().map_or(Ok(0), CardFile::len)?;
        let waiting = file.as_ref().is_none_or(CardFile::is_frozen).then(BTreeMap::new);
        let (has_new_header, owes_sync) = Default::default();
        let state = State { file, len, on_card: len, waiting, has_new_header, owes_sync };
        Ok(Self(Arc::new(RwLock::new(state))))
    }

    /// Leaves the file as it is from now on.
    pub fn detach(&self) {
        self.0.write().waiting.get_or_insert_default();
    }

    /// Writes the waiting pages to the card, if they fit in `room`.
    pub fn write_back(&self, card: &Arc<Card>, room: u64) -> io::Result<()> {
        if self.0.read().waiting.as_ref().is_none_or(|pages| pages.len() as u64 * PAGE >= room) {
            return Ok(());
        }
        let state = &mut *self.0.write();
        let header = state.page(0)?.clone();
        let file = match &mut state.file {
            Some(file) => file,
            none => none.insert(card.open(NAME)?),
        };
        // The order of redb's writes is lost, so the file must read as garbage until all are in.
        file.write(0, &[0; PAGE as usize])?;
        file.sync()?;
        file.set_len(state.on_card)?;
        file.set_len(state.len)?;
        let mut rest = state.waiting.iter().flat_map(|pages| pages.range(PAGE..));
        rest.try_for_each(|(&at, page)| {
            file.write(at, &page[..PAGE.min(state.len - at) as usize])
        })?;
        file.sync()?;
        file.write(0, &header)?;
        file.sync()?;
        (state.waiting, state.on_card) = (None, state.len);
        Ok(())
    }
}

impl State {
    /// The file, while it is up to date.
    fn direct(&self) -> Option<&CardFile> {
        self.file.as_ref().filter(|_| self.waiting.is_none())
    }

    /// After a failed sync the kernel may drop what was written, so redb must hear of that.
    fn sync(&self) -> io::Result<()> {
        self.direct().map_or(Ok(()), CardFile::sync)
    }

    fn before_header(&self) -> io::Result<()> {
        self.has_new_header.store(true, Ordering::SeqCst);
        if self.owes_sync.swap(false, Ordering::SeqCst) { self.sync() } else { Ok(()) }
    }

    fn read_card(&self, at: u64, out: &mut [u8]) -> io::Result<()> {
        let stored = self.on_card.saturating_sub(at).min(out.len() as u64);
        let (stored, beyond) = out.split_at_mut(stored as usize);
        beyond.fill(0);
        self.file.as_ref().map_or(Ok(()), |file| file.reader().read_exact_at(stored, at))
    }

    /// The page at `at`, which waits in memory from now on.
    fn page(&mut self, at: u64) -> io::Result<&mut Vec<u8>> {
        let (mut page, waiting) = (Vec::new(), self.waiting.get_or_insert_default());
        if !waiting.contains_key(&at) {
            if waiting.len() >= MAX_WAITING {
                return Err(io::Error::other(
                    "the card won't take it, and it is too large for memory",
                ));
            }
            page.resize(PAGE as usize, 0);
            self.read_card(at, &mut page)?;
        }
        Ok(self.waiting.get_or_insert_default().entry(at).or_insert(page))
    }
}

/// Copies the bytes that two runs have in common, given where each starts.
fn copy_overlap((from_at, from): (u64, &[u8]), (to_at, to): (u64, &mut [u8])) {
    let from = &from[to_at.saturating_sub(from_at) as usize..];
    let to = &mut to[from_at.saturating_sub(to_at) as usize..];
    let len = from.len().min(to.len());
    to[..len].copy_from_slice(&from[..len]);
}

impl StorageBackend for IndexFile {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.0.read().len)
    }

    fn read(&self, at: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let (state, end) = (self.0.read(), at.saturating_add(out.len() as u64));
        if end > state.len {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
        state.read_card(at, out)?;
        for (&start, page) in state.waiting.iter().flat_map(|it| it.range(at / PAGE * PAGE..end)) {
            copy_overlap((start, page), (at, out));
        }
        Ok(())
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        let state = &mut *self.0.write();
        if state.direct().is_some_and(|file| file.set_len(len).is_ok()) {
            state.on_card = len;
        } else {
            let waiting = state.waiting.get_or_insert_default();
            waiting.split_off(&len);
            if let Some(last) = waiting.get_mut(&(len / PAGE * PAGE)) {
                last[(len % PAGE) as usize..].fill(0);
            }
            state.on_card = state.on_card.min(len);
        }
        state.len = len;
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        let state = self.0.read();
        if state.has_new_header.swap(false, Ordering::SeqCst) {
            state.sync()?;
        } else {
            state.owes_sync.store(true, Ordering::SeqCst);
        }
        Ok(())
    }

    fn write(&self, at: u64, bytes: &[u8]) -> Result<(), BackendError> {
        if at < PAGE {
            self.0.read().before_header()?;
        }
        let (state, end) = (&mut *self.0.write(), at + bytes.len() as u64);
        if state.direct().is_some_and(|file| file.write(at, bytes).is_ok()) {
            state.on_card = state.on_card.max(end);
        } else {
            for start in (at / PAGE * PAGE..end).step_by(PAGE as usize) {
                copy_overlap((at, bytes), (start, state.page(start)?));
            }
        }
        state.len = state.len.max(end);
        Ok(())
    }
}

impl fmt::Debug for IndexFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(NAME)
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_pcg::Pcg32;

    use super::*;
    use crate::Folder;
    use crate::tests::rig::scratch;
    use crate::tests::trace::Op;

    #[test]
    fn growing_costs_one_sync_which_comes_before_the_next_header() {
        let folder = scratch();
        let card = Folder::lock(folder.path()).unwrap().card;
        let (pages, start) = (IndexFile::new(card.open(NAME).ok()).unwrap(), card.trace.count());
        for len in [2, 4, 8] {
            pages.set_len(len * PAGE).unwrap();
            pages.sync_data().unwrap();
        }
        for _ in 0..2 {
            pages.write(0, b"header").unwrap();
            pages.sync_data().unwrap();
        }
        let word = |op: &Op| match op {
            Op::SetLen(..) => "grow",
            Op::Write(..) => "header",
            Op::Sync(_) => "sync",
            _ => "other",
        };
        let done = Vec::from_iter(card.trace.ops()[start..].iter().map(word));
        assert_eq!(done.join(" "), "grow grow grow sync header sync header sync");
    }

    #[test]
    fn waiting_pages_act_as_the_file_would_and_leave_it_alone_until_written_back() {
        let (folder, mut rng) = (scratch(), Pcg32::seed_from_u64(9));
        let card = Folder::lock(folder.path()).unwrap().card;
        let (pages, mut expected) = (IndexFile::new(card.open(NAME).ok()).unwrap(), Vec::new());
        let on_card = || std::fs::read(folder.path().join(NAME)).unwrap();
        for round in 0..30 {
            let (before, refused) = (on_card(), round % 3 > 0);
            if refused {
                pages.detach();
            }
            for byte in 1..12 {
                let (at, len) = (rng.random_range(4096..30_000), rng.random_range(1..9000));
                if rng.random_bool(0.3) {
                    pages.set_len(at as u64).unwrap();
                    expected.resize(at, 0);
                } else {
                    pages.write(at as u64 - PAGE, &vec![byte; len]).unwrap();
                    expected.resize(expected.len().max(at - 4096 + len), 0);
                    expected[at - 4096..][..len].fill(byte);
                }
                let from = rng.random_range(0..expected.len());
                let mut found = vec![0xff; expected.len() - from];
                pages.read(from as u64, &mut found).unwrap();
                assert!(found == expected[from..] && pages.len().unwrap() == expected.len() as u64);
            }
            assert!(!refused || on_card() == before);
            pages.write_back(&card, u64::MAX).unwrap();
            assert!(on_card() == expected);
        }
    }
}
