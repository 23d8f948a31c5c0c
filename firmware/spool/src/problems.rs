//! What `status` says of the spool. Each problem is logged once, when it begins.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use caravan_text::shown;
use parking_lot::Mutex;

use crate::folder::SpoolDir;

/// How many problems are listed before further files go unnamed.
const MOST_LISTED: usize = 32;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Topic {
    Crash,
    /// The folder can't be read.
    Missing,
    /// It has been replaced by an empty one.
    Replaced,
    /// The files that were stored from it have all gone.
    Emptied,
    /// The ledger can't be read.
    Ledger,
    Storing,
    Removal,
    /// A file has been open for long.
    LongOpen,
    /// Writers can't be detected exactly.
    Writers,
    Watching,
    File(PathBuf),
    MoreFiles,
}

/// What is wrong with a running spool.
#[derive(Clone, Default)]
pub struct Problems(Arc<Mutex<BTreeMap<Topic, String>>>);

impl Problems {
    /// What needs a person's attention, for `status`.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::from_iter(self.0.lock().values().cloned());
        warnings.dedup();
        warnings
    }

    /// The one of those that keeps it from storing anything at all.
    pub fn trouble(&self) -> Option<String> {
        [Topic::Crash, Topic::Missing].iter().find_map(|topic| self.0.lock().get(topic).cloned())
    }

    pub(crate) fn warn(&self, topic: Topic, message: String) {
        let mut problems = self.0.lock();
        if !problems.contains_key(&topic) && !problems.values().any(|said| *said == message) {
            log::warn!("{message}");
        }
        problems.insert(topic, message);
    }

    pub(crate) fn clear(&self, topic: &Topic) {
        self.0.lock().remove(topic);
    }

    /// Warns, or clears the topic if there is no `message`.
    pub(crate) fn set(&self, topic: Topic, message: Option<String>) {
        match message {
            Some(message) => self.warn(topic, message),
            None => self.clear(&topic),
        }
    }

    /// Names a file or a folder that can't be stored.
    pub(crate) fn cannot_store(&self, folder: &SpoolDir, path: &Path, why: impl Display) {
        let topic = Topic::File(path.to_owned());
        let problems = self.0.lock();
        let has_room = problems.len() < MOST_LISTED || problems.contains_key(&topic);
        drop(problems);
        if has_room {
            let advice = "fix that, or leave it out with --spool-ignore";
            let path = folder.root().join(path);
            self.warn(topic, format!("can't store {}: {why}; {advice}", shown(&path)));
        } else {
            self.warn(Topic::MoreFiles, "more of the spool's files can't be stored".into());
        }
    }

    /// Stops naming the files that are no longer there.
    pub(crate) fn forget_vanished(&self, folder: &SpoolDir) {
        let topics = Vec::from_iter(self.0.lock().keys().cloned());
        for topic in &topics {
            match topic {
                Topic::File(path) if folder.lacks(path) => self.clear(topic),
                Topic::MoreFiles if topics.len() < MOST_LISTED => self.clear(topic),
                _ => {}
            }
        }
    }
}

/// The warning for [`Topic::Replaced`] and [`Topic::Emptied`].
pub fn emptied(folder: &SpoolDir) -> String {
    let root = shown(folder.root());
    let advice = "nothing stored is deleted. If that wasn't meant, check its drive";
    format!("the spool folder {root} has been emptied or unmounted; {advice}")
}
