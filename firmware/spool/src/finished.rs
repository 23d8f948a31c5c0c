//! When a file counts as finished.
//!
//! Where the kernel can be asked, it is finished once nothing has it open for writing, however long
//! a writer pauses. Elsewhere the writers that were seen are remembered, even across a restart.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use caravan_store::Folder;

use crate::folder::FileStamp;
use crate::queue::{Queue, WriterState};

/// A writer that closes a file often renames it, or opens it again, straight away.
pub const SETTLE: Duration = Duration::from_millis(200);
/// Tools such as rsync write under a hidden name.
const HIDDEN: Duration = Duration::from_secs(2);
/// A file with such an extension is about to be renamed, unless its writer has died.
const DRAFT_EXTENSIONS: [&str; 5] = ["active", "crdownload", "part", "partial", "tmp"];
const DRAFT: Duration = Duration::from_secs(60);
/// The quiet period of a file whose writers can't be asked about, if none was seen,
const UNSEEN: Duration = Duration::from_secs(5);
/// and if one was.
const SUSPECTED: Duration = Duration::from_mins(10);
/// The longest that a file which keeps growing has to rest before it is stored again.
const GROWING: Duration = Duration::from_mins(10);

const FILE: &str = "spool.open";
const FORMAT: u8 = 1;
const MOST_SAVED: usize = 256;
/// How often the list is rewritten when it has no new files.
const SAVE_EVERY: Duration = Duration::from_secs(3);

/// How long a file must stay unchanged, or `None` while it is being written.
///
/// `has_writer` is the kernel's answer, if it gave one. A file that has grown `growths` times waits
/// twice as long each time, so that a log isn't sent over the air again for every line.
pub fn quiet_period(
    path: &Path,
    writer: WriterState,
    has_writer: Option<bool>,
    growths: u8,
) -> Option<Duration> {
    let for_writer = match (has_writer, writer) {
        (Some(true), _) | (None, WriterState::Writing) => return None,
        (_, WriterState::RenamedIn) => Duration::ZERO,
        (Some(false), _) | (None, WriterState::Closed) => SETTLE,
        (None, WriterState::Unseen) => UNSEEN,
        (None, WriterState::Suspected) => SUSPECTED,
    };
    let (name, extension) = (path.file_name()?, path.extension().unwrap_or_default());
    let for_name = if DRAFT_EXTENSIONS.iter().any(|draft| extension.eq_ignore_ascii_case(draft)) {
        DRAFT
    } else if name.as_encoded_bytes().starts_with(b".") {
        HIDDEN
    } else {
        Duration::ZERO
    };
    let for_growth = Duration::from_secs((1 << growths.min(16)) - 1).min(GROWING);
    Some(for_writer.max(for_name).max(for_growth))
}

/// The files that a writer was seen to hold, for the next run to go on waiting for.
pub struct OpenFiles {
    /// No writer outlasts the machine's boot.
    boot: Vec<u8>,
    saved: Vec<(Vec<u8>, FileStamp)>,
    written: Instant,
}

impl OpenFiles {
    pub fn load(folder: &Folder) -> Self {
        let boot = std::fs::read("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        let bytes = folder.read(FILE).ok().flatten().unwrap_or_default();
        let saved = match postcard::from_bytes::<(u8, Vec<u8>, _)>(&bytes) {
            Ok((FORMAT, then, saved)) if then == boot => saved,
            _ => Vec::new(),
        };
        Self { boot, saved, written: Instant::now() }
    }

    pub fn iter(&self) -> impl Iterator<Item = (PathBuf, FileStamp)> {
        self.saved.iter().map(|(path, stamp)| (OsString::from_vec(path.clone()).into(), *stamp))
    }

    /// Writes the list, if it has changed enough to be worth a sync.
    pub fn save(&mut self, folder: &Folder, queue: &Queue) {
        let held = queue.iter().filter_map(|(path, waiting)| {
            let is_held = waiting.writers_unknown
                && matches!(waiting.writer, WriterState::Suspected | WriterState::Writing);
            let stamp = waiting.stamp.filter(|_| is_held)?;
            Some((path.as_os_str().as_encoded_bytes().to_vec(), stamp))
        });
        let held = Vec::from_iter(held.take(MOST_SAVED));
        let has_new_file =
            held.iter().any(|(path, _)| self.saved.iter().all(|(old, _)| old != path));
        if has_new_file || (held != self.saved && self.written.elapsed() > SAVE_EVERY) {
            if let Ok(bytes) = postcard::to_stdvec(&(FORMAT, &self.boot, &held)) {
                // A card that refuses this has said so elsewhere.
                folder.write(FILE, &bytes).ok();
            }
            (self.saved, self.written) = (held, Instant::now());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds(
        path: &str,
        writer: WriterState,
        has_writer: Option<bool>,
        growths: u8,
    ) -> Option<f64> {
        quiet_period(Path::new(path), writer, has_writer, growths).map(|span| span.as_secs_f64())
    }

    #[test]
    fn the_kernel_s_word_outweighs_what_was_seen() {
        assert_eq!(seconds("a", WriterState::Closed, Some(true), 0), None);
        assert_eq!(seconds("a", WriterState::RenamedIn, Some(true), 0), None);
        assert_eq!(seconds("a", WriterState::Writing, Some(false), 0), Some(0.2));
        assert_eq!(seconds("a", WriterState::Writing, None, 0), None);
        assert_eq!(seconds("a", WriterState::Suspected, None, 0), Some(600.0));
    }

    #[test]
    fn drafts_and_growing_files_wait_longer_but_not_for_ever() {
        assert_eq!(seconds("run.bag.ACTIVE", WriterState::Closed, Some(false), 0), Some(60.0));
        assert_eq!(seconds("log", WriterState::Closed, Some(false), 3), Some(7.0));
        assert_eq!(seconds("log", WriterState::Closed, Some(false), u8::MAX), Some(600.0));
    }
}
