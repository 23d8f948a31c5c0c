//! Finds the files to replay, and puts them in the order that they were written.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use caravan_recorder::format::Run;
use caravan_recorder::{OpenError, Reader};
use walkdir::{DirEntry, WalkDir};

use crate::findings::Unreadable;

pub struct LogFile {
    pub path: PathBuf,
    pub run: Run,
}

#[derive(Default)]
pub struct Logs {
    /// Rover by rover, then run by run.
    pub files: Vec<LogFile>,
    pub unreadable: Vec<Unreadable>,
}

impl Logs {
    pub fn find(paths: &[PathBuf]) -> Self {
        let mut logs = Self::default();
        for path in paths {
            if path.is_dir() { logs.add_folder(path) } else { logs.add(path) }
        }
        logs.put_in_order();
        logs
    }

    fn add_folder(&mut self, folder: &Path) {
        let found = self.files.len() + self.unreadable.len();
        // A Mac leaves a hidden twin beside each file that it copies to a memory stick.
        let is_shown = |entry: &DirEntry| {
            entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b".")
        };
        for entry in WalkDir::new(folder).sort_by_file_name().into_iter().filter_entry(is_shown) {
            match entry {
                Ok(entry) if has_extension(entry.path()) && !entry.path().is_dir() => {
                    self.add(entry.path())
                }
                Ok(_) => {}
                Err(error) => {
                    let path = error.path().unwrap_or(folder).to_owned();
                    let cause = error.into_io_error().map(OpenError::Io);
                    self.unreadable.extend(cause.map(|cause| unreadable(&path, cause)));
                }
            }
        }
        if self.files.len() + self.unreadable.len() == found {
            let why = "holds no .mcap files; give the folder that an agent's --record names";
            self.unreadable.push(unreadable(folder, why));
        }
    }

    fn add(&mut self, path: &Path) {
        match Reader::open(path) {
            Ok(reader) => self.files.push(LogFile { path: path.into(), run: reader.run().clone() }),
            Err(error) => self.unreadable.push(unreadable(path, error)),
        }
    }

    /// By what the files say, as their names and dates may have changed on the way here.
    fn put_in_order(&mut self) {
        let (mut names, mut first_numbers) = (BTreeMap::new(), BTreeMap::new());
        for LogFile { run, .. } in &self.files {
            names.entry(run.rover.clone()).or_insert_with(|| run.name.clone());
            let first = first_numbers.entry(run.boot.clone()).or_insert(run.number);
            *first = run.number.min(*first);
        }
        self.files.sort_by_cached_key(|LogFile { path, run }| {
            let rover = (names[&run.rover].clone(), run.rover.clone());
            let len = path.metadata().map_or(0, |metadata| metadata.len());
            (rover, first_numbers[&run.boot], run.boot.clone(), run.number, Reverse(len))
        });
        // Of two copies of one file, the longer was made later.
        self.files.dedup_by(|shorter, longer| shorter.run == longer.run);
    }
}

pub fn unreadable(path: &Path, why: impl Display) -> Unreadable {
    let path = caravan_cli::output::path(path).to_string();
    Unreadable { message: format!("{path} {why}"), path }
}

/// Whether `path` is a log, or is named like one.
pub fn is_log(path: &Path) -> bool {
    has_extension(path) || Reader::open(path).is_ok()
}

fn has_extension(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("mcap"))
}
