//! Lists what a path holds, with the name that each file will be stored under.

use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use caravan_cli::output;
use caravan_core::Name;
use walkdir::{DirEntry, WalkDir};

/// A file, or an empty folder if its name [says so](Name::is_folder).
pub struct LocalFile {
    pub path: PathBuf,
    pub name: Name,
    pub size: u64,
}

/// Everything under `root`, in about the order of its names. What can't be stored is an error that
/// names it, and the walk goes on.
pub fn walk(root: &Path, name: &Name) -> impl Iterator<Item = anyhow::Result<LocalFile>> {
    let prefix = name.folder_prefix();
    WalkDir::new(root).sort_by_file_name().into_iter().filter_map(move |entry| {
        let (path, item) = match entry {
            Ok(entry) => (entry.path().to_owned(), describe(&entry, root, &prefix)),
            Err(error) => {
                let path = error.path().unwrap_or(root).to_owned();
                let cause = error.into_io_error().map(anyhow::Error::from);
                (path, Err(cause.unwrap_or_else(|| anyhow!("it contains itself"))))
            }
        };
        item.with_context(|| format!("can't store {}", output::path(&path))).transpose()
    })
}

fn describe(entry: &DirEntry, root: &Path, prefix: &[u8]) -> anyhow::Result<Option<LocalFile>> {
    let path = entry.path();
    let mut name = [prefix, path.strip_prefix(root)?.as_os_str().as_bytes()].concat();
    // A link to a file is stored as that file. One to a folder could lead anywhere.
    let metadata = fs::metadata(path)?;
    if metadata.is_dir() {
        if entry.path_is_symlink() && entry.depth() > 0 {
            anyhow::bail!("it is a link to a folder; put that folder by its own name");
        }
        // Only an empty folder is stored, since any other follows from its files' names.
        if !fs::read_dir(path).is_ok_and(|mut inside| inside.next().is_none()) {
            return Ok(None);
        }
        if entry.depth() > 0 {
            name.push(b'/');
        }
    } else if !metadata.is_file() {
        anyhow::bail!("it is a device, socket or pipe");
    }
    let size = if metadata.is_file() { metadata.len() } else { 0 };
    Ok(Some(LocalFile { path: path.to_owned(), name: Name::new(name)?, size }))
}
