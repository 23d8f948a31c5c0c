//! One rover's files in a folder that others may share: their names, their order and their limit.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::Options;
use super::repair::repair;
use crate::format::Run;

/// A new file. Before it grows, it deletes as many of the rover's oldest as the limit requires.
pub(super) struct CappedFile {
    pub file: File,
    pub path: PathBuf,
    /// With their sizes, the oldest first.
    older: VecDeque<(PathBuf, u64)>,
    used: u64,
    limit: u64,
}

impl CappedFile {
    /// Makes the file that follows `run`'s and those on the card, and gives `run` its number.
    pub fn create(options: &Options, run: &mut Run) -> io::Result<Self> {
        fs::create_dir_all(&options.folder)?;
        let numbered = list(&options.folder, &run.rover)?;
        if let Some((last, path)) = numbered.last() {
            run.number = run.number.max(*last);
            if let Err(error) = repair(path) {
                log::debug!("{path:?} stays as it is: it {error}");
            }
        }
        run.number = run.number.saturating_add(1);
        let sized = |(_, path): (u64, PathBuf)| path.metadata().ok().map(|it| (path, it.len()));
        let older: VecDeque<_> = numbered.into_iter().filter_map(sized).collect();

        // A memory stick's file system refuses most punctuation.
        let name = run.name.replace(|letter: char| !letter.is_alphanumeric() && letter != '-', "_");
        let path = options.folder.join(format!("{name}-{}-{:06}.mcap", run.rover, run.number));
        let file = File::create_new(&path)?;
        // Keeps a clone of this rover from repairing it. Not every file system has locks or can
        // sync a folder, and recording matters more than either.
        file.try_lock().ok();
        File::open(&options.folder).and_then(|folder| folder.sync_all()).ok();
        let used = older.iter().map(|(_, size)| size).sum();
        Ok(Self { file, path, older, used, limit: options.limit })
    }
}

impl Write for CappedFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        while self.used + bytes.len() as u64 > self.limit {
            let Some((path, size)) = self.older.front() else {
                return Err(io::Error::other("one file alone would pass --record-limit"));
            };
            match fs::remove_file(path) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
                _ => self.used -= size,
            }
            self.older.pop_front();
        }
        let written = self.file.write(bytes)?;
        self.used += written as u64;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// The rover's files by number, under whatever name it had. Their dates order nothing.
fn list(folder: &Path, rover: &str) -> io::Result<Vec<(u64, PathBuf)>> {
    let number = |name: &str| {
        let (rest, number) = name.strip_suffix(".mcap")?.rsplit_once('-')?;
        number.parse().ok().filter(|_| rest.ends_with(rover) && !name.starts_with('.'))
    };
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if let Some(number) = entry.file_name().to_str().and_then(number)
            && entry.file_type()?.is_file()
        {
            files.push((number, entry.path()));
        }
    }
    files.sort();
    Ok(files)
}
