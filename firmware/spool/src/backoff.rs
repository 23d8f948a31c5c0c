//! The files whose removal was refused lately. Each try reads a file in full and writes to its
//! drive, so they are left alone for a while.
//!
//! The cause may be one file, which mustn't hold up the others, or a folder of a million, which
//! mustn't all be tried. So a few refusals in one folder pause all of it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::folder::split;

pub const PAUSE: Duration = Duration::from_mins(5);
const ENOUGH_FOR_A_FOLDER: usize = 4;

/// By folder.
#[derive(Default)]
pub struct RemovalBackoff(BTreeMap<PathBuf, Refused>);

struct Refused {
    files: Vec<PathBuf>,
    /// What `status` says of the first.
    warning: String,
    until: Instant,
}

impl RemovalBackoff {
    pub fn add(&mut self, file: &Path, warning: String, now: Instant) {
        let first = || Refused { files: Vec::new(), warning, until: now + PAUSE };
        self.0.entry(split(file).0.to_owned()).or_insert_with(first).files.push(file.to_owned());
    }

    /// Why a file is to be left alone, if it is.
    pub fn warning(&self, file: &Path) -> Option<&str> {
        let Refused { files, warning, .. } = self.0.get(split(file).0)?;
        let applies = files.len() >= ENOUGH_FOR_A_FOLDER || files.iter().any(|it| it == file);
        applies.then_some(warning)
    }

    pub fn expire(&mut self, now: Instant) {
        self.0.retain(|_, refused| now < refused.until);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_refusal_pauses_its_file_and_several_pause_their_folder() {
        let (mut refusals, now) = (RemovalBackoff::default(), Instant::now());
        let paused = |refusals: &RemovalBackoff| {
            ["cam/0", "cam/9", "cam/old/0", "0"].map(|it| refusals.warning(it.as_ref()).is_some())
        };
        refusals.add("cam/0".as_ref(), "no".into(), now);
        assert_eq!(paused(&refusals), [true, false, false, false]);
        for file in 1..ENOUGH_FOR_A_FOLDER {
            refusals.add(format!("cam/{file}").as_ref(), "no".into(), now);
        }
        refusals.expire(now + PAUSE / 2);
        assert_eq!(paused(&refusals), [true, true, false, false]);
        refusals.expire(now + PAUSE);
        assert_eq!(paused(&refusals), [false; 4]);
    }
}
