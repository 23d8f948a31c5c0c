//! Walks folders for the files that the ledger doesn't know as they are now.
//!
//! A walk goes over its folder once for each level, from the top. However long the backlog, its
//! most valuable files then reach the queue first, and nothing else needs to be remembered.

use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use walkdir::{DirEntry, WalkDir};

use super::finished::SETTLE;
use super::folder::{Stamp, is_absence};
use super::problems::Topic;
use super::queue::{Queue, Sign, Waiting};
use super::watch::Watcher;
use super::{Spool, removal};
use caravan_config::patterns::Level;

/// How many entries are looked at before other work has its turn.
const STEP: usize = 1024;
/// With more new folders than this waiting, the whole spool is walked in their place.
const MOST_WALKS: usize = 64;

/// The rest between walks of the whole spool.
struct Rest {
    least: Duration,
    /// As a multiple of the last walk's work.
    multiple: u32,
}

const WHILE_WATCHED: Rest = Rest { least: Duration::from_secs(30), multiple: 100 };
const WHILE_UNWATCHED: Rest = Rest { least: Duration::from_secs(2), multiple: 20 };
const WHILE_BEHIND: Rest = Rest { least: Duration::from_millis(500), multiple: 2 };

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

    pub fn fall_behind(&mut self) {
        self.is_behind = true;
    }

    pub fn add(&mut self, folder: PathBuf) {
        if self.walks.len() < MOST_WALKS {
            self.walks.push(self.walk(folder, self.spool.patterns.top()));
        } else {
            self.fall_behind();
        }
    }

    /// Walks a little, and returns whether there was any walking to do.
    pub fn step(&mut self, queue: &mut Queue) -> io::Result<bool> {
        if self.is_due() {
            (self.worked, self.is_behind, self.is_unwatched) = (Duration::ZERO, false, false);
            self.walks.push(self.walk(PathBuf::new(), self.spool.patterns.top()));
        }
        let ready = self.walks.iter().enumerate().filter(|(_, walk)| queue.has_room(walk.level));
        let Some((place, _)) = ready.max_by_key(|(_, walk)| walk.level) else { return Ok(false) };
        let (mut walk, now) = (self.walks.remove(place), Instant::now());
        let is_whole = walk.is_of_whole_spool();
        let has_more = self.advance(&mut walk, queue, now);
        if is_whole {
            self.worked += now.elapsed();
            if !self.is_unwatched && matches!(has_more, Ok(false)) {
                self.spool.clear(&Topic::Watching);
            }
        }
        match (&has_more, walk.level.checked_sub(1)) {
            (Ok(true), _) => self.walks.insert(place, walk),
            (Ok(false), Some(lower)) => self.walks.insert(place, self.walk(walk.folder, lower)),
            _ if is_whole => self.last = Some((Instant::now(), self.worked)),
            _ => {}
        }
        has_more.inspect_err(|_| self.fall_behind())?;
        Ok(true)
    }

    fn is_due(&self) -> bool {
        let Rest { least, multiple } = match (self.is_behind, self.is_unwatched) {
            (true, _) => WHILE_BEHIND,
            (false, true) => WHILE_UNWATCHED,
            (false, false) => WHILE_WATCHED,
        };
        self.last.is_none_or(|(ended, work)| ended.elapsed() >= least.max(work * multiple))
            && !self.walks.iter().any(Walk::is_of_whole_spool)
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
                        spool.refuse(&error.path().map_or(walk.folder.clone(), relative), why);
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
                self.consider(path, &entry, Waiting::new(walk.level, Sign::Unseen, now), queue)?;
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
                Ok(()) => spool.clear(&Topic::File(folder.to_owned())),
                // The walk names a folder that can't be read.
                Err(why) if is_absence(&why) || why.kind() == io::ErrorKind::PermissionDenied => {}
                Err(why) => {
                    let result = "so new files are found only by looking, every few seconds";
                    spool.warn(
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
        waiting: Waiting,
        queue: &mut Queue,
    ) -> io::Result<()> {
        let stamp = entry.metadata().ok().as_ref().map(Stamp::of);
        if stamp.is_none() || stamp != self.spool.ledger.get(&path)?.map(|known| known.stamp) {
            queue.add(path, Waiting { stamp, due: waiting.due + SETTLE, ..waiting });
        }
        Ok(())
    }
}

/// Whether the spool has a file in it, or anything else that isn't a folder.
pub fn has_files(spool: &Spool) -> bool {
    let mut entries = WalkDir::new(spool.folder.root()).min_depth(1).into_iter().flatten();
    entries.any(|entry| !entry.file_type().is_dir())
}
