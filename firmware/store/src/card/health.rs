//! Whether the card is there and takes writes, and the space set aside for when it is full.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;

use rustix::fs::{Access, AtFlags, OFlags, StatVfsMountFlags};

use super::Card;

const PROBE: &str = "probe";
/// A file of zeros that is shrunk as needed, so that a full card can still record deletes.
const SPARE: &str = "spare";
const SPARE_BYTES: u64 = 256 << 10;
const PAGE: u64 = 4096;

/// Why a rover can't store anything.
#[derive(Clone, Debug, thiserror::Error)]
pub enum CardFault {
    /// The folder's path no longer leads to the files that were opened.
    #[error(
        "the data folder {0} has been emptied, unmounted or replaced; this rover stores and deletes nothing until it is back. To go on without it, restart the agent"
    )]
    Gone(PathBuf),
    /// The card refuses writes, for this reason.
    #[error(
        "can't write to the data folder {0}: {1}; files can still be read, and storing resumes once the card takes writes. Until then, put and delete through another rover"
    )]
    Unwritable(PathBuf, String),
    /// The card has no free space beyond the reserve.
    #[error(
        "the card that holds {0} is full, apart from any reserve for the robot; delete files or free some space, and storing resumes"
    )]
    Full(PathBuf),
}

/// How much of the spare space a write may use up.
#[derive(Clone, Copy)]
pub(crate) enum Priority {
    /// All of it: this rover's own records.
    Own,
    /// Half: news from peers, which can be fetched again.
    Replicated,
}

#[derive(Default)]
pub(super) struct CardState {
    /// The files that must stay at these names. Holding each open keeps its inode number from being reused.
    tracked: Vec<(&'static str, File)>,
    /// Why the last write failed, until a probe succeeds.
    fault: Option<String>,
    /// Why no write will be tried until the folder is opened again.
    frozen: Option<String>,
}

impl CardFault {
    /// The fault that `error` reports, if it comes from a write to the card.
    fn of(error: &io::Error) -> Option<&Self> {
        error.get_ref()?.downcast_ref()
    }
}

impl Card {
    /// From now on, the folder counts as gone whenever `name` isn't what it is now.
    pub fn track(&self, name: &'static str) -> io::Result<()> {
        let file = self.open_to_read(name)?;
        self.state.lock().tracked.push((name, file));
        Ok(())
    }

    /// Renames `from` over the tracked file `to`. The folder never seems gone in between.
    pub fn replace_tracked(&self, from: &str, to: &str) -> io::Result<()> {
        let file = self.open_to_read(from)?;
        self.change(|| {
            let mut state = self.state.lock();
            rustix::fs::renameat(&self.root, from, &self.root, to)?;
            if let Some((_, tracked)) = state.tracked.iter_mut().find(|(name, _)| *name == to) {
                *tracked = file;
            }
            Ok(())
        })?;
        #[cfg(test)]
        self.trace.push(crate::tests::trace::Op::Rename(from.into(), to.into()));
        Ok(())
    }

    pub fn check_in_place(&self) -> io::Result<()> {
        let inode = |found: io::Result<Metadata>| found.ok().map(|it| (it.dev(), it.ino()));
        let in_place = |(name, file): &(&str, File)| {
            let found = inode(fs::metadata(self.path.join(name)));
            found.is_some() && found == inode(file.metadata())
        };
        if self.state.lock().tracked.iter().all(in_place) {
            Ok(())
        } else {
            Err(io::Error::other(CardFault::Gone(self.path.clone())))
        }
    }

    /// What keeps the card from taking writes, other than being full.
    pub fn fault(&self) -> Option<CardFault> {
        if self.check_in_place().is_err() {
            return Some(CardFault::Gone(self.path.clone()));
        }
        let mount = rustix::fs::fstatvfs(&self.root);
        let read_only = mount.is_ok_and(|mount| mount.f_flag.contains(StatVfsMountFlags::RDONLY));
        let state = self.state.lock();
        let cause = (read_only.then(|| "the card is read-only".to_owned()))
            .or_else(|| state.frozen.clone().or_else(|| state.fault.clone()));
        cause.map(|cause| CardFault::Unwritable(self.path.clone(), cause))
    }

    /// The card's size and its free bytes. Without inodes for new files, none of them can be used.
    pub fn measure(&self) -> (u64, u64) {
        rustix::fs::fstatvfs(&self.root).map_or((0, 0), |card| {
            // A file system that has no inodes, or makes them as it goes, reports a total of zero.
            let takes_files = card.f_files == 0 || card.f_favail > 0;
            (card.f_blocks * card.f_frsize, u64::from(takes_files) * card.f_bavail * card.f_frsize)
        })
    }

