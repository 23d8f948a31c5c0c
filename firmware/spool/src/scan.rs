//! Walks folders for the files that the ledger doesn't know as they are now.
//!
//! A walk goes over its folder once for each level, from the top. However long the backlog, its
//! most valuable files then reach the queue first, and nothing else needs to be remembered.

use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use caravan_config::patterns::Level;
use walkdir::{DirEntry, WalkDir};

use crate::context::Spool;
use crate::finished::SETTLE;
use crate::folder::{FileStamp, is_absence};
use crate::problems::Topic;
use crate::queue::{Queue, QueuedFile, WriterState};
use crate::removal;
use crate::watch::Watcher;

/// How many entries are looked at before other work has its turn.
const STEP: usize = 1024;
/// With more new folders than this waiting, the whole spool is walked in their place.
const MOST_WALKS: usize = 64;

/// The pause between walks of the whole spool.
struct WalkPause {
    least: Duration,
    /// As a multiple of the last walk's work.
    multiple: u32,
}

const WHILE_WATCHED: WalkPause = WalkPause { least: Duration::from_secs(30), multiple: 100 };
const WHILE_UNWATCHED: WalkPause = WalkPause { least: Duration::from_secs(2), multiple: 20 };
const WHILE_BEHIND: WalkPause = WalkPause { least: Duration::from_millis(500), multiple: 2 };

struct Walk {
    folder: PathBuf,
    level: Level,
    entries: walkdir::IntoIter,
}

impl Walk {
    fn is_of_whole_spool(&self) -> bool {
        self.folder.as_os_str().is_empty()
    }
}

pub struct Scanner<'a> {
    spool: &'a Spool,
    pub watcher: Watcher,
    walks: Vec<Walk>,
    /// When the last walk of the whole spool ended, and how much work it was.
    last: Option<(Instant, Duration)>,
    /// The work of the present one so far.
    worked: Duration,
    /// Whether files are known to have been missed since the last such walk began.
    is_behind: bool,
    /// Whether some folder has been found since then that can't be watched.
    is_unwatched: bool,
}

impl<'a> Scanner<'a> {
    pub fn new(spool: &'a Spool) -> Self {
        Self {
            spool,
            watcher: Watcher::start(),
            walks: Vec::new(),
            last: None,
            worked: Duration::ZERO,
            is_behind: false,
            is_unwatched: false,
        }
    }

    /// Starts again from nothing, for a folder that isn't the one it was.
    pub fn reset(&mut self) {
        self.watcher.forget(Path::new(""));
        (self.walks, self.last) = (Vec::new(), None);
    }

    pub fn request_full_walk(&mut self) {
        self.is_behind = true;
    }

    pub fn add(&mut self, folder: PathBuf) {
        if self.walks.len() < MOST_WALKS {
            self.walks.push(self.walk(folder, self.spool.patterns.top()));
        } else {
            self.request_full_walk();
        }
    }

    /// Walks a little, if there is any walking to do.
    pub fn step(&mut self, queue: &mut Queue) {
        let spool = self.spool;
        if self.next_full_walk().is_some_and(|due| due <= Instant::now()) {
            (self.worked, self.is_behind, self.is_unwatched) = (Duration::ZERO, false, false);
            self.walks.push(self.walk(PathBuf::new(), spool.patterns.top()));
        }
        let Some(place) = self.ready_walk(queue) else { return };
        let (mut walk, now) = (self.walks.remove(place), Instant::now());
        let is_whole = walk.is_of_whole_spool();
        let has_more = self.advance(&mut walk, queue, now);
        if is_whole {
            self.worked += now.elapsed();
            if !self.is_unwatched && matches!(has_more, Ok(false)) {
                spool.problems.clear(&Topic::Watching);
            }
        }
        match (has_more, walk.level.checked_sub(1)) {
            (Ok(true), _) => self.walks.insert(place, walk),
            (Ok(false), Some(lower)) => self.walks.insert(place, self.walk(walk.folder, lower)),
            (ended, _) => {
                let failure = ended.err().map(|why| format!("the spool is on hold: {why}"));
                self.is_behind |= failure.is_some();
                if is_whole || failure.is_some() {
                    spool.problems.set(Topic::Ledger, failure);
                }
                if is_whole {
                    self.last = Some((Instant::now(), self.worked));
                    // Deletions can go unreported just as new files can.
                    spool.request_sweep();
                }
            }
        }
    }

