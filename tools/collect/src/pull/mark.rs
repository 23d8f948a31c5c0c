//! The mark of a pulled file: its version and hash, in an extended attribute.
//!
//! It saves reading the file at every pull, and tells a file that may be replaced from one of the
//! user's own. Where a disk has no such attributes, files are read instead, and none is replaced.

use std::fs::File;
use std::io;

use caravan_core::VersionId;
use caravan_protocol::api::collect::Version;
use rustix::fs::XattrFlags;
use serde::{Deserialize, Serialize};

use crate::disk::{hash_file, nanos_since_1970};

/// The number is the format's version.
const ATTRIBUTE: &str = "user.caravan.1";

#[derive(Serialize, Deserialize)]
pub struct PullMark {
    /// `None` if the file was there already, and so may be the user's own.
    pub version: Option<VersionId>,
    pub hash: [u8; 32],
    /// The file's size and its time in nanoseconds, as its own disk reported them.
    state: (u64, u64),
}

/// Whether `file` holds this version's contents.
pub fn holds(file: &File, version: &Version) -> io::Result<bool> {
    if file.metadata()?.len() != version.size {
        return Ok(false);
    }
    if let Some(mark) = get(file) {
        return Ok(mark.hash == version.hash);
    }
    let is_same = hash_file(file)? == version.hash;
    if is_same {
        set(file, None, version.hash);
    }
    Ok(is_same)
}

/// The mark of a file that is still, byte for byte, what a pull wrote.
pub fn if_untouched(file: &File) -> Option<PullMark> {
    let mark = get(file)?;
    (mark.version.is_some() && hash_file(file).ok()? == mark.hash).then_some(mark)
}

/// Marks the file, which must have its final size and time and still be writable.
pub fn set(file: &File, version: Option<VersionId>, hash: [u8; 32]) {
    let mark = state(file).map(|state| PullMark { version, hash, state });
    if let Some(mark) = mark.and_then(|mark| postcard::to_stdvec(&mark).ok()) {
        rustix::fs::fsetxattr(file, ATTRIBUTE, &mark, XattrFlags::empty()).ok();
    }
}

/// The mark, unless the file's size or time has changed since.
fn get(file: &File) -> Option<PullMark> {
    let mut bytes = [0; 128];
    let len = rustix::fs::fgetxattr(file, ATTRIBUTE, &mut bytes).ok()?;
    postcard::from_bytes(&bytes[..len])
        .ok()
        .filter(|mark: &PullMark| Some(mark.state) == state(file))
}

fn state(file: &File) -> Option<(u64, u64)> {
    let found = file.metadata().ok()?;
    Some((found.len(), nanos_since_1970(found.modified().ok()?)?))
}
