//! Watches folders with inotify, and the mount table for drives that are mounted over them.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::File;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{io, thread};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};
use rustix::io::Errno;

use super::Change;
use crate::queue::WriterState;

/// Each costs the kernel about a kilobyte.
const MOST_FOLDERS: usize = 16_384;
/// The most events read at a time. The rest wait in the kernel, which says so if it drops any.
const MOST_READ: usize = 1024;
/// The kernel merges repeated events while they wait, so this delay limits how often a busy writer
/// wakes the worker.
const COALESCE: Duration = Duration::from_millis(5);
const WANTED: WatchFlags = WatchFlags::CREATE
    .union(WatchFlags::MODIFY)
    .union(WatchFlags::ATTRIB)
    .union(WatchFlags::CLOSE_WRITE)
    .union(WatchFlags::MOVE)
    .union(WatchFlags::MOVE_SELF)
    .union(WatchFlags::DELETE)
    .union(WatchFlags::EXCL_UNLINK)
    .union(WatchFlags::ONLYDIR);

pub struct Watcher {
    inotify: Result<OwnedFd, Errno>,
    /// `poll` reports it as urgent once after each mount or unmount.
    mounts: Option<File>,
    folders: BTreeMap<i32, PathBuf>,
}

impl Watcher {
    /// If it can't start, [`watch`](Self::watch) says why.
    pub fn start() -> Self {
        Self {
            inotify: inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK),
            mounts: File::open("/proc/self/mountinfo").ok(),
            folders: BTreeMap::new(),
        }
    }

    /// Watches one folder, or notes its new name if it is watched already.
    pub fn watch(&mut self, root: &Path, folder: &Path) -> io::Result<()> {
        let inotify = self.inotify.as_ref().map_err(|why| io::Error::other(why.to_string()))?;
        let watch = match inotify::add_watch(inotify, root.join(folder), WANTED) {
            Err(Errno::NOSPC) => Err(io::Error::other("fs.inotify.max_user_watches is too low")),
            added => added.map_err(io::Error::from),
        }?;
        if self.folders.len() >= MOST_FOLDERS && !self.folders.contains_key(&watch) {
            inotify::remove_watch(inotify, watch).ok();
            return Err(io::Error::other(format!("it has over {MOST_FOLDERS} folders")));
        }
        self.folders.insert(watch, folder.to_owned());
        Ok(())
    }

    /// Stops watching a folder and those inside it.
    pub fn forget(&mut self, folder: &Path) {
        let Ok(inotify) = &self.inotify else { return };
        for (watch, _) in self.folders.extract_if(.., |_, path| path.starts_with(folder)) {
            inotify::remove_watch(inotify, watch).ok();
        }
    }

    /// What has happened. If nothing has, it waits this long for something to.
    pub fn changes(&mut self, wait: Duration) -> Vec<Change> {
        let mounts = self.mounts.iter().map(|file| PollFd::new(file, PollFlags::PRI));
        let events = self.inotify.iter().map(|inotify| PollFd::new(inotify, PollFlags::IN));
        let mut sources = Vec::from_iter(mounts.chain(events));
        // If it is interrupted, the caller finds no changes and waits again.
        if !matches!(poll(&mut sources, Timespec::try_from(wait).ok().as_ref()), Ok(1..)) {
            return Vec::new();
        }
        let was_mounted = sources.iter().any(|source| source.revents().contains(PollFlags::PRI));
        thread::sleep(COALESCE.min(wait));

        let mut events = Vec::new();
        if let Ok(inotify) = &self.inotify {
            let mut buffer = [MaybeUninit::uninit(); 16 << 10];
            let mut reader = inotify::Reader::new(inotify, &mut buffer);
            // What is in the buffer has left the kernel, so it must all be taken.
            while (events.len() < MOST_READ || !reader.is_buffer_empty())
                && let Ok(event) = reader.next()
            {
                let name = OsStr::from_bytes(event.file_name().unwrap_or_default().to_bytes());
                events.push((event.wd(), event.events(), name.to_owned()));
            }
        }
        let changes =
            events.iter().filter_map(|(watch, what, name)| self.translate(*watch, *what, name));
        changes.chain(was_mounted.then_some(Change::Other)).collect()
    }

    fn translate(&mut self, watch: i32, what: ReadFlags, name: &OsStr) -> Option<Change> {
        let has = |flag| what.intersects(flag);
        if has(ReadFlags::QUEUE_OVERFLOW | ReadFlags::UNMOUNT) {
            return Some(Change::Lost);
        }
        if has(ReadFlags::IGNORED) {
            let was_root = self.folders.remove(&watch)?.as_os_str().is_empty();
            return was_root.then_some(Change::Lost);
        }
        if name.is_empty() || has(ReadFlags::DELETE) {
            return Some(Change::Other);
        }
        let path = self.folders.get(&watch)?.join(name);
        let writer = match what.difference(ReadFlags::ISDIR) {
            ReadFlags::MOVED_FROM if has(ReadFlags::ISDIR) => {
                self.forget(&path);
                return Some(Change::Other);
            }
            _ if has(ReadFlags::ISDIR) => return Some(Change::Folder(path)),
            ReadFlags::MOVED_FROM => return Some(Change::RenamedAway(path)),
            ReadFlags::MOVED_TO => WriterState::RenamedIn,
            ReadFlags::CLOSE_WRITE => WriterState::Closed,
            // A hard link is created too, and nothing will ever close that.
            ReadFlags::CREATE => WriterState::Suspected,
            _ if has(ReadFlags::MODIFY) => WriterState::Writing,
            _ => WriterState::Unseen,
        };
        Some(Change::File(path, writer))
    }
}
