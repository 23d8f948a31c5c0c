//! Watching, by inotify.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{io, thread};

use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};
use rustix::io::Errno;

use super::{Change, Sign, nothing_after};

/// Each costs the kernel about a kilobyte.
const MOST_FOLDERS: usize = 16_384;
/// Beyond this many, events wait in the kernel, which says so if it has to drop any.
const MOST_QUEUED: usize = 1024;
const WANTED: WatchFlags = WatchFlags::CREATE
    .union(WatchFlags::MODIFY)
    .union(WatchFlags::ATTRIB)
    .union(WatchFlags::CLOSE_WRITE)
    .union(WatchFlags::MOVE)
    .union(WatchFlags::EXCL_UNLINK)
    .union(WatchFlags::ONLYDIR);

/// The watch that it is from, what happened, and to which name.
type Event = (i32, ReadFlags, OsString);

pub struct Watcher {
    inotify: io::Result<(Arc<OwnedFd>, mpsc::Receiver<Event>)>,
    folders: BTreeMap<i32, PathBuf>,
}

impl Watcher {
    /// If it can't start, [`watch`](Self::watch) says why.
    pub fn start() -> Self {
        let start = || {
            let inotify = Arc::new(inotify::init(CreateFlags::CLOEXEC)?);
            let ((events, queue), source) = (mpsc::sync_channel(MOST_QUEUED), inotify.clone());
            thread::Builder::new().name("watch".into()).spawn(move || relay(&source, &events))?;
            Ok((inotify, queue))
        };
        Self { inotify: start(), folders: BTreeMap::new() }
    }

    /// Watches one folder, or notes its new name if it is watched already.
    pub fn watch(&mut self, root: &Path, folder: &Path) -> io::Result<()> {
        let (inotify, _) =
            self.inotify.as_ref().map_err(|why| io::Error::other(why.to_string()))?;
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
        let Ok((inotify, _)) = &self.inotify else { return };
        for (watch, _) in self.folders.extract_if(.., |_, path| path.starts_with(folder)) {
            inotify::remove_watch(inotify, watch).ok();
        }
    }

    /// What has happened. If nothing has, it waits this long for something to.
    pub fn changes(&mut self, wait: Duration) -> Vec<Change> {
        let Ok((_, queue)) = &self.inotify else { return nothing_after(wait) };
        let mut events = match queue.recv_timeout(wait) {
            Ok(first) => vec![first],
            Err(mpsc::RecvTimeoutError::Timeout) => return Vec::new(),
            Err(mpsc::RecvTimeoutError::Disconnected) => return nothing_after(wait),
        };
        events.extend(queue.try_iter().take(MOST_QUEUED));
        events.into_iter().filter_map(|event| self.translate(event)).collect()
    }

    fn translate(&mut self, (watch, what, name): Event) -> Option<Change> {
        let has = |flag| what.intersects(flag);
        if has(ReadFlags::QUEUE_OVERFLOW | ReadFlags::UNMOUNT) {
            return Some(Change::Lost);
        }
        if has(ReadFlags::IGNORED) {
            let was_root = self.folders.remove(&watch)?.as_os_str().is_empty();
            return was_root.then_some(Change::Lost);
        }
        let path = self.folders.get(&watch).filter(|_| !name.is_empty())?.join(name);
        let sign = match what.difference(ReadFlags::ISDIR) {
            ReadFlags::MOVED_FROM if has(ReadFlags::ISDIR) => {
                self.forget(&path);
                return None;
            }
            _ if has(ReadFlags::ISDIR) => return Some(Change::Folder(path)),
            ReadFlags::MOVED_FROM => return Some(Change::Left(path)),
            ReadFlags::MOVED_TO => Sign::Delivered,
            ReadFlags::CLOSE_WRITE => Sign::Closed,
            // A hard link is created too, and nothing will ever close that.
            ReadFlags::CREATE => Sign::Suspected,
            _ if has(ReadFlags::MODIFY) => Sign::Writing,
            _ => Sign::Unseen,
        };
        Some(Change::File(path, sign))
    }
}

fn relay(inotify: &OwnedFd, events: &mpsc::SyncSender<Event>) {
    let mut buffer = [MaybeUninit::uninit(); 16 << 10];
    let mut reader = inotify::Reader::new(inotify, &mut buffer);
    loop {
        // The kernel merges a writer's events while they wait, so a busy one wakes nobody often.
        if reader.is_buffer_empty() {
            thread::sleep(Duration::from_millis(5));
        }
        let event = match reader.next() {
            Err(Errno::INTR) => continue,
            Err(_) => return,
            Ok(event) => event,
        };
        let name = event.file_name().map(|name| name.to_bytes().to_vec()).unwrap_or_default();
        if events.send((event.wd(), event.events(), OsString::from_vec(name))).is_err() {
            return;
        }
    }
}
