//! The data folder itself: its lock, and its small files.

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

/// Why a data folder couldn't be opened.
#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    /// Its lock is taken.
    #[error(
        "the data folder {0} is in use by another agent; stop that agent, or give this one its own --data-dir"
    )]
    InUse(PathBuf),
    /// It is in a format that this release doesn't know.
    #[error("{0} was written by a newer Caravan (format {1}); upgrade this agent")]
    Newer(PathBuf, u8),
    /// The file system failed.
    #[error("can't use the data folder {0}: {1}")]
    Io(PathBuf, io::Error),
}

/// A data folder that this process holds. The lock goes when the process does.
pub struct Folder {
    path: PathBuf,
    _lock: File,
}

impl Folder {
    /// Creates the folder if need be, and locks it.
    pub fn lock(path: &Path) -> Result<Self, OpenError> {
        let failed = |error| OpenError::Io(path.to_owned(), error);
        DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(failed)?;
        sync_folder(&path.join("..")).ok();
        // The folder itself carries the lock, so there is no lock file to delete by mistake.
        let lock = File::open(path).map_err(failed)?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path: path.to_owned(), _lock: lock }),
            Err(TryLockError::WouldBlock) => Err(OpenError::InUse(path.to_owned())),
            Err(TryLockError::Error(error)) => Err(failed(error)),
        }
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// A small file's contents, if it exists.
    pub fn read(&self, name: &str) -> io::Result<Option<Vec<u8>>> {
        match fs::read(self.path.join(name)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            other => other.map(Some),
        }
    }

    /// Replaces a small file, so that a power cut leaves either the old contents or the new.
    pub fn write(&self, name: &str, contents: &[u8]) -> io::Result<()> {
        let draft = self.path.join(format!("{name}.new"));
        let mut file =
            OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
        file.write_all(contents)?;
        file.sync_data()?;
        fs::rename(draft, self.path.join(name))?;
        sync_folder(&self.path)
    }

    pub(crate) fn subfolder(&self, name: &str) -> io::Result<PathBuf> {
        let path = self.path.join(name);
        if !path.is_dir() {
            fs::create_dir(&path)?;
            sync_folder(&self.path)?;
        }
        Ok(path)
    }
}

/// Makes the names in a folder durable; syncing a file covers only its contents.
pub(crate) fn sync_folder(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}
