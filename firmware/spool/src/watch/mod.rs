//! Hears of changes in the spool's folders as they happen. Scans find whatever it misses.

#[cfg(target_os = "linux")]
mod linux;

use std::path::PathBuf;
use std::time::Duration;

#[cfg(target_os = "linux")]
pub use self::linux::Watcher;
use super::queue::Sign;

/// Paths are relative to the spool folder.
#[cfg_attr(not(target_os = "linux"), allow(dead_code))]
pub enum Change {
    /// Something happened to a file, which shows this of its writer.
    File(PathBuf, Sign),
    /// A file has been renamed. If its new name is in the spool, that comes next.
    Left(PathBuf),
    /// A folder has appeared, perhaps with files in it.
    Folder(PathBuf),
    /// Changes have gone unreported.
    Lost,
}

/// Stands in for watching where that isn't possible.
fn nothing_after(wait: Duration) -> Vec<Change> {
    std::thread::sleep(wait);
    Vec::new()
}

/// Only Linux is watched.
#[cfg(not(target_os = "linux"))]
pub struct Watcher;

#[cfg(not(target_os = "linux"))]
impl Watcher {
    pub fn start() -> Self {
        Self
    }

    pub fn watch(&mut self, _root: &std::path::Path, _: &std::path::Path) -> std::io::Result<()> {
        Err(std::io::ErrorKind::Unsupported.into())
    }

    pub fn forget(&mut self, _: &std::path::Path) {}

    pub fn changes(&mut self, wait: Duration) -> Vec<Change> {
        nothing_after(wait)
    }
}
