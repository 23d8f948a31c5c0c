//! The folder that is pulled into, and which name each version gets there.
//!
//! Every path is opened a part at a time, following no link, so nothing is written outside it.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::Path;
use std::sync::Arc;

use caravan_core::{Name, spare_names};
use caravan_protocol::api::collect::Version;
use rustix::fs::OFlags;
use rustix::io::Errno;

use super::{drafts, mark};
use crate::disk::{Destination, FolderEntry};

/// The fleet may hold both `a` and `a/b`. A folder takes this suffix where a file has its name.
const SPARE_FOLDER: &[u8] = b"~folder";
const OWNER_READS: u16 = 0o400;

/// Opens the folder, after creating it if need be, and keeps other pulls out of it.
pub fn lock(path: &Path) -> io::Result<Arc<File>> {
    if path.exists() && !path.is_dir() {
        return Err(io::Error::other("it is not a folder"));
    }
    fs::create_dir_all(path)?;
    let root = File::open(path)?;
    match root.try_lock() {
        Err(TryLockError::WouldBlock) => Err(io::Error::other("another pull is using it")),
        // Network drives may have no locks, and two pulls at once only waste effort.
        _ => Ok(Arc::new(root)),
    }
}

/// A version's copy in the folder `root`, which may not exist yet.
pub struct LocalCopy<'a> {
    pub root: &'a Arc<File>,
    pub version: &'a Version,
}

/// What happens to an earlier pull's copy, when a newer version takes its name.
enum OldCopy {
    Replace,
    MoveTo(Name),
}

impl LocalCopy<'_> {
    /// Whether it is there, under its own name or a spare one. This creates the folders above it.
    pub fn exists(&self) -> io::Result<bool> {
        let (folder, Some(name)) = self.parent()? else { return Ok(true) };
        let holds = |name: &Name| {
            let file = FolderEntry::new(&folder, name.as_bytes()).open_file(OFlags::RDONLY);
            file.and_then(|file| mark::holds(&file, self.version)).unwrap_or(false)
        };
        let has_spare = || spare_names(&name, &self.version.hash).iter().any(holds);
        // Contents that come back, as when a map is reverted, must take their own name again.
        Ok(holds(&name) || (has_spare() && self.old_copy(&folder, &name).is_none()))
    }

    /// The folder that it goes in, and its name there unless it is an empty folder itself.
    fn parent(&self) -> io::Result<(Arc<File>, Option<Name>)> {
        let mut parts = self.version.name.as_bytes().split(|&byte| byte == b'/');
        let last = parts.next_back().and_then(|last| Name::new(last).ok());
        let mut folder = self.root.clone();
        for (depth, part) in parts.enumerate() {
            let open = |name: &[u8]| FolderEntry::new(&folder, name).open_folder();
            let is_reserved = depth == 0 && part.eq_ignore_ascii_case(drafts::FOLDER.as_bytes());
            let own = if is_reserved { None } else { open(part)? };
            folder = match own {
                Some(own) => own,
                None => open(&[part, SPARE_FOLDER].concat())?.ok_or(Errno::NOTDIR)?,
            };
        }
        Ok((folder, last))
    }

    /// A version that overwrote others may take its name from an earlier pull's untouched copy.
    ///
    /// That copy is replaced only if this version overwrote it, or a spare name has it too. Any
    /// other may be all that is left of a file that was freed from the fleet, so it is moved.
    fn old_copy(&self, folder: &Arc<File>, name: &Name) -> Option<OldCopy> {
        let entry = |name: &Name| FolderEntry::new(folder, name.as_bytes());
        let untouched =
            |name: &Name| mark::if_untouched(&entry(name).open_file(OFlags::RDONLY).ok()?);
        let Version { is_current, replaces, .. } = self.version;
        let old = (*is_current && !replaces.is_empty()).then(|| untouched(name))??;
        let [spare, ..] = spare_names(name, &old.hash);
        if old.version.is_some_and(|old| replaces.contains(&old))
            || untouched(&spare).is_some_and(|copy| copy.hash == old.hash)
        {
            return Some(OldCopy::Replace);
        }
        entry(&spare).kind().is_err().then_some(OldCopy::MoveTo(spare))
    }
}

impl Destination for LocalCopy<'_> {
    fn prepare(&self, draft: &File, mode: Option<u16>) -> io::Result<Option<u16>> {
        mark::set(draft, Some(self.version.id), self.version.hash);
        // The next pull must be able to read the mark.
        Ok(mode.map(|mode| mode | OWNER_READS))
    }

    fn rename(&self, draft: &FolderEntry) -> io::Result<Option<Name>> {
        let (folder, name) = self.parent()?;
        let name = name.ok_or(Errno::ISDIR)?;
        let entry = |name: &Name| FolderEntry::new(&folder, name.as_bytes());
        match self.old_copy(&folder, &name) {
            Some(OldCopy::Replace) => {
                return Ok(draft.rename_over(&entry(&name)).map(|()| None)?);
            }
            Some(OldCopy::MoveTo(spare)) => _ = entry(&name).rename_if_free(&entry(&spare))?,
            None => {}
        }
        if self.version.is_current && draft.rename_if_free(&entry(&name))? {
            return Ok(None);
        }
        for spare in spare_names(&name, &self.version.hash) {
            if draft.rename_if_free(&entry(&spare))? {
                return Ok(Some(spare));
            }
        }
        Err(io::Error::other("its name and its spare names hold other contents; move those away"))
    }
}
