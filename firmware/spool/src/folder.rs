//! The spool folder. It is opened again for each file, so that its drive can be unmounted.
//!
//! No link inside it is followed: whoever can write there must not be able to have the agent read
//! or delete files elsewhere.

use std::ffi::OsStr;
use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use rustix::fs::{self as at, AtFlags, FileType, Mode, OFlags};
use serde::{Deserialize, Serialize};
use walkdir::WalkDir;

const READ: OFlags = OFlags::RDONLY.union(OFlags::CLOEXEC);
/// What `statfs` calls NFS, CIFS and SMB2.
#[cfg(target_os = "linux")]
const NETWORK_DRIVES: [u32; 3] = [0x6969, 0xff53_4d42, 0xfe53_4d42];

/// Paths are relative to its root.
pub struct SpoolDir(PathBuf);

/// What changes when a file does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FileStamp {
    pub inode: Inode,
    pub size: u64,
    pub modified: (i64, i64),
    /// When its inode last changed, which no program can set back.
    changed: (i64, i64),
}

/// What tells one file on a drive from another, whatever is written to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Inode {
    number: u64,
    /// When it was made, since the numbers are soon used again.
    born: Option<u128>,
}

impl Inode {
    pub fn of(found: &Metadata) -> Self {
        let born = found.created().ok().and_then(|at| at.duration_since(UNIX_EPOCH).ok());
        Self { number: found.ino(), born: born.map(|since| since.as_nanos()) }
    }
}

impl FileStamp {
    pub fn of(found: &Metadata) -> Self {
        Self {
            inode: Inode::of(found),
            size: found.len(),
            modified: (found.mtime(), found.mtime_nsec()),
            changed: (found.ctime(), found.ctime_nsec()),
        }
    }

    /// Whether `file` is the same and unwritten since, though it may have been renamed or deleted.
    pub fn still_describes(self, file: &File) -> io::Result<bool> {
        Ok(Self { changed: self.changed, ..Self::of(&file.metadata()?) } == self)
    }
}

impl SpoolDir {
    pub fn new(root: PathBuf) -> Self {
        Self(root)
    }

    pub fn root(&self) -> &Path {
        &self.0
    }

    pub fn lacks(&self, path: &Path) -> bool {
        fs::symlink_metadata(self.0.join(path)).is_err_and(|error| is_absence(&error))
    }

    /// Whether it has a file in it at any depth, or anything else that isn't a folder.
    pub fn has_files(&self) -> bool {
        let mut entries = WalkDir::new(&self.0).min_depth(1).into_iter().flatten();
        entries.any(|entry| !entry.file_type().is_dir())
    }

    pub fn open_folder(&self, path: &Path) -> io::Result<File> {
        let root = at::open(&self.0, READ | OFlags::DIRECTORY, Mode::empty())?;
        path.iter().try_fold(root.into(), |folder, part| subfolder(&folder, part))
    }

    pub fn open(&self, path: &Path) -> Result<File, FileError> {
        let (folder, name) = split(path);
        file_in(&self.open_folder(folder)?, name)
    }
}

/// A path's folder and its last part.
pub fn split(path: &Path) -> (&Path, &OsStr) {
    (path.parent().unwrap_or(path), path.file_name().unwrap_or_default())
}

pub fn subfolder(parent: &File, name: &OsStr) -> io::Result<File> {
    Ok(at::openat(parent, name, READ | OFlags::DIRECTORY | OFlags::NOFOLLOW, Mode::empty())?.into())
}

/// Opens a plain file to read. Opening a pipe or a device would disturb whoever uses it.
pub fn file_in(folder: &File, name: &OsStr) -> Result<File, FileError> {
    match FileType::from_raw_mode(at::statat(folder, name, AtFlags::SYMLINK_NOFOLLOW)?.st_mode) {
        FileType::RegularFile => {
            let flags = READ | OFlags::NOFOLLOW | OFlags::NONBLOCK;
            Ok(at::openat(folder, name, flags, Mode::empty())?.into())
        }
        FileType::Directory => Err(FileError::Gone),
        FileType::Symlink => {
            Err(io::Error::other("it is a link, and links aren't followed").into())
        }
        _ => Err(io::Error::other("it is not a plain file").into()),
    }
}

/// Why a file in the spool can't be used.
#[derive(Debug)]
pub enum FileError {
    /// There is no longer a file of that name.
    Gone,
    Io(io::Error),
}

impl<E: Into<io::Error>> From<E> for FileError {
    fn from(error: E) -> Self {
        let error = error.into();
        if is_absence(&error) { Self::Gone } else { Self::Io(error) }
    }
}

/// Whether an error only says that the file has gone.
pub fn is_absence(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

/// Whether anything has the file open for writing. An error says why that can't be told.
pub fn has_writer(file: &File) -> io::Result<bool> {
    // NFS and SMB refuse most leases as if there were a writer, and miss those on other machines.
    #[cfg(target_os = "linux")]
    if NETWORK_DRIVES.contains(&(at::fstatfs(file)?.f_type as u32)) {
        return Err(io::Error::other("it is on a network drive"));
    }
    caravan_sys::lease::has_writer(file).map_err(|error| match error.kind() {
        io::ErrorKind::PermissionDenied => {
            io::Error::other("it is another user's, and the agent lacks CAP_LEASE")
        }
        _ => io::Error::other("its file system can't say"),
    })
}
