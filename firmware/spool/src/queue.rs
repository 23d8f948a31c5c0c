//! The files that may need storing, each with the time at which to look at it next.
//!
//! It is bounded. What doesn't fit is still in the folder, and a later scan finds it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::time::Instant;

use super::folder::Stamp;
use caravan_config::patterns::Level;

/// How many files of each level may wait.
const MOST_WAITING: usize = 4096;

/// The last that was seen of a file's writer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sign {
    Unseen,
    /// There was one, but its closing may have been missed.
    Suspected,
    Writing,
    Closed,
    /// The file was renamed into place.
    Delivered,
}

#[derive(Clone, Copy)]
pub struct Waiting {
    pub level: Level,
    /// Whether it waits for its level's one place for a large file.
    pub is_large: bool,
    pub due: Instant,
    pub sign: Sign,
    /// The file as it was last seen, and since when it has been so. No date is trusted for this.
    pub stamp: Option<Stamp>,
    pub quiet_since: Instant,
    /// Whether it is finished, and the card is what it waits for.
    pub is_stuck: bool,
    /// Whether the kernel last said that it has a writer.
    pub has_writer: bool,
    /// Whether the kernel can't be asked about its writers.
    pub is_opaque: bool,
}

impl Waiting {
    /// A file that has just been noticed, or has just changed.
    pub fn new(level: Level, sign: Sign, now: Instant) -> Self {
        Self {
            level,
            is_large: false,
            due: now,
            sign,
            stamp: None,
            quiet_since: now,
            is_stuck: false,
            has_writer: false,
            is_opaque: false,
        }
    }
}

#[derive(Default)]
pub struct Queue {
    files: BTreeMap<PathBuf, Waiting>,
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

    pub fn get(&self, path: &Path) -> Option<&Waiting> {
        self.files.get(path)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&PathBuf, &Waiting)> {
        self.files.iter()
    }

    /// Adds a file unless it is there, since what is there is then the later news.
    pub fn add(&mut self, path: PathBuf, waiting: Waiting) {
        if !self.files.contains_key(&path) {
            self.lane(waiting.level, waiting.is_large).insert((waiting.due, path.clone()));
            self.files.insert(path, waiting);
        }
    }

    pub fn remove(&mut self, path: &Path) -> Option<Waiting> {
        let (path, waiting) = self.files.remove_entry(path)?;
        self.lane(waiting.level, waiting.is_large).remove(&(waiting.due, path));
        Some(waiting)
    }

    /// Takes the file of one lane that has been due for longest.
    pub fn next_due(&mut self, level: Level, is_large: bool) -> Option<(PathBuf, Waiting)> {
        let lane = self.lane(level, is_large);
        if lane.first()?.0 > Instant::now() {
            return None;
        }
        let (_, path) = lane.pop_first()?;
        self.files.remove_entry(&path)
    }

    /// Some events were lost, and a writer's last may be among them.
    pub fn doubt_writers(&mut self) {
        let written = self.files.values_mut().filter(|waiting| waiting.sign == Sign::Writing);
        written.for_each(|waiting| waiting.sign = Sign::Suspected);
    }

    fn lane(&mut self, level: Level, is_large: bool) -> &mut BTreeSet<(Instant, PathBuf)> {
        self.lanes.entry((level, is_large)).or_default()
    }
}
