//! Stores one finished file, a slice at a time, under a name that overwrites nothing.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;
use std::time::UNIX_EPOCH;

use caravan_core::catalog::Author;
use caravan_core::spare_names;
use caravan_core::{Attributes, Name, Presence, VersionId};
use caravan_store::{Store, Synced, WriteError};

use crate::folder::FileStamp;
use crate::ledger::LedgerEntry;
use crate::queue::QueuedFile;

const BUFFER: u64 = 256 << 10;

pub type Ingest<'a> = caravan_store::Ingest<'a, Box<dyn FnMut(Synced) -> io::Result<()> + 'a>>;

/// Why a job can't go on.
pub enum JobError {
    /// The file was written to while it was read.
    Changed,
    Source(io::Error),
    Card(WriteError),
}

impl From<WriteError> for JobError {
    fn from(error: WriteError) -> Self {
        Self::Card(error)
    }
}

pub struct StoreJob {
    pub path: PathBuf,
    /// Its place in the queue, should it have to go back.
    pub waiting: QueuedFile,
    file: File,
    attributes: Attributes,
    /// What the ledger will say. Until the file has a name of its own, this has the plain one.
    entry: LedgerEntry,
    /// What the ledger says now.
    earlier: Option<LedgerEntry>,
    hasher: blake3::Hasher,
    phase: Phase,
}

#[derive(Clone, Copy)]
enum Phase {
    Starting,
    /// The name has been used, so the file's hash decides what becomes of it.
    Comparing {
        /// Whether it is the file that was stored before, with more at its end.
        has_grown: bool,
    },
    Copying,
}

impl StoreJob {
    pub fn new(
        path: PathBuf,
        waiting: QueuedFile,
        file: File,
        found: &Metadata,
        name: Name,
        earlier: Option<LedgerEntry>,
    ) -> Self {
        let modified = found.modified().ok().and_then(|at| at.duration_since(UNIX_EPOCH).ok());
        let attributes = Attributes {
            modified: modified.and_then(|since| since.as_nanos().try_into().ok()),
            mode: Some((found.mode() & 0o777) as u16),
        };
        let entry = LedgerEntry {
            stamp: FileStamp::of(found),
            device: found.dev(),
            name,
            hash: [0; 32],
            growths: 0,
        };
        let (hasher, phase) = (blake3::Hasher::new(), Phase::Starting);
        Self { path, waiting, file, attributes, entry, earlier, hasher, phase }
    }

    /// How many bytes it has yet to read in this pass.
    pub fn left(&self) -> u64 {
        self.entry.stamp.size - self.hasher.count()
    }

    /// Reads about `slice` more bytes. The entry comes at the end, and holds once `ingest` has finished.
    pub fn advance(
        &mut self,
        store: &Store,
        ingest: &mut Ingest<'_>,
        slice: u64,
    ) -> Result<Option<LedgerEntry>, JobError> {
        if let Phase::Starting = self.phase {
            self.phase = Phase::Comparing { has_grown: false };
            if self.earlier.is_none() && versions(store, &self.entry.name)?.is_empty() {
                self.begin(ingest, None)?;
            }
        }
        if let Phase::Comparing { has_grown } = self.phase {
            let has_grown = has_grown | self.compare(slice)?;
            self.phase = Phase::Comparing { has_grown };
            if self.left() > 0 {
                return Ok(None);
            }
            if !self.choose_name(store, ingest, has_grown)? {
                return Ok(Some(self.entry.clone()));
            }
        }
        self.read(slice, &mut |bytes| ingest.write(bytes))?;
        if self.left() > 0 {
            return Ok(None);
        }
        self.entry.hash = self.hasher.finalize().into();
        ingest.end(self.entry.hash)?;
        Ok(Some(self.entry.clone()))
    }

    /// Hashes a slice, and returns whether it has now seen that the file starts as it did before.
    fn compare(&mut self, slice: u64) -> Result<bool, JobError> {
        let (stamp, at) = (self.entry.stamp, self.hasher.count());
        let mut has_grown = false;
        // If the file ended within this slice when it was stored, the hash is looked at there.
        if let Some(&LedgerEntry { stamp: old, hash, .. }) = self.earlier.as_ref()
            && old.inode == stamp.inode
            && (at..stamp.size.min(at + slice)).contains(&old.size)
        {
            self.read(old.size - at, &mut |_| Ok(()))?;
            has_grown = self.hasher.finalize() == hash;
        }
        self.read(slice, &mut |_| Ok(()))?;
        Ok(has_grown)
    }

