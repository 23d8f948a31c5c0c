//! The one way to write a file: into a draft, which gets its time and permissions, is synced, and
//! only then is renamed. So a power cut never leaves part of a file under its final name.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};
use std::{io, mem};

use caravan_core::{Attributes, Name};
use rustix::fs::OFlags;
use tempfile::TempPath;

use super::FolderEntry;

/// A batch is full at this many files, or this many bytes.
const BATCH_FILES: usize = 4096;
const BATCH_BYTES: u64 = 64 << 20;
/// So many are synced one by one, since syncing the file system also waits for other programs' writes.
const SYNCED_SINGLY: usize = if cfg!(target_os = "linux") { 16 } else { usize::MAX };

/// A file that is being written under a temporary name.
pub struct DraftFile {
    pub file: File,
    entry: FolderEntry,
    /// Deletes the draft when it is dropped.
    cleanup: Option<TempPath>,
}

impl DraftFile {
    /// A new draft beside `path`. It is deleted unless it is committed.
    pub fn beside(path: &Path) -> io::Result<Self> {
        let folder =
            path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
        fs::create_dir_all(folder)?;
        let (file, temporary) = tempfile::Builder::new()
            .prefix(".caravan-")
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(folder)?
            .into_parts();
        Ok(Self { file, entry: FolderEntry::at_path(&temporary), cleanup: Some(temporary) })
    }

    /// A draft that stays for a later run to resume. Writes follow its first `kept` bytes.
    pub fn resumable(entry: FolderEntry, kept: u64) -> io::Result<Self> {
        let file = entry.open_file(OFlags::WRONLY | OFlags::CREATE | OFlags::APPEND)?;
        file.set_len(kept)?;
        Ok(Self { file, entry, cleanup: None })
    }
}

/// Where a draft goes, and what may be replaced there.
pub trait Destination {
    /// Is called once the draft has its time. Returns its permissions, given those it was put with.
    fn prepare(&self, draft: &File, mode: Option<u16>) -> io::Result<Option<u16>>;

    /// Renames the synced draft. Returns the spare name that it got, if its own was taken.
    fn rename(&self, draft: &FolderEntry) -> io::Result<Option<Name>>;
}

/// Replaces a file at the path. A version that has no permissions takes that file's.
impl Destination for PathBuf {
    fn prepare(&self, _: &File, mode: Option<u16>) -> io::Result<Option<u16>> {
        let old = fs::symlink_metadata(self).ok().filter(|old| !old.is_symlink());
        if self.is_dir() {
            return Err(io::Error::other("is a directory"));
        } else if old.as_ref().is_some_and(|old| !old.is_file()) {
            return Err(io::Error::other("a pipe or a device has that name"));
        }
        Ok(mode.or(old.map(|old| old.permissions().mode() as u16)))
    }

    fn rename(&self, draft: &FolderEntry) -> io::Result<Option<Name>> {
        Ok(draft.rename_over(&FolderEntry::at_path(self)).map(|()| None)?)
    }
}

/// Whole, checked drafts on one file system, which share the cost of a sync.
pub struct DraftBatch<D> {
    drafts: Vec<(FolderEntry, Option<TempPath>, D, u64)>,
    bytes: u64,
    /// One of the drafts that haven't been synced, if there are any.
    unsynced: Option<File>,
}

impl<D: Destination> DraftBatch<D> {
    pub fn new() -> Self {
        Self { drafts: Vec::new(), bytes: 0, unsynced: None }
    }

    pub fn add(
        &mut self,
        draft: DraftFile,
        attributes: Attributes,
        destination: D,
    ) -> io::Result<()> {
        let DraftFile { file, entry, cleanup } = draft;
        // Memory sticks have neither permissions nor exact times, and the contents matter more.
        if let Some(nanos) = attributes.modified {
            file.set_modified(UNIX_EPOCH + Duration::from_nanos(nanos)).ok();
        }
        if let Some(mode) = destination.prepare(&file, attributes.mode)? {
            file.set_permissions(Permissions::from_mode(u32::from(mode) & 0o777)).ok();
        }
        let size = file.metadata()?.len();
        if self.drafts.len() < SYNCED_SINGLY {
            file.sync_data()?;
        } else {
            self.unsynced.get_or_insert(file);
        }
        self.bytes += size;
        self.drafts.push((entry, cleanup, destination, size));
        Ok(())
    }

    pub fn is_full(&self) -> bool {
        self.drafts.len() >= BATCH_FILES || self.bytes >= BATCH_BYTES
    }

    /// Syncs now, for a caller that would rather stop than have [`Self::commit`] fail every file.
    pub fn sync(&mut self) -> io::Result<()> {
        self.unsynced.as_ref().map_or(Ok(()), sync_file_system)?;
        self.unsynced = None;
        Ok(())
    }

    /// Syncs and renames the drafts. Returns each one's size and [`Destination::rename`]'s outcome.
    pub fn commit(&mut self) -> Vec<(D, u64, io::Result<Option<Name>>)> {
        let synced = self.sync();
        let rename =
            |(entry, cleanup, destination, size): (FolderEntry, Option<TempPath>, D, u64)| {
                let outcome = match &synced {
                    Ok(()) => destination.rename(&entry),
                    Err(error) => Err(io::Error::other(error.to_string())),
                };
                if let Some(mut cleanup) = cleanup {
                    cleanup.disable_cleanup(outcome.is_ok());
                }
                (destination, size, outcome)
            };
        mem::replace(self, Self::new()).drafts.into_iter().map(rename).collect()
    }
}

#[cfg(target_os = "linux")]
pub fn sync_file_system(of: &File) -> io::Result<()> {
    Ok(rustix::fs::syncfs(of)?)
}

/// Only Linux can sync one file system, so elsewhere each file is synced by itself.
#[cfg(not(target_os = "linux"))]
pub fn sync_file_system(of: &File) -> io::Result<()> {
    of.sync_all()
}
