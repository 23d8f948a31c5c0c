//! The fleet key, which makes a rover or a laptop a member, and how it is replaced.
//!
//! Rovers tell each other of the identities that they have met (`roster`). The `operator` approves
//! a `plan` of who stays, and signs a `rotation`, which holds the new key sealed to each of them.
//! A rover's `keyring` opens that, and keeps it for the rovers that are away.

mod file;
mod keyring;
mod operator;
mod plan;
mod roster;
mod rotation;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

pub use self::file::KeyError;
pub use self::keyring::Keyring;
pub use self::operator::OperatorKey;
pub use self::plan::{PlannedRover, RotationError, RotationPlan};
pub use self::roster::Member;
pub use self::roster::{Progress, Roster};
pub use self::rotation::KnownRotations;
use self::rotation::Rotation;

const PREFIX: &str = "caravan-fleet-key-1:";

/// A fleet's key.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct FleetKey {
    secret: [u8; 32],
    /// The public half of the operator's key. It is the same in every generation.
    operator: [u8; 32],
    /// What brought this key in, so that whoever has the key can bring a rover up to date.
    rotation: Option<Rotation>,
}

impl FleetKey {
    /// Founds a fleet: writes its first key to `path`, and its operator's key
    /// [beside](OperatorKey::beside) that. Only their owner can read the files.
    pub fn create(path: &Path) -> Result<Self, KeyError> {
        let operator = OperatorKey::generate();
        let key = Self { secret: crate::random(), operator: operator.public(), rotation: None };
        file::create(path, &key.text())?;
        // Half a pair would only be in the way of the next try.
        operator.save(&OperatorKey::beside(path)).inspect_err(|_| file::discard(path))?;
        Ok(key)
    }

    /// Reads a key file. Other lines, such as a note of which fleet it is for, are ignored.
    pub fn load(path: &Path) -> Result<Self, KeyError> {
        file::load(path, PREFIX)?.ok_or_else(|| KeyError::NotAKey(path.into()))
    }

    /// Puts this key in the place of the one at `path`, and returns where the old one is kept:
    /// it is the only way to reach a rover that was left out.
    pub fn replace(&self, path: &Path) -> Result<PathBuf, KeyError> {
        let old = Self::load(path)?;
        let kept = file::with_suffix(path, &format!(".generation-{}", old.generation()));
        if Self::load(&kept).ok().as_ref() != Some(&old) {
            file::create(&kept, &old.text())?;
        }
        file::replace(path, &self.text()).map(|()| kept)
    }

    /// 1 for a fleet's first key, and higher after each rotation.
    pub fn generation(&self) -> u32 {
        self.rotation.as_ref().map_or(1, Rotation::generation)
    }

    /// A key file that holds this key and nothing else.
    pub fn text(&self) -> String {
        file::text(PREFIX, self)
    }

    pub(crate) fn for_connections(&self) -> [u8; 32] {
        blake3::derive_key("caravan 1 connections", &self.secret)
    }

    pub(crate) fn for_heartbeats(&self) -> [u8; 32] {
        blake3::derive_key("caravan 1 heartbeats", &self.secret)
    }

    pub(crate) fn for_locator(&self) -> [u8; 32] {
        blake3::derive_key("caravan 1 locator", &self.secret)
    }

    /// Known to every generation, and so to lost rovers too. It opens nothing but [`KnownRotations`].
    pub(crate) fn for_news(&self) -> [u8; 32] {
        blake3::derive_key("caravan 1 news of keys", &self.operator)
    }

    /// Known to every generation, likewise. It tells this fleet's heartbeats from another's.
    pub(crate) fn for_marks(&self) -> [u8; 32] {
        blake3::derive_key("caravan 1 heartbeat marks", &self.operator)
    }

    /// What someone with only this key has to tell.
    pub(crate) fn news(&self) -> KnownRotations {
        KnownRotations { in_use: self.rotation.clone(), others: Vec::new() }
    }

    fn is_superseded_by(&self, other: &Rotation) -> bool {
        self.rotation.as_ref().is_none_or(|own| other.supersedes(own))
    }
}
