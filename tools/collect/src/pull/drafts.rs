//! The folder of files that are still arriving. They outlast a pull that is cut short, so that the
//! next one can resume them.

use std::fs::File;
use std::io::{self, Read};
use std::sync::Arc;

use caravan_protocol::api::collect::Version;
use rustix::fs::{self as at, AtFlags, Dir, OFlags};
use rustix::io::Errno;

use crate::disk::FolderEntry;
use crate::event::Observer;
use crate::reader::FileReader;

/// Its name. It is there only while it holds something.
pub const FOLDER: &str = ".caravan-partial";

pub struct DraftFolder(Arc<File>);

impl DraftFolder {
    pub fn open(root: &Arc<File>) -> io::Result<Self> {
        Ok(Self(FolderEntry::new(root, FOLDER.as_bytes()).open_folder()?.ok_or(Errno::NOTDIR)?))
    }

    pub fn entry(&self, version: &Version) -> FolderEntry {
        FolderEntry::new(&self.0, version.id.to_string().as_bytes())
    }

    /// A reader that goes on from what an earlier pull left of this version, if that is usable.
    pub fn resume<'a>(&self, version: &Version, observer: Observer<'a>) -> FileReader<'a> {
        let entry = self.entry(version);
        let start = entry.open_file(OFlags::RDWR).map(|draft| draft.take(version.size));
        let resumed = start.and_then(|start| FileReader::resume(start, observer));
        resumed.inspect_err(|_| entry.remove()).unwrap_or_else(|_| FileReader::new(observer))
    }

    /// Removes the folder if it is empty. After a complete pull, any drafts are of deleted files.
    pub fn close(self, root: &File, is_complete: bool) {
        if is_complete && let Ok(stale) = Dir::read_from(&self.0) {
            for draft in stale.map_while(Result::ok) {
                FolderEntry::new(&self.0, draft.file_name().to_bytes()).remove();
            }
        }
        at::unlinkat(root, FOLDER, AtFlags::REMOVEDIR).ok();
    }
}