    /// When it next has walking to do, unless it is waiting for room in the queue.
    pub fn deadline(&self, queue: &Queue) -> Option<Instant> {
        self.ready_walk(queue).map(|_| Instant::now()).or_else(|| self.next_full_walk())
    }

    /// The walk of the highest level that the queue has room for.
    fn ready_walk(&self, queue: &Queue) -> Option<usize> {
        let ready = self.walks.iter().enumerate().filter(|(_, walk)| queue.has_room(walk.level));
        ready.max_by_key(|(_, walk)| walk.level).map(|(place, _)| place)
    }

    /// `None` while one is under way.
    fn next_full_walk(&self) -> Option<Instant> {
        let WalkPause { least, multiple } = match (self.is_behind, self.is_unwatched) {
            (true, _) => WHILE_BEHIND,
            (false, true) => WHILE_UNWATCHED,
            (false, false) => WHILE_WATCHED,
        };
        let due =
            self.last.map_or_else(Instant::now, |(ended, work)| ended + least.max(work * multiple));
        (!self.walks.iter().any(Walk::is_of_whole_spool)).then_some(due)
    }

    fn walk(&self, folder: PathBuf, level: Level) -> Walk {
        let walk = WalkDir::new(self.spool.folder.root().join(&folder));
        let entries = walk.follow_root_links(folder.as_os_str().is_empty()).into_iter();
        Walk { folder, level, entries }
    }

    /// Returns whether the walk has more to do at its level.
    fn advance(&mut self, walk: &mut Walk, queue: &mut Queue, now: Instant) -> io::Result<bool> {
        let spool = self.spool;
        let relative =
            |path: &Path| path.strip_prefix(spool.folder.root()).unwrap_or(path).to_owned();
        for _ in 0..STEP {
            if !queue.has_room(walk.level) {
                break;
            }
            let entry = match walk.entries.next() {
                None => return Ok(false),
                Some(Ok(entry)) => entry,
                Some(Err(error)) => {
                    if let Some(why) = error.io_error().filter(|why| !is_absence(why)) {
                        spool.problems.cannot_store(
                            &spool.folder,
                            &error.path().map_or(walk.folder.clone(), relative),
                            why,
                        );
                    }
                    continue;
                }
            };
            let path = relative(entry.path());
            if entry.file_type().is_dir() || path.as_os_str().is_empty() {
                if !self.enter(&path, walk.level) {
                    walk.entries.skip_current_dir();
                }
            } else if spool.patterns.level(&path) == walk.level && !spool.patterns.ignores(&path) {
                self.consider(
                    path,
                    &entry,
                    QueuedFile::new(walk.level, WriterState::Unseen, now),
                    queue,
                )?;
            }
        }
        Ok(true)
    }

    /// Returns whether to look inside. A folder is watched before it is read, so nothing slips between.
    fn enter(&mut self, folder: &Path, level: Level) -> bool {
        let spool = self.spool;
        if removal::is_aside(folder) {
            spool.remover.restore(&spool.folder, folder);
            return false;
        }
        if spool.patterns.ignores(folder) {
            return false;
        }
        if level == spool.patterns.top() {
            match self.watcher.watch(spool.folder.root(), folder) {
                Ok(()) => spool.problems.clear(&Topic::File(folder.to_owned())),
                // The walk names a folder that can't be read.
                Err(why) if is_absence(&why) || why.kind() == io::ErrorKind::PermissionDenied => {}
                Err(why) => {
                    let result = "so new files are found only by looking, every few seconds";
                    spool.problems.warn(
                        Topic::Watching,
                        format!("can't watch all of the spool: {why}; {result}"),
                    );
                    self.is_unwatched = true;
                }
            }
        }
        true
    }

    fn consider(
        &self,
        path: PathBuf,
        entry: &DirEntry,
        waiting: QueuedFile,
        queue: &mut Queue,
    ) -> io::Result<()> {
        let stamp = entry.metadata().ok().as_ref().map(FileStamp::of);
        if stamp.is_none() || stamp != self.spool.ledger.get(&path)?.map(|known| known.stamp) {
            queue.add(path, QueuedFile { stamp, due: waiting.due + SETTLE, ..waiting });
        }
        Ok(())
    }
}
