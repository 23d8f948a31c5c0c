//! The data folder itself: its lock, and its small files.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;
use std::sync::Arc;

use crate::OpenError;
use crate::card::{Card, Priority};
use crate::log::{Log, LogReader};

/// A data folder that this process holds. The lock goes when the process does.
pub struct Folder {
    pub(crate) card: Arc<Card>,
}

impl Folder {
    /// Creates the folder if need be, and locks it.
    ///
    /// A folder in a later [`FORMAT`](crate::FORMAT) is refused before anything in it is changed.
    pub fn lock(path: &Path) -> Result<Self, OpenError> {
        let failed = |error| OpenError::Io(path.to_owned(), error);
        DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(failed)?;
        File::open(path.join("..")).and_then(|parent| parent.sync_all()).ok();
        // The folder itself carries the lock, so there is no lock file to delete by mistake.
        let root = File::open(path).map_err(failed)?;
        root.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => OpenError::InUse(path.to_owned()),
            TryLockError::Error(error) => failed(error),
        })?;
        let card = Card::new(path, root);
        if let Ok(log) = card.open_to_read(Log::NAME) {
            LogReader(&log).check_version(path)?;
        }
        if let Err(refusal) = card.probe() {
            card.freeze(&refusal);
        }
        Ok(Self { card })
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        self.card.path()
    }

    /// Whether nothing will be written to it in this run, as when its card was read-only at start.
    pub fn is_frozen(&self) -> bool {
        self.card.is_frozen()
    }

    /// A small file's contents, if it exists.
    pub fn read(&self, name: &str) -> io::Result<Option<Vec<u8>>> {
        match fs::read(self.path().join(name)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            other => other.map(Some),
        }
    }

    /// Replaces a small file, so that a power cut leaves either the old contents or the new.
    pub fn write(&self, name: &str, contents: &[u8]) -> io::Result<()> {
        let temporary = format!("{name}.new");
        self.card.write_using_spare(Priority::Own, contents.len(), || {
            let file = self.card.open(&temporary)?;
            file.set_len(0)?;
            file.write(0, contents)?;
            file.sync()
        })?;
        self.card.rename(&temporary, name)?;
        self.card.sync_folder(".")
    }
}
