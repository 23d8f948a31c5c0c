//! What a pulled file remembers of itself, in an extended attribute.
//!
//! It saves reading the file at every pull, and tells a file that may be replaced from one of the
//! user's own. Where a disk has no such attributes, files are read instead, and none is replaced.

use std::fs::File;
use std::io;

use caravan_core::{Attributes, VersionId};
use caravan_protocol::api::collect::Version;
use rustix::fs::XattrFlags;
use serde::{Deserialize, Serialize};

use crate::disk::{hash, nanos_since_1970, restore};

/// The number is the format's version.
const ATTRIBUTE: &str = "user.caravan.1";
const OWNER_READS: u16 = 0o400;

#[derive(Serialize, Deserialize)]
pub struct Mark {
    /// `None` if the file was there already, and so may be the user's own.
    pub version: Option<VersionId>,
    pub hash: [u8; 32],
    /// The file's size and its time in nanoseconds, as its own disk reported them.
    state: (u64, u64),
}

/// Gives a whole draft its time, its mark and its permissions.
pub fn finish(draft: &File, version: &Version) {
    let Attributes { modified, mode } = version.attributes;
    restore(draft, Attributes { modified, mode: None });
    set(draft, Some(version.id), version.hash);
    // These come last, because a read-only file takes no mark. The next pull must be able to look.
    restore(draft, Attributes { modified: None, mode: mode.map(|mode| mode | OWNER_READS) });
}

/// Whether `file` holds this version's contents.
pub fn holds(file: &File, version: &Version) -> io::Result<bool> {
    if file.metadata()?.len() != version.size {
        return Ok(false);
    }
    if let Some(mark) = get(file) {
        return Ok(mark.hash == version.hash);
    }
    let is_same = hash(file)? == version.hash;
    if is_same {
        set(file, None, version.hash);
    }
    Ok(is_same)
}

/// The mark of a file that is still, byte for byte, what a pull wrote.
pub fn if_untouched(file: &File) -> Option<Mark> {
    let mark = get(file)?;
    (mark.version.is_some() && hash(file).ok()? == mark.hash).then_some(mark)
}

fn set(file: &File, version: Option<VersionId>, hash: [u8; 32]) {
    let mark = state(file).map(|state| Mark { version, hash, state });
    if let Some(mark) = mark.and_then(|mark| postcard::to_stdvec(&mark).ok()) {
        rustix::fs::fsetxattr(file, ATTRIBUTE, &mark, XattrFlags::empty()).ok();
    }
}

/// The mark, unless the file's size or time has changed since.
fn get(file: &File) -> Option<Mark> {
    let mut bytes = [0; 128];
    let len = rustix::fs::fgetxattr(file, ATTRIBUTE, &mut bytes).ok()?;
    postcard::from_bytes(&bytes[..len]).ok().filter(|mark: &Mark| Some(mark.state) == state(file))
}

fn state(file: &File) -> Option<(u64, u64)> {
    let found = file.metadata().ok()?;
    Some((found.len(), nanos_since_1970(found.modified().ok()?)?))
}
