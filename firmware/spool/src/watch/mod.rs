//! Reports changes in the spool's folders as they happen. Scans find whatever it misses.

#[cfg(target_os = "linux")]
mod linux;

use std::path::PathBuf;

#[cfg(target_os = "linux")]
pub use self::linux::Watcher;
use crate::queue::WriterState;

/// Paths are relative to the spool folder.
#[cfg_attr(not(target_os = "linux"), allow(dead_code))]
pub enum Change {
    /// Something happened to a file, which shows this of its writer.
    File(PathBuf, WriterState),
    /// A file has been renamed. If its new name is in the spool, that comes next.
    RenamedAway(PathBuf),
    /// A folder has appeared, perhaps with files in it.
    Folder(PathBuf),
    /// Changes have gone unreported.
    Lost,
    /// Something was deleted, or a folder was moved or mounted over. There is no file to queue.
    Other,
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

    pub fn changes(&mut self, wait: std::time::Duration) -> Vec<Change> {
        std::thread::sleep(wait);
        Vec::new()
    }
}
