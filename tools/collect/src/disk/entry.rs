//! A name in a folder, which is opened and renamed without following a link that has that name.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::Path;
use std::sync::Arc;

use caravan_core::Printable;
use rustix::fs::{self as at, AtFlags, FileType, Mode, OFlags, RenameFlags};
use rustix::io::Errno;

pub struct FolderEntry {
    /// `None` if `name` is a path.
    folder: Option<Arc<File>>,
    name: Vec<u8>,
}

impl FolderEntry {
    pub fn new(folder: &Arc<File>, name: &[u8]) -> Self {
        Self { folder: Some(folder.clone()), name: name.to_vec() }
    }

    pub fn at_path(path: &Path) -> Self {
        Self { folder: None, name: path.as_os_str().as_encoded_bytes().to_vec() }
    }

    pub fn kind(&self) -> Result<FileType, Errno> {
        let found = at::statat(self.folder(), &self.name, AtFlags::SYMLINK_NOFOLLOW)?;
        Ok(FileType::from_raw_mode(found.st_mode))
    }

    /// Opens a plain file, and nothing else that may have its name.
    pub fn open_file(&self, flags: OFlags) -> io::Result<File> {
        if self.kind().is_ok_and(|kind| kind != FileType::RegularFile) {
            return Err(io::Error::other(format!("{} is not a plain file", Printable(&self.name))));
        }
        Ok(self.open(flags)?)
    }

    /// Opens a folder, after making it if need be. Returns `None` if a file has its name.
    pub fn open_folder(&self) -> io::Result<Option<Arc<File>>> {
        match self.kind() {
            Err(Errno::NOENT) => {
                at::mkdirat(self.folder(), &self.name, Mode::from_raw_mode(0o777))?
            }
            Ok(FileType::Symlink) => {
                let why = "is a link, which a pull doesn't follow; put a folder there";
                return Err(io::Error::other(format!("{} {why}", Printable(&self.name))));
            }
            _ => {}
        }
        match self.open(OFlags::RDONLY | OFlags::DIRECTORY) {
            Err(Errno::NOTDIR) => Ok(None),
            opened => Ok(Some(Arc::new(opened?))),
        }
    }

    /// Renames it, in place of any file that has the new name.
    pub fn rename_over(&self, to: &Self) -> Result<(), Errno> {
        at::renameat(self.folder(), &self.name, to.folder(), &to.name)
    }

    /// Renames it and returns true, unless something has the new name.
    pub fn rename_if_free(&self, to: &Self) -> io::Result<bool> {
        let flags = RenameFlags::NOREPLACE;
        let renamed =
            match at::renameat_with(self.folder(), &self.name, to.folder(), &to.name, flags) {
                // Some network and FUSE drives can't look and rename in one step.
                Err(Errno::INVAL | Errno::NOSYS | Errno::NOTSUP) => match to.kind() {
                    Err(Errno::NOENT) => self.rename_over(to),
                    found => found.and(Err(Errno::EXIST)),
                },
                renamed => renamed,
            };
        match renamed {
            Err(Errno::EXIST) => Ok(false),
            renamed => Ok(renamed.map(|()| true)?),
        }
    }

    /// Removes the file, if there is one and it can.
    pub fn remove(&self) {
        at::unlinkat(self.folder(), &self.name, AtFlags::empty()).ok();
    }

    fn open(&self, flags: OFlags) -> Result<File, Errno> {
        let flags = flags | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        Ok(at::openat(self.folder(), &self.name, flags, Mode::from_raw_mode(0o666))?.into())
    }

    fn folder(&self) -> BorrowedFd<'_> {
        self.folder.as_ref().map_or(at::CWD, AsFd::as_fd)
    }
}