    /// Refuses all further writes: this run has skipped one that the others depend on.
    pub fn freeze(&self, cause: &io::Error) {
        let cause = match CardFault::of(cause) {
            Some(CardFault::Unwritable(_, cause)) => cause.clone(),
            Some(CardFault::Full(_)) => "the card is full".to_owned(),
            _ => cause.to_string(),
        };
        self.state.lock().frozen.get_or_insert(cause);
    }

    pub fn is_frozen(&self) -> bool {
        self.state.lock().frozen.is_some()
    }

    /// Whether `error` means that the card is declining writes, as opposed to being broken.
    pub fn is_refusal(&self, error: &io::Error) -> bool {
        use ErrorKind::{PermissionDenied, QuotaExceeded, ReadOnlyFilesystem, StorageFull};
        matches!(error.kind(), PermissionDenied | QuotaExceeded | ReadOnlyFilesystem | StorageFull)
            || (self.is_frozen() && matches!(CardFault::of(error), Some(CardFault::Unwritable(..))))
    }

    /// Whether opening the folder afresh would get further than this run can.
    pub fn is_worth_reopening(&self) -> bool {
        let names: Vec<_> = self.state.lock().tracked.iter().map(|&(name, _)| name).collect();
        let writable =
            |name: &&str| rustix::fs::access(self.path.join(name), Access::WRITE_OK).is_ok();
        // This is the one write that a frozen card is given.
        let takes_writes = || {
            let probe = self.open_at(PROBE, OFlags::WRONLY | OFlags::CREATE);
            let written = probe.and_then(|mut it| it.write_all(&[0]).and_then(|()| it.sync_data()));
            rustix::fs::unlinkat(&self.root, PROBE, AtFlags::empty()).is_ok() && written.is_ok()
        };
        let writable_again =
            || self.is_frozen() && self.measure().1 >= 4 * SPARE_BYTES && takes_writes();
        (self.check_in_place().is_err() || writable_again()) && names.iter().all(writable)
    }

    /// Tries a small write.
    pub fn probe(self: &Arc<Self>) -> io::Result<()> {
        let written = self.write_using_spare(Priority::Own, 1, || {
            let probe = self.open(PROBE)?;
            probe.write(0, &[0]).and_then(|()| probe.sync())
        });
        written.and(self.remove(PROBE))
    }

    /// Sees whether a fault has passed, and sets the spare space aside if there is room for it.
    pub fn recover(self: &Arc<Self>) -> io::Result<()> {
        if self.state.lock().fault.is_some() {
            self.probe()?;
            self.state.lock().fault = None;
        }
        let spare = self.spare();
        if spare < SPARE_BYTES && self.measure().1 >= 4 * SPARE_BYTES {
            self.open(SPARE)?.write(spare, &vec![0; (SPARE_BYTES - spare) as usize])?;
        }
        Ok(())
    }

    /// Runs a write of about `bytes`. If the card is full, it frees spare space and tries again.
    pub fn write_using_spare(
        self: &Arc<Self>,
        priority: Priority,
        bytes: usize,
        write: impl Fn() -> io::Result<()>,
    ) -> io::Result<()> {
        let floor = match priority {
            Priority::Own => 0,
            Priority::Replicated => SPARE_BYTES / 2,
        };
        // A card can be short of more than the write's size, so this may take several rounds.
        loop {
            match write() {
                Err(error) if error.kind() == ErrorKind::StorageFull && self.spare() > floor => {
                    let freed = (bytes as u64).max(1).next_multiple_of(PAGE);
                    self.open(SPARE)?.set_len(self.spare().saturating_sub(freed).max(floor))?;
                }
                other => return other,
            }
        }
    }

    /// Runs a write, and wraps its error in a [`CardFault`] that says what to do.
    pub(super) fn attempt<T>(&self, write: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
        let unwritable = |cause| CardFault::Unwritable(self.path.clone(), cause);
        if let Some(cause) = self.state.lock().frozen.clone() {
            return Err(io::Error::other(unwritable(cause)));
        }
        write().map_err(|error| match error.kind() {
            ErrorKind::NotFound => error,
            kind @ ErrorKind::StorageFull => {
                io::Error::new(kind, CardFault::Full(self.path.clone()))
            }
            kind => {
                self.state.lock().fault = Some(error.to_string());
                io::Error::new(kind, unwritable(error.to_string()))
            }
        })
    }

    fn spare(&self) -> u64 {
        let spare = rustix::fs::statat(&self.root, SPARE, AtFlags::empty());
        spare.map_or(0, |spare| spare.st_size as u64)
    }
}
