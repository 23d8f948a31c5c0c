//! Gives files their final names only once they are whole, checked and synced.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::{io, mem};

use caravan_core::Attributes;
use tempfile::{NamedTempFile, TempPath};

use crate::disk::{Syncer, restore};

/// Files are synced together, this many or this much at a time.
const BATCH_FILES: usize = 4096;
const BATCH_BYTES: u64 = 64 << 20;

/// Finished files that still have temporary names. Those are deleted if it is dropped.
#[derive(Default)]
pub struct Landing {
    waiting: Vec<Waiting>,
    syncer: Syncer,
    bytes: u64,
}

struct Waiting {
    draft: TempPath,
    path: PathBuf,
    size: u64,
}

/// A file that was written, but couldn't be given its name.
pub struct Refused {
    pub path: PathBuf,
    pub size: u64,
    pub error: io::Error,
}

impl Landing {
    /// A temporary file beside `path`.
    pub fn draft(path: &Path) -> io::Result<NamedTempFile> {
        let folder =
            path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
        fs::create_dir_all(folder)?;
        tempfile::Builder::new()
            .prefix(".caravan-")
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(folder)
    }

    pub fn add(
        &mut self,
        draft: NamedTempFile,
        attributes: Attributes,
        path: &Path,
    ) -> io::Result<()> {
        let old = fs::symlink_metadata(path).ok().filter(|old| !old.is_symlink());
        if path.is_dir() {
            return Err(io::ErrorKind::IsADirectory.into());
        } else if old.as_ref().is_some_and(|old| !old.is_file()) {
            return Err(io::Error::other("a pipe or a device has that name"));
        }
        let (file, draft) = draft.into_parts();
        let mode = attributes.mode.or(old.map(|old| (old.permissions().mode() & 0o777) as u16));
        restore(&file, Attributes { mode, ..attributes });
        let size = file.metadata()?.len();
        self.syncer.add(file)?;
        self.bytes += size;
        self.waiting.push(Waiting { draft, path: path.to_owned(), size });
        Ok(())
    }

    pub fn is_full(&self) -> bool {
        self.waiting.len() >= BATCH_FILES || self.bytes >= BATCH_BYTES
    }

    /// Gives each waiting file its name, and returns those that couldn't have it.
    pub fn land(&mut self) -> Vec<Refused> {
        let Self { waiting, syncer, .. } = mem::take(self);
        let synced = syncer.finish();
        let mut refused = Vec::new();
        for Waiting { draft, path, size } in waiting {
            let landed = match &synced {
                Ok(()) => draft.persist(&path).map_err(io::Error::from),
                Err(error) => Err(io::Error::new(error.kind(), error.to_string())),
            };
            if let Err(error) = landed {
                refused.push(Refused { path, size, error });
            }
        }
        refused
    }
}
