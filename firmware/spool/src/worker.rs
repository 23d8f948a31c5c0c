//! The spool's main loop: it takes in changes, and shares its time between walking and storing.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::finished::{OpenFiles, SETTLE};
use super::folder::Inode;
use super::held::Held;
use super::intake::Intake;
use super::problems::Topic;
use super::queue::{Queue, Sign, Waiting};
use super::scan::{self, Scanner};
use super::watch::Change;
use super::{Spool, removal, shown};

/// How long the loop rests while files are waiting.
const TICK: Duration = Duration::from_millis(50);
/// How often the folder itself is looked at.
const TEND: Duration = Duration::from_millis(500);

struct Worker<'a> {
    spool: &'a Spool,
    queue: Queue,
    scanner: Scanner<'a>,
    open_files: OpenFiles,
    held: Held,
    /// The device and the inode that the folder's path last led to.
    root: Option<(u64, Inode)>,
    /// Whether the folder has been replaced, and has had no file since.
    is_bare: bool,
    /// The writer of the file that was renamed just now.
    renamed: Option<Sign>,
    /// When a walk last failed for want of the ledger.
    walk_failed: Option<Instant>,
}

pub fn run(spool: &Spool, is_first_use: bool) {
    // A new data folder must first hear which of these files the fleet has from the old one.
    if is_first_use && scan::has_files(spool) {
        spool.agent.catch_up();
    }
    let (mut worker, mut intake) = (Worker::new(spool), Intake::new(spool));
    let (mut is_there, mut tend_at, mut rest) = (false, Instant::now(), Duration::ZERO);
    loop {
        for change in worker.scanner.watcher.changes(rest) {
            worker.on_change(change);
        }
        if Instant::now() >= tend_at {
            (is_there, tend_at) = (worker.tend(), Instant::now() + TEND);
        }
        let walked = is_there && worker.walk();
        let stored = intake.step(&mut worker.queue);
        rest = if walked || stored {
            Duration::ZERO
        } else if worker.queue.len() == 0 && intake.is_idle() {
            TEND
        } else {
            TICK
        };
    }
}

impl<'a> Worker<'a> {
    fn new(spool: &'a Spool) -> Self {
        let open_files = OpenFiles::load(spool.store.folder());
        let mut queue = Queue::default();
        for (path, stamp) in open_files.iter().filter(|(path, _)| !spool.patterns.ignores(path)) {
            // One that has been written to since may well have been closed too.
            if let Ok(true) = spool.folder.open(&path).and_then(|it| stamp.still_describes(&it)) {
                let waiting =
                    Waiting::new(spool.patterns.level(&path), Sign::Suspected, Instant::now());
                queue.add(path, Waiting { stamp: Some(stamp), is_opaque: true, ..waiting });
            }
        }
        Self {
            spool,
            queue,
            scanner: Scanner::new(spool),
            open_files,
            held: Held::default(),
            root: None,
            is_bare: false,
            renamed: None,
            walk_failed: None,
        }
    }

    fn on_change(&mut self, change: Change) {
        let renamed = self.renamed.take();
        match change {
            Change::File(path, _) | Change::Folder(path) if self.spool.patterns.ignores(&path) => {}
            Change::Folder(path) if removal::is_aside(&path) => {}
            Change::Folder(path) => self.scanner.add(path),
            Change::Left(path) => self.renamed = self.queue.remove(&path).map(|old| old.sign),
            // Renaming a file doesn't close it.
            Change::File(path, Sign::Delivered) if renamed == Some(Sign::Writing) => {
                self.on_file(path, Sign::Writing);
            }
            Change::File(path, sign) => self.on_file(path, sign),
            Change::Lost => {
                self.queue.doubt_writers();
                self.scanner.fall_behind();
            }
        }
    }

    fn on_file(&mut self, path: PathBuf, sign: Sign) {
        if sign == Sign::Unseen && self.queue.get(&path).is_some() {
            return;
        }
        let (level, now) = (self.spool.patterns.level(&path), Instant::now());
        if self.queue.remove(&path).is_none() && !self.queue.has_room(level) {
            return self.scanner.fall_behind();
        }
        let due = if sign == Sign::Delivered { now } else { now + SETTLE };
        self.queue.add(path, Waiting { due, ..Waiting::new(level, sign, now) });
    }

    fn walk(&mut self) -> bool {
        self.scanner.step(&mut self.queue).unwrap_or_else(|why| {
            self.spool.warn(Topic::Storing, format!("the spool is on hold: {why}"));
            self.walk_failed = Some(Instant::now());
            false
        })
    }

    /// Keeps the warnings up to date, and returns whether the folder is there.
    fn tend(&mut self) -> bool {
        let spool = self.spool;
        self.open_files.save(spool.store.folder(), &self.queue);
        spool.forget_vanished();
        spool.set(Topic::Held, self.held.review(&self.queue, Instant::now()));
        if self.walk_failed.is_none_or(|failed| failed.elapsed() > 4 * TEND)
            && self.queue.iter().all(|(_, waiting)| !waiting.is_stuck)
        {
            spool.clear(&Topic::Storing);
        }
        let found = match spool.folder.open_folder("".as_ref()).and_then(|root| root.metadata()) {
            Ok(found) => found,
            Err(why) => {
                let root = shown(spool.folder.root());
                let advice =
                    "create it or mount its drive, and storing resumes. Nothing stored is deleted";
                let warning = format!("can't read the spool folder {root}: {why}; {advice}");
                spool.warn(Topic::Missing, warning);
                spool.clear(&Topic::Replaced);
                self.scanner.reset();
                return false;
            }
        };
        spool.clear(&Topic::Missing);
        let root = (found.dev(), Inode::of(&found));
        if self.root.replace(root).is_some_and(|before| before != root) {
            self.scanner.reset();
            self.is_bare = true;
        }
        self.is_bare = self.is_bare
            && fs::read_dir(spool.folder.root()).is_ok_and(|mut all| all.next().is_none());
        if self.is_bare {
            spool.warn_emptied(Topic::Replaced);
        } else {
            spool.clear(&Topic::Replaced);
        }
        true
    }
}
