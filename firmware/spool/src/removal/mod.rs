//! Deletes sources that are safe, without ever deleting anything else.
//!
//! Between a check and a delete, a camera could reuse the name. So a file is first moved aside,
//! where no writer will look for it. It is checked again there, and then deleted or put back.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use caravan_core::Name;
use caravan_core::spare_names;
use parking_lot::Mutex;
use rustix::fs::{self as at, AtFlags, Dir, Mode, RenameFlags};
use rustix::io::Errno;

use crate::folder::{FileError, FileStamp, SpoolDir, file_in, has_writer, split, subfolder};
use crate::ledger::LedgerEntry;

/// The folder beside them that files are moved to.
const ASIDE: &str = ".caravan-removing";
/// Time for a writer that found the file by its old name to finish opening it.
const OPEN_GRACE: Duration = Duration::from_millis(20);

#[derive(Debug)]
pub enum RemovalOutcome {
    Removed,
    /// It is open for writing, or has been written to.
    InUse,
    /// It looks the same as when it was stored, but isn't.
    Differs,
    /// It is no longer there.
    Gone,
    /// It can't be removed now. Finding that out cost next to nothing.
    Blocked(io::Error),
    /// It can't be removed now, which showed only once it was being read in full.
    Refused(io::Error),
}

impl RemovalOutcome {
    fn blocked(why: FileError) -> Self {
        if let FileError::Io(why) = why { Self::Blocked(why) } else { Self::Gone }
    }

    fn refused(why: FileError) -> Self {
        if let FileError::Io(why) = why { Self::Refused(why) } else { Self::Gone }
    }
}

pub fn is_aside(folder: &Path) -> bool {
    folder.ends_with(ASIDE)
}

/// Its lock is held while files are aside, so that they aren't taken for leftovers.
#[derive(Default)]
pub struct Remover(Mutex<()>);

impl Remover {
    /// Removes files that are all in one folder, if each is still what its entry says. It may stop
    /// early, and gives no outcome for the files that it didn't get to.
    pub fn remove<'a>(
        &self,
        spool: &SpoolDir,
        files: &'a [(PathBuf, LedgerEntry)],
    ) -> Vec<(&'a Path, RemovalOutcome)> {
        let (mut outcomes, mut closed) = (Vec::new(), Vec::new());
        // A file that has to stay is looked at in every sweep, so that must cost the card no write.
        for (path, entry) in files {
            let path = path.as_path();
            match spool.open(path).and_then(|file| Ok(is_written(&file)?)) {
                Ok(false) => closed.push((path, entry)),
                Ok(true) => outcomes.push((path, RemovalOutcome::InUse)),
                Err(why) => outcomes.push((path, RemovalOutcome::blocked(why))),
            }
        }
        let Some(&(first, its_entry)) = closed.first() else { return outcomes };
        let _busy = self.0.lock();
        match spool.open_folder(split(first).0).and_then(StagingDir::open) {
            Ok(aside) => outcomes.extend(aside.remove_all(&closed)),
            Err(why) if is_full(&why) => {
                let outcome = remove_in_place(spool, first, its_entry);
                outcomes.push((first, outcome.unwrap_or_else(RemovalOutcome::refused)));
            }
            Err(why) => outcomes.push((first, RemovalOutcome::blocked(why.into()))),
        }
        outcomes
    }

    /// Puts back what a run that was cut short left aside.
    pub fn restore(&self, spool: &SpoolDir, aside: &Path) {
        if let Some(_idle) = self.0.try_lock() {
            drop(spool.open_folder(split(aside).0).and_then(StagingDir::open));
        }
    }
}

fn is_full(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
}

/// A drive with no room for the folder has none for a new recording either, so one file goes from
/// where it is, which makes room for the usual way.
fn remove_in_place(
    spool: &SpoolDir,
    path: &Path,
    entry: &LedgerEntry,
) -> Result<RemovalOutcome, FileError> {
    let (folder, name) = split(path);
    let folder = spool.open_folder(folder)?;
    check(&folder, name, entry)?.map_or_else(|| delete(&folder, name, entry.stamp), Ok)
}

