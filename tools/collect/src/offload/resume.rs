//! A local file that holds the id of an unfinished multipart upload. A store can list its uploads,
//! but not say which contents each is of.

use std::fs;
use std::path::{Path, PathBuf};

use caravan_protocol::api::collect::Version;

use super::objects::Objects;

/// What the file starts with, before the upload's id.
const FORMAT: &str = "caravan upload 1\n";

/// It has no path if no folder was given for it, and then nothing can be resumed.
pub struct ResumeFile(Option<PathBuf>);

impl ResumeFile {
    pub fn new(folder: Option<&Path>, objects: &Objects, key: &str, version: &Version) -> Self {
        let object = format!("{}/{key}", objects.bucket.address());
        let name = blake3::keyed_hash(&version.hash, object.as_bytes()).to_hex();
        Self(folder.map(|folder| folder.join(&name[..32])))
    }

    /// The upload's id.
    pub fn read(&self) -> Option<String> {
        let text = fs::read_to_string(self.0.as_ref()?).ok()?;
        text.strip_prefix(FORMAT).map(str::to_owned)
    }

    /// Returns whether it could.
    pub fn write(&self, id: &str) -> bool {
        let Some(path) = &self.0 else { return false };
        let folder = fs::create_dir_all(path.with_file_name(""));
        folder.and_then(|()| fs::write(path, format!("{FORMAT}{id}"))).is_ok()
    }

    pub fn remove(&self) {
        if let Some(path) = &self.0 {
            fs::remove_file(path).ok();
        }
    }
}
