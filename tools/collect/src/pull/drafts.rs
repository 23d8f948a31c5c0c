//! Files that are still arriving. They outlast a pull that is cut short, for the next to resume.

use std::fs::File;
use std::io::{self, Read};

use caravan_protocol::api::collect::Version;
use rustix::fs::{self as at, AtFlags, Dir, OFlags};

use super::folder::{Place, open_file, open_folder};

/// Their folder, which is there only while it holds something.
pub const FOLDER: &str = ".caravan-partial";

pub struct Drafts(File);

impl Drafts {
    pub fn open(root: &File) -> io::Result<Self> {
        Ok(Self(open_folder(root, FOLDER.as_bytes())?))
    }

    pub fn place(&self, version: &Version) -> Place<'_> {
        Place { folder: &self.0, name: version.id.to_string().into_bytes() }
    }

    /// A hasher that has seen what an earlier pull left of this version.
    pub fn so_far(&self, version: &Version) -> blake3::Hasher {
        let read = || {
            let draft = open_file(&self.place(version), OFlags::RDWR)?;
            let mut hasher = blake3::Hasher::new();
            hasher.update_reader(draft.take(version.size))?;
            io::Result::Ok(hasher)
        };
        read().inspect_err(|_| self.discard(version)).unwrap_or_default()
    }

    /// Opens a draft, to add to its first `kept` bytes.
    pub fn append(&self, version: &Version, kept: u64) -> io::Result<File> {
        let draft =
            open_file(&self.place(version), OFlags::WRONLY | OFlags::CREATE | OFlags::APPEND)?;
        draft.set_len(kept)?;
        Ok(draft)
    }

    pub fn discard(&self, version: &Version) {
        at::unlinkat(&self.0, self.place(version).name, AtFlags::empty()).ok();
    }

    /// Removes the folder if it can. Once a pull `is_complete`, what is left is of deleted files.
    pub fn close(self, root: &File, is_complete: bool) {
        if is_complete && let Ok(stale) = Dir::read_from(&self.0) {
            for draft in stale.map_while(Result::ok) {
                at::unlinkat(&self.0, draft.file_name(), AtFlags::empty()).ok();
            }
        }
        at::unlinkat(root, FOLDER, AtFlags::REMOVEDIR).ok();
    }
}
