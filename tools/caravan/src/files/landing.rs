//! Gives files their final names only once they are whole, checked and synced.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use anyhow::Context;
use caravan_core::Attributes;
use tempfile::NamedTempFile;

use crate::output;

/// Files are synced together, this many or this much at a time.
const BATCH: (usize, u64) = (128, 64 << 20);

/// Finished files that still have temporary names. Those are deleted if it is dropped.
#[derive(Default)]
pub struct Landing {
    waiting: Vec<(NamedTempFile, PathBuf)>,
    bytes: u64,
}

impl Landing {
    /// A temporary file beside `path`.
    pub fn draft(path: &Path) -> io::Result<NamedTempFile> {
        let folder =
            path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
        fs::create_dir_all(folder)?;
        tempfile::Builder::new()
            .prefix(".caravan-")
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(folder)
    }

    pub fn add(
        &mut self,
        draft: NamedTempFile,
        attributes: Attributes,
        path: &Path,
    ) -> io::Result<()> {
        if path.is_dir() {
            return Err(io::ErrorKind::IsADirectory.into());
        }
        // Memory sticks have neither permissions nor exact times, and the contents matter more.
        let file = draft.as_file();
        attributes
            .mode
            .map(|mode| file.set_permissions(Permissions::from_mode(u32::from(mode) & 0o777)));
        attributes
            .modified
            .map(|nanos| file.set_modified(UNIX_EPOCH + Duration::from_nanos(nanos)));
        self.bytes += file.metadata()?.len();
        self.waiting.push((draft, path.to_owned()));
        Ok(())
    }

    pub fn is_full(&self) -> bool {
        self.waiting.len() >= BATCH.0 || self.bytes >= BATCH.1
    }

    pub fn finish_if_full(&mut self) -> anyhow::Result<()> {
        if self.is_full() { self.finish() } else { Ok(()) }
    }

    pub fn finish(&mut self) -> anyhow::Result<()> {
        self.land().into_iter().next().map_or(Ok(()), |(path, error)| {
            Err(error).with_context(|| format!("can't write {}", output::path(&path)))
        })
    }

    /// Gives each waiting file its name, and returns those that couldn't have it.
    pub fn land(&mut self) -> Vec<(PathBuf, io::Error)> {
        // One sync of the file system leaves each file's own with nothing to wait for.
        #[cfg(target_os = "linux")]
        if let [(first, _), _, ..] = &self.waiting[..] {
            rustix::fs::syncfs(first.as_file()).ok();
        }
        self.bytes = 0;
        let land = |(draft, path): (NamedTempFile, PathBuf)| {
            let landed = draft.as_file().sync_data().and_then(|()| Ok(draft.persist(&path)?));
            Some((path, landed.err()?))
        };
        self.waiting.drain(..).filter_map(land).collect()
    }
}
