//! The fleet key: the one secret that makes a rover or a laptop a member.

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

const PREFIX: &str = "caravan-fleet-key-1:";

/// A fleet's key.
#[derive(Clone)]
pub struct FleetKey([u8; 32]);

/// Why a key file couldn't be read or made.
#[derive(Debug, thiserror::Error)]
pub enum KeyError {
    /// The file system failed.
    #[error("can't read the key file {0}: {1}")]
    Read(PathBuf, io::Error),
    /// The file holds something else.
    #[error("{0} is not a fleet key file, or is cut short; `caravan keygen FILE` makes one")]
    NotAKey(PathBuf),
    /// A new key would destroy an old one.
    #[error("{0} exists already, and a fleet may depend on it; choose another name or remove it")]
    Exists(PathBuf),
    /// The file system failed.
    #[error("can't write the key file {0}: {1}")]
    Write(PathBuf, io::Error),
}

impl FleetKey {
    /// Makes a new key, in a new file that only its owner can read.
    pub fn create(path: &Path) -> Result<Self, KeyError> {
        let key = Self(crate::random());
        let write = || {
            let mut file =
                OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)?;
            writeln!(file, "{PREFIX}{}", hex::encode(key.0))?;
            file.sync_all()
        };
        match write() {
            Ok(()) => Ok(key),
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                Err(KeyError::Exists(path.into()))
            }
            Err(error) => Err(KeyError::Write(path.into(), error)),
        }
    }

    /// Reads a key file. Other lines, such as a note of which fleet it is for, are ignored.
    pub fn load(path: &Path) -> Result<Self, KeyError> {
        let text = crate::typed::read(path).map_err(|error| KeyError::Read(path.into(), error))?;
        let text = text.to_ascii_lowercase();
        let digits = text.lines().find_map(|line| line.trim().strip_prefix(PREFIX));
        let key = digits.and_then(|digits| hex::decode(digits.trim()).ok()?.try_into().ok());
        key.map(Self).ok_or_else(|| KeyError::NotAKey(path.into()))
    }

    pub(crate) fn for_connections(&self) -> [u8; 32] {
        blake3::derive_key("caravan 1 connections", &self.0)
    }

    pub(crate) fn for_heartbeats(&self) -> [u8; 32] {
        blake3::derive_key("caravan 1 heartbeats", &self.0)
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_key_survives_notepad_and_is_never_overwritten() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("fleet.key");
        let key = FleetKey::create(&path).unwrap();
        assert!(matches!(FleetKey::create(&path), Err(KeyError::Exists(_))));

        let line = fs::read_to_string(&path).unwrap();
        let saved = format!("\u{feff}Team A\r\n\r\n {} \r\n", line.trim().to_uppercase());
        fs::write(&path, saved.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>())
            .unwrap();
        assert_eq!(FleetKey::load(&path).unwrap().0, key.0);

        fs::write(&path, &line[..line.len() - 3]).unwrap();
        assert!(matches!(FleetKey::load(&path), Err(KeyError::NotAKey(_))));
    }
}
