//! Every change that the store makes to its data folder, the index's included, goes through here.
//!
//! That gives one place to notice a card that has failed or gone, and lets the power-cut tests see
//! each operation. Names are relative to the folder that was opened, not to its path, so nothing
//! can land on a bare mount point.

mod health;

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use rustix::fs::{AtFlags, Mode, OFlags};

pub use self::health::CardFault;
use self::health::CardState;
pub(crate) use self::health::Priority;
#[cfg(test)]
use crate::tests::trace::{Op, Trace};

pub(crate) struct Card {
    path: PathBuf,
    root: File,
    state: Mutex<CardState>,
    #[cfg(test)]
    pub trace: Trace,
}

/// A file on the card. Nothing written to it outlasts a power cut until it is synced.
pub(crate) struct CardFile {
    card: Arc<Card>,
    file: File,
}

impl Card {
    /// `root` is the open folder at `path`.
    pub fn new(path: &Path, root: File) -> Arc<Self> {
        Arc::new(Self {
            path: path.to_owned(),
            root,
            state: Mutex::default(),
            #[cfg(test)]
            trace: Trace::default(),
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Opens a file to read and write, creating it if need be.
    pub fn open(self: &Arc<Self>, name: &str) -> io::Result<CardFile> {
        let file = self.change(|| self.open_at(name, OFlags::RDWR | OFlags::CREATE))?;
        #[cfg(test)]
        self.trace.opened(name, &file);
        Ok(CardFile { card: self.clone(), file })
    }

    /// Like [`open`](Self::open), but on a card that refuses, it opens an existing file to read.
    pub fn open_or_read(self: &Arc<Self>, name: &str) -> io::Result<CardFile> {
        self.open(name).or_else(|refusal| match self.open_to_read(name) {
            Ok(file) if self.is_refusal(&refusal) => {
                self.freeze(&refusal);
                Ok(CardFile { card: self.clone(), file })
            }
            _ => Err(refusal),
        })
    }

    /// Replaces `to` in one step, which is durable once its folder is synced.
    pub fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.change(|| Ok(rustix::fs::renameat(&self.root, from, &self.root, to)?))?;
        #[cfg(test)]
        self.trace.push(Op::Rename(from.into(), to.into()));
        Ok(())
    }

    /// Deletes a file, if it is there.
    pub fn remove(&self, name: &str) -> io::Result<()> {
        self.change(|| match rustix::fs::unlinkat(&self.root, name, AtFlags::empty()) {
            Err(rustix::io::Errno::NOENT) => Ok(()),
            other => Ok(other?),
        })?;
        #[cfg(test)]
        self.trace.push(Op::Remove(name.into()));
        Ok(())
    }

    /// Creates a subfolder and syncs its parent, unless it is there.
    pub fn make_folder(&self, name: &str) -> io::Result<()> {
        if self.path.join(name).is_dir() {
            return Ok(());
        }
        self.change(|| Ok(rustix::fs::mkdirat(&self.root, name, Mode::from_raw_mode(0o777))?))?;
        #[cfg(test)]
        self.trace.push(Op::MakeFolder(name.into()));
        self.sync_folder(".")
    }

    /// Makes the names in a folder durable; syncing a file covers only its contents.
    pub fn sync_folder(&self, name: &str) -> io::Result<()> {
        self.change(|| self.open_to_read(name)?.sync_all())?;
        #[cfg(test)]
        self.trace.push(Op::SyncFolder(name.into()));
        Ok(())
    }

    pub fn open_to_read(&self, name: &str) -> io::Result<File> {
        // Without the flag, a pipe of that name would block until it had a writer.
        self.open_at(name, OFlags::RDONLY | OFlags::NONBLOCK)
    }

    fn open_at(&self, name: &str, flags: OFlags) -> io::Result<File> {
        let private = Mode::from_raw_mode(0o600);
        Ok(rustix::fs::openat(&self.root, name, flags | OFlags::CLOEXEC, private)?.into())
    }

    fn change<T>(&self, operation: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
        self.check_in_place()?;
        self.attempt(operation)
    }
}

impl CardFile {
    /// The file, for reading only.
    pub fn reader(&self) -> &File {
        &self.file
    }

    pub fn is_frozen(&self) -> bool {
        self.card.is_frozen()
    }

    pub fn len(&self) -> io::Result<u64> {
        Ok(self.file.metadata()?.len())
    }

    pub fn write(&self, position: u64, bytes: &[u8]) -> io::Result<()> {
        self.card.attempt(|| self.file.write_all_at(bytes, position))?;
        #[cfg(test)]
        self.card.trace.on(&self.file, |file| Op::Write(file, position, bytes.to_vec()));
        Ok(())
    }

    pub fn set_len(&self, len: u64) -> io::Result<()> {
        self.card.attempt(|| self.file.set_len(len))?;
        #[cfg(test)]
        self.card.trace.on(&self.file, |file| Op::SetLen(file, len));
        Ok(())
    }

    pub fn sync(&self) -> io::Result<()> {
        self.card.attempt(|| self.file.sync_data())?;
        #[cfg(test)]
        self.card.trace.on(&self.file, Op::Sync);
        Ok(())
    }
}