    /// Begins the copy and returns true, unless these contents need no storing.
    fn choose_name(
        &mut self,
        store: &Store,
        ingest: &mut Ingest<'_>,
        has_grown: bool,
    ) -> Result<bool, JobError> {
        let (plain, stamp) = (self.entry.name.clone(), self.entry.stamp);
        let hash = self.hasher.finalize().into();
        self.entry.hash = hash;
        // Only its inode has changed. If it has been deleted from the fleet, it stays deleted.
        if let Some(old) =
            self.earlier.take_if(|old| (old.hash, old.stamp.modified) == (hash, stamp.modified))
        {
            (self.entry.name, self.entry.growths) = (old.name, old.growths);
            return Ok(false);
        }
        let names = [plain.clone()].into_iter().chain(spare_names(&plain, &hash));
        let mut free = None;
        for name in names.chain(self.earlier.as_ref().map(|old| old.name.clone())) {
            let versions = versions(store, &name)?;
            if let Some(&(same, _)) = versions.iter().find(|&&(_, stored)| stored == hash) {
                self.entry.name = name;
                // Its entry may have outlived the card that held its only copy.
                let is_doubtful = !is_recoverable(store, &self.entry.name, same)?;
                if is_doubtful {
                    self.begin(ingest, Some(same))?;
                }
                return Ok(is_doubtful);
            }
            if versions.is_empty() {
                free.get_or_insert(name);
            }
        }
        if has_grown
            && let Some(old) = self.earlier.take()
            && let [(shorter, stored)] = versions(store, &old.name)?[..]
            && stored == old.hash
            && !is_shared(store, &old.name)?
        {
            (self.entry.name, self.entry.growths) = (old.name, old.growths.saturating_add(1));
            return self.begin(ingest, Some(shorter)).map(|()| true);
        }
        // A power cut leaves the files that their writer hadn't synced empty.
        if stamp.size == 0 && free.as_ref() != Some(&plain) {
            return Ok(false);
        }
        self.entry.name = free.unwrap_or(plain);
        self.begin(ingest, None).map(|()| true)
    }

    fn begin(
        &mut self,
        ingest: &mut Ingest<'_>,
        replaces: Option<VersionId>,
    ) -> Result<(), JobError> {
        (self.phase, self.hasher) = (Phase::Copying, blake3::Hasher::new());
        if self.waiting.is_large {
            // Otherwise a power cut could leave half of it, which would pass for a new recording.
            self.file.sync_data().ok();
        }
        ingest.begin(self.entry.name.clone(), self.attributes, Some(self.entry.stamp.size))?;
        if let Some(old) = replaces {
            ingest.replace(old)?;
        }
        Ok(())
    }

    fn read(
        &mut self,
        most: u64,
        sink: &mut dyn FnMut(&[u8]) -> Result<(), WriteError>,
    ) -> Result<(), JobError> {
        let end = self.hasher.count() + most.min(self.left());
        let mut buffer = vec![0; BUFFER.min(end - self.hasher.count()) as usize];
        let mut read = Ok(());
        while self.hasher.count() < end && read.is_ok() {
            let bytes = &mut buffer[..BUFFER.min(end - self.hasher.count()) as usize];
            read = self.file.read_exact_at(bytes, self.hasher.count());
            if read.is_ok() {
                self.hasher.update(bytes);
                sink(bytes)?;
            }
        }
        if !self.entry.stamp.still_describes(&self.file).map_err(JobError::Source)? {
            return Err(JobError::Changed);
        }
        read.map_err(JobError::Source)
    }
}

/// The versions of `name` that haven't been overwritten, with their hashes.
fn versions(store: &Store, name: &Name) -> Result<Vec<(VersionId, [u8; 32])>, WriteError> {
    let kept = store.look_up(|catalog| catalog.versions(name))?.into_iter();
    Ok(kept.filter(|file| !file.replaced).map(|file| (file.identity, file.version.hash)).collect())
}

/// Whether a version is at its target, or can be read from this rover alone.
fn is_recoverable(store: &Store, name: &Name, version: VersionId) -> Result<bool, WriteError> {
    let Author { rover, group, .. } = store.author();
    Ok(store.look_up(|catalog| {
        let mut versions = catalog.versions(name)?.into_iter();
        let Some(file) = versions.find(|file| file.identity == version) else { return Ok(false) };
        let mut alone = Presence::default();
        (alone.lost, alone.in_reach) = (catalog.forgotten()?, [(rover, group)].into());
        let found = catalog.assess(file.id.bundle, file.stripes, &alone)?;
        Ok(found.in_reach.is_readable() || (found.is_safe() && found.certain.survives() > 0))
    })?)
}

/// The spool writes no replicas, so it must not overwrite such a file.
fn is_shared(store: &Store, name: &Name) -> Result<bool, WriteError> {
    Ok(store.look_up(|catalog| catalog.shared(name))?.is_some())
}
