//! Key files: one line of a prefix and hex digits, which survives being pasted or mailed.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

use caravan_text::shown;

const CHECKSUM: usize = 4;

/// Why a key file couldn't be read or made.
#[derive(Debug, thiserror::Error)]
pub enum KeyError {
    /// The file system failed.
    #[error("can't read the key file {}: {}", shown(.0), .1)]
    Read(PathBuf, io::Error),
    /// The file holds something else.
    #[error("{} is not a fleet key file, or is cut short; `caravan keygen FILE` makes one", shown(.0))]
    NotAKey(PathBuf),
    /// The file holds something else, or another fleet's operator's key.
    #[error(
        "{} is not this fleet's operator's key; use the FILE.operator that `caravan keygen FILE` wrote", shown(.0)
    )]
    NotTheOperator(PathBuf),
    /// A new key would destroy an old one.
    #[error("{} exists already, and a fleet may depend on it; choose another name or remove it", shown(.0))]
    Exists(PathBuf),
    /// The file system failed.
    #[error("can't write the key file {}: {}", shown(.0), .1)]
    Write(PathBuf, io::Error),
}

pub fn text(prefix: &str, key: &impl Serialize) -> String {
    format!("{prefix}{}\n", hex::encode(encode(key)))
}

/// `None` if the file has no sound line with this prefix.
pub fn load<T: DeserializeOwned>(path: &Path, prefix: &str) -> Result<Option<T>, KeyError> {
    let text = caravan_text::read_file(path).map_err(|error| KeyError::Read(path.into(), error))?;
    Ok(parse(&text, prefix))
}

pub fn parse<T: DeserializeOwned>(text: &str, prefix: &str) -> Option<T> {
    let text = text.to_ascii_lowercase();
    let digits = text.lines().find_map(|line| line.trim().strip_prefix(prefix))?;
    decode(&hex::decode(digits.trim()).ok()?)
}

/// A value's bytes with a checksum, so that damage isn't taken for another key.
pub fn encode(value: &impl Serialize) -> Vec<u8> {
    let body = postcard::to_stdvec(value).expect("keys are plain data");
    [&body, &blake3::hash(&body).as_bytes()[..CHECKSUM]].concat()
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let (body, checksum) = bytes.split_last_chunk::<CHECKSUM>()?;
    let is_sound = blake3::hash(body).as_bytes().starts_with(checksum);
    if is_sound { postcard::from_bytes(body).ok() } else { None }
}

pub fn create(path: &Path, text: &str) -> Result<(), KeyError> {
    let created = write_new(path, |file| file.write_all(text.as_bytes()));
    created.map_err(|error| match error.kind() {
        io::ErrorKind::AlreadyExists => KeyError::Exists(path.into()),
        _ => KeyError::Write(path.into(), error),
    })
}

/// A power cut leaves either the old file or the new.
pub fn replace(path: &Path, text: &str) -> Result<(), KeyError> {
    let replace = || {
        let path = fs::canonicalize(path)?;
        let draft = with_suffix(&path, &format!(".{}", hex::encode(crate::random::<4>())));
        write_new(&draft, |file| {
            file.write_all(text.as_bytes())?;
            file.set_permissions(fs::metadata(&path)?.permissions())
        })?;
        fs::rename(&draft, &path).inspect_err(|_| discard(&draft))?;
        sync_name(&path)
    };
    replace().map_err(|error| KeyError::Write(path.into(), error))
}

pub fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Removes what a failed step has left. That step's error is the one to report.
pub fn discard(path: &Path) {
    fs::remove_file(path).ok();
}

/// Leaves no file if it fails, since half a key would be in the way of the next try.
fn write_new(path: &Path, fill: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<()> {
    let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)?;
    let written = fill(&mut file).and_then(|()| file.sync_all()).and_then(|()| sync_name(path));
    written.inspect_err(|_| discard(path))
}

fn sync_name(path: &Path) -> io::Result<()> {
    File::open(path.with_file_name("."))?.sync_all()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_that_fails_leaves_nothing_in_the_way_and_harms_no_older_key() {
        let scratch = tempfile::tempdir().unwrap();
        let path = scratch.path().join("fleet.key");
        let on_a_full_disk = || write_new(&path, |_| Err(io::ErrorKind::StorageFull.into()));
        assert_eq!(on_a_full_disk().unwrap_err().kind(), io::ErrorKind::StorageFull);
        create(&path, "key").unwrap();
        assert_eq!(on_a_full_disk().unwrap_err().kind(), io::ErrorKind::AlreadyExists);
        assert_eq!(fs::read_to_string(&path).unwrap(), "key");
    }
}