/// What is to become of a file, unless it has the stored contents.
fn check(
    folder: &File,
    name: &OsStr,
    entry: &LedgerEntry,
) -> Result<Option<RemovalOutcome>, FileError> {
    let file = file_in(folder, name)?;
    let hash = blake3::Hasher::new().update_reader(&file)?.finalize();
    if FileStamp::of(&file.metadata()?) != entry.stamp {
        return Ok(Some(RemovalOutcome::InUse));
    }
    Ok((hash != entry.hash).then_some(RemovalOutcome::Differs))
}

fn delete(folder: &File, name: &OsStr, stamp: FileStamp) -> Result<RemovalOutcome, FileError> {
    let file = file_in(folder, name)?;
    if is_written(&file)? || !stamp.still_describes(&file)? {
        return Ok(RemovalOutcome::InUse);
    }
    at::unlinkat(folder, name, AtFlags::empty())?;
    Ok(RemovalOutcome::Removed)
}

/// A folder, and the one beside its files. Whatever is left there goes back when this is dropped.
struct StagingDir {
    folder: File,
    aside: File,
}

impl StagingDir {
    fn open(folder: File) -> io::Result<Self> {
        match at::mkdirat(&folder, ASIDE, Mode::from_raw_mode(0o755)) {
            Ok(()) | Err(Errno::EXIST) => {}
            Err(error) => return Err(error.into()),
        }
        let aside = Self { aside: subfolder(&folder, ASIDE.as_ref())?, folder };
        aside.put_back();
        Ok(aside)
    }

    fn remove_all<'a>(
        &self,
        files: &[(&'a Path, &LedgerEntry)],
    ) -> Vec<(&'a Path, RemovalOutcome)> {
        let (mut outcomes, mut moved) = (Vec::new(), Vec::new());
        for &(path, entry) in files {
            match self
                .take(split(path).1, entry)
                .unwrap_or_else(|why| Some(RemovalOutcome::refused(why)))
            {
                None => moved.push((path, entry.stamp)),
                // The rest may well be refused too, each after being read in full.
                Some(refused @ RemovalOutcome::Refused(_)) => {
                    outcomes.push((path, refused));
                    break;
                }
                Some(outcome) => outcomes.push((path, outcome)),
            }
        }
        std::thread::sleep(OPEN_GRACE);
        for (path, stamp) in moved {
            let outcome = delete(&self.aside, split(path).1, stamp);
            outcomes.push((path, outcome.unwrap_or_else(RemovalOutcome::refused)));
        }
        outcomes
    }

    /// Moves a file aside if it has the stored contents, or else says what is to become of it.
    fn take(&self, name: &OsStr, entry: &LedgerEntry) -> Result<Option<RemovalOutcome>, FileError> {
        if let Some(outcome) = check(&self.folder, name, entry)? {
            return Ok(Some(outcome));
        }
        match at::renameat(&self.folder, name, &self.aside, name).map_err(io::Error::from) {
            Ok(()) => Ok(None),
            // The drive has room for the folder, but for no name in it.
            Err(why) if is_full(&why) => delete(&self.folder, name, entry.stamp).map(Some),
            Err(why) => Err(why.into()),
        }
    }

    fn put_back(&self) {
        let entries = Dir::read_from(&self.aside).into_iter().flatten().map_while(Result::ok);
        for name in entries.filter_map(|entry| Name::new(entry.file_name().to_bytes()).ok()) {
            let (from, to, old) = (&self.aside, &self.folder, name.as_bytes());
            if at::renameat_with(from, old, to, old, RenameFlags::NOREPLACE).is_err() {
                // No other file has a name with so many random digits.
                let mut random = [0; 32];
                getrandom::fill(&mut random).ok();
                let [.., spare] = spare_names(&name, &random);
                at::renameat(from, old, to, spare.as_bytes()).ok();
            }
        }
    }
}

impl Drop for StagingDir {
    fn drop(&mut self) {
        self.put_back();
        at::unlinkat(&self.folder, ASIDE, AtFlags::REMOVEDIR).ok();
    }
}

fn is_written(file: &File) -> io::Result<bool> {
    has_writer(file).map_err(|why| io::Error::other(format!("it may still be open, since {why}")))
}

#[cfg(all(test, target_os = "linux"))]
mod tests;
