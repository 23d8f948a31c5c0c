//! The files that may need storing, each with the time at which to look at it next.
//!
//! It is bounded. What doesn't fit is still in the folder, and a later scan finds it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::time::Instant;

use caravan_config::patterns::Level;

use crate::folder::FileStamp;

/// How many files of each level may wait.
const MOST_WAITING: usize = 4096;

/// The last that was seen of a file's writer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WriterState {
    Unseen,
    /// There was one, but its closing may have been missed.
    Suspected,
    Writing,
    Closed,
    /// The file was renamed into place.
    RenamedIn,
}

#[derive(Clone, Copy)]
pub struct QueuedFile {
    pub level: Level,
    /// Whether it waits for its level's one place for a large file.
    pub is_large: bool,
    pub due: Instant,
    pub writer: WriterState,
    /// The file as it was last seen, and since when it has been so. No date is trusted for this.
    pub stamp: Option<FileStamp>,
    pub quiet_since: Instant,
    /// Whether it is finished, and the card is what it waits for.
    pub waits_for_card: bool,
    /// Whether the kernel last said that it has a writer.
    pub has_writer: bool,
    /// Whether the kernel can't be asked about its writers.
    pub writers_unknown: bool,
}

impl QueuedFile {
    /// A file that has just been noticed, or has just changed.
    pub fn new(level: Level, writer: WriterState, now: Instant) -> Self {
        Self {
            level,
            is_large: false,
            due: now,
            writer,
            stamp: None,
            quiet_since: now,
            waits_for_card: false,
            has_writer: false,
            writers_unknown: false,
        }
    }
}

#[derive(Default)]
pub struct Queue {
    files: BTreeMap<PathBuf, QueuedFile>,
    /// Each level's small files, and its large ones, by when they are due.
    lanes: BTreeMap<(Level, bool), BTreeSet<(Instant, PathBuf)>>,
}

impl Queue {
    pub fn len(&self) -> usize {
        self.files.len()
    }

    pub fn has_room(&self, level: Level) -> bool {
        let lanes = self.lanes.range((level, false)..=(level, true));
        lanes.map(|(_, lane)| lane.len()).sum::<usize>() < MOST_WAITING
    }

    pub fn get(&self, path: &Path) -> Option<&QueuedFile> {
        self.files.get(path)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&PathBuf, &QueuedFile)> {
        self.files.iter()
    }

    /// Adds a file unless it is there, since the entry that is there is the more recent.
    pub fn add(&mut self, path: PathBuf, waiting: QueuedFile) {
        if !self.files.contains_key(&path) {
            self.lane(waiting.level, waiting.is_large).insert((waiting.due, path.clone()));
            self.files.insert(path, waiting);
        }
    }

    pub fn remove(&mut self, path: &Path) -> Option<QueuedFile> {
        let (path, waiting) = self.files.remove_entry(path)?;
        self.lane(waiting.level, waiting.is_large).remove(&(waiting.due, path));
        Some(waiting)
    }

    /// When the first file of one lane is due.
    pub fn first_due(&self, level: Level, is_large: bool) -> Option<Instant> {
        Some(self.lanes.get(&(level, is_large))?.first()?.0)
    }

    /// Takes the file of one lane that has been due for longest.
    pub fn next_due(&mut self, level: Level, is_large: bool) -> Option<(PathBuf, QueuedFile)> {
        self.first_due(level, is_large).filter(|&due| due <= Instant::now())?;
        let (_, path) = self.lane(level, is_large).pop_first()?;
        self.files.remove_entry(&path)
    }

    /// Some events were lost, and a writer's last may be among them.
    pub fn mark_writers_suspected(&mut self) {
        let written =
            self.files.values_mut().filter(|waiting| waiting.writer == WriterState::Writing);
        written.for_each(|waiting| waiting.writer = WriterState::Suspected);
    }

    fn lane(&mut self, level: Level, is_large: bool) -> &mut BTreeSet<(Instant, PathBuf)> {
        self.lanes.entry((level, is_large)).or_default()
    }
}
