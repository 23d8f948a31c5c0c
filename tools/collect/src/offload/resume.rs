//! A file in the user's cache that names an unfinished upload. A store can list its uploads, but
//! not say which contents each is of.

use std::fs;
use std::path::PathBuf;

use caravan_protocol::api::collect::Version;

use super::archive::Archive;

/// What a note starts with, before the upload's id.
const FORMAT: &str = "caravan upload 1\n";

/// It has no path if the user has no cache, and then nothing can be resumed.
pub struct Note(Option<PathBuf>);

impl Note {
    pub fn of(archive: &Archive, key: &str, version: &Version) -> Self {
        let object = format!("{}/{key}", archive.bucket.address());
        let name = blake3::keyed_hash(&version.hash, object.as_bytes()).to_hex();
        let cache = caravan_cli::user_folder("XDG_CACHE_HOME", ".cache");
        Self(cache.map(|cache| cache.join("uploads").join(&name[..32])))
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
