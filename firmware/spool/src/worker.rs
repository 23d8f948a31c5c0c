//! The spool's main loop: it shares its time between walking and storing, and otherwise sleeps until
//! a change is reported or something falls due.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use caravan_text::shown;

use crate::context::Spool;
use crate::finished::{OpenFiles, SETTLE};
use crate::folder::Inode;
use crate::intake::Intake;
use crate::long_open::LongOpenFiles;
use crate::problems::{Topic, emptied};
use crate::queue::{Queue, QueuedFile, WriterState};
use crate::removal;
use crate::scan::Scanner;
use crate::watch::Change;

/// The least time between checks of the folder and the warnings. A missing folder can't be watched,
/// so it is also looked for this often.
const CHECK_INTERVAL: Duration = Duration::from_millis(500);
/// The most time between them. No event reports that a link or a parent on the folder's path has
/// been changed.
const IDLE_CHECK_INTERVAL: Duration = Duration::from_secs(10);

struct Worker<'a> {
    spool: &'a Spool,
    queue: Queue,
    scanner: Scanner<'a>,
    open_files: OpenFiles,
    long_open: LongOpenFiles,
    /// The device and the inode that the folder's path last led to.
    root: Option<(u64, Inode)>,
    /// Whether the folder could be opened at the last check.
    is_present: bool,
    /// Whether the folder has been replaced, and has had no file since.
    is_replaced_and_empty: bool,
    /// The writer of the file that was renamed just now.
    renamed: Option<WriterState>,
}

pub fn run(spool: &Spool, is_first_use: bool) {
    // A new data folder must first hear which of these files the fleet has from the old one.
    if is_first_use && spool.folder.has_files() {
        spool.agent.catch_up();
    }
    let (mut worker, mut intake) = (Worker::new(spool), Intake::new(spool));
    let mut earliest_check = Instant::now();
    loop {
        if worker.is_present {
            worker.scanner.step(&mut worker.queue);
        }
        let is_busy = intake.step(&mut worker.queue);

        // Every turn is followed by a check, at once or as soon as one is allowed.
        let (now, mut next_check) = (Instant::now(), earliest_check);
        if now >= earliest_check {
            worker.check();
            earliest_check = now + CHECK_INTERVAL;
            next_check = if worker.is_present { now + IDLE_CHECK_INTERVAL } else { earliest_check };
        }
        let deadlines = [
            is_busy.then_some(now),
            intake.deadline(&worker.queue),
            worker.scanner.deadline(&worker.queue).filter(|_| worker.is_present),
        ];
        let wake_at = deadlines.into_iter().flatten().fold(next_check, Instant::min);
        for change in
            worker.scanner.watcher.changes(wake_at.saturating_duration_since(Instant::now()))
        {
            worker.on_change(change);
        }
    }
}

impl<'a> Worker<'a> {
    fn new(spool: &'a Spool) -> Self {
        let open_files = OpenFiles::load(spool.store.folder());
        let mut queue = Queue::default();
        for (path, stamp) in open_files.iter().filter(|(path, _)| !spool.patterns.ignores(path)) {
            // One that has been written to since may well have been closed too.
            if let Ok(true) =
                spool.folder.open(&path).and_then(|it| Ok(stamp.still_describes(&it)?))
            {
                let waiting = QueuedFile::new(
                    spool.patterns.level(&path),
                    WriterState::Suspected,
                    Instant::now(),
                );
                queue
                    .add(path, QueuedFile { stamp: Some(stamp), writers_unknown: true, ..waiting });
            }
        }
        Self {
            spool,
            queue,
            scanner: Scanner::new(spool),
            open_files,
            long_open: LongOpenFiles::default(),
            root: None,
            is_present: false,
            is_replaced_and_empty: false,
            renamed: None,
        }
    }

    fn on_change(&mut self, change: Change) {
        if !matches!(change, Change::File(_, WriterState::Writing)) {
            self.spool.request_sweep();
        }
        let renamed = self.renamed.take();
        match change {
            Change::Other => {}
            Change::File(path, _) | Change::Folder(path) if self.spool.patterns.ignores(&path) => {}
            Change::Folder(path) if removal::is_aside(&path) => {}
            Change::Folder(path) => self.scanner.add(path),
            Change::RenamedAway(path) => {
                self.renamed = self.queue.remove(&path).map(|old| old.writer)
            }
            // Renaming a file doesn't close it.
            Change::File(path, WriterState::RenamedIn) if renamed == Some(WriterState::Writing) => {
                self.on_file(path, WriterState::Writing);
            }
            Change::File(path, writer) => self.on_file(path, writer),
            Change::Lost => {
                self.queue.mark_writers_suspected();
                self.scanner.request_full_walk();
            }
        }
    }

    fn on_file(&mut self, path: PathBuf, writer: WriterState) {
        if writer == WriterState::Unseen && self.queue.get(&path).is_some() {
            return;
        }
        let (level, now) = (self.spool.patterns.level(&path), Instant::now());
        if self.queue.remove(&path).is_none() && !self.queue.has_room(level) {
            return self.scanner.request_full_walk();
        }
        let due = if writer == WriterState::RenamedIn { now } else { now + SETTLE };
        self.queue.add(path, QueuedFile { due, ..QueuedFile::new(level, writer, now) });
    }

    /// Looks at the folder itself, and brings the warnings up to date.
    fn check(&mut self) {
        let spool = self.spool;
        self.open_files.save(spool.store.folder(), &self.queue);
        spool.problems.forget_vanished(&spool.folder);
        spool.problems.set(Topic::LongOpen, self.long_open.review(&self.queue, Instant::now()));
        if self.queue.iter().all(|(_, waiting)| !waiting.waits_for_card) {
            spool.problems.clear(&Topic::Storing);
        }
        let found = spool.folder.open_folder("".as_ref()).and_then(|root| root.metadata());
        self.is_present = found.is_ok();
        let found = match found {
            Ok(found) => found,
            Err(why) => {
                let root = shown(spool.folder.root());
                let advice =
                    "create it or mount its drive, and storing resumes. Nothing stored is deleted";
                let warning = format!("can't read the spool folder {root}: {why}; {advice}");
                spool.problems.warn(Topic::Missing, warning);
                spool.problems.clear(&Topic::Replaced);
                self.scanner.reset();
                return;
            }
        };
        spool.problems.clear(&Topic::Missing);
        let root = (found.dev(), Inode::of(&found));
        if self.root.replace(root).is_some_and(|before| before != root) {
            self.scanner.reset();
            self.is_replaced_and_empty = true;
        }
        self.is_replaced_and_empty = self.is_replaced_and_empty
            && fs::read_dir(spool.folder.root()).is_ok_and(|mut all| all.next().is_none());
        spool
            .problems
            .set(Topic::Replaced, self.is_replaced_and_empty.then(|| emptied(&spool.folder)));
    }
}
