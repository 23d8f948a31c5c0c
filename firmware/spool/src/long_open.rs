//! The files that a writer has held open for long. Until it closes them, only this rover has them.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use caravan_text::shown;

use crate::queue::{Queue, WriterState};

const LONG: Duration = Duration::from_mins(5);

/// Since when each has been seen open.
#[derive(Default)]
pub struct LongOpenFiles(BTreeMap<PathBuf, Instant>);

impl LongOpenFiles {
    /// Looks at the queue, and returns what `status` should say.
    pub fn review(&mut self, queue: &Queue, now: Instant) -> Option<String> {
        let open =
            queue.iter().filter(|(_, it)| it.has_writer || it.writer == WriterState::Writing);
        let since = |path| self.0.get(path).copied().unwrap_or(now);
        self.0 = open.map(|(path, _)| (path.clone(), since(path))).collect();

        let mut long = self.0.iter().filter(|&(_, &since)| now - since >= LONG);
        let first = shown(long.next()?.0);
        let others = if long.next().is_some() { ", among others," } else { "" };
        Some(format!(
            "{first}{others} has been open in the spool for over {} minutes, and isn't stored \
             until it is closed; stop its writer, or have that start a new file more often",
            LONG.as_secs() / 60
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::queue::QueuedFile;

    #[test]
    fn a_file_is_named_once_it_has_stayed_open_however_often_it_is_written() {
        let (mut held, start) = (LongOpenFiles::default(), Instant::now());
        let mut review = |writer, after| {
            let mut queue = Queue::default();
            queue.add("run.bag".into(), QueuedFile::new(0, writer, start + after));
            held.review(&queue, start + after)
        };
        assert_eq!(review(WriterState::Writing, Duration::ZERO), None);
        assert_eq!(review(WriterState::Writing, LONG / 2), None);
        assert!(review(WriterState::Writing, LONG).unwrap().starts_with("run.bag has been open"));
        assert_eq!(review(WriterState::Closed, 2 * LONG), None);
        assert_eq!(review(WriterState::Writing, 3 * LONG), None);
    }
}
