//! What a recovery did, and what it couldn't do. Names and paths are in printable form.

use std::fmt;

use serde::Serialize;

/// The result of a recovery.
#[derive(Debug, Default, Serialize)]
#[non_exhaustive]
pub struct RecoverReport {
    /// How many files the destination now has, counting those of an earlier run.
    pub files: u64,
    /// Their bytes.
    pub size: u64,
    /// Those of them that don't have their own names.
    pub renamed: Vec<RenamedFile>,
    /// The files that couldn't be recovered.
    pub missing: Vec<MissingFile>,
    /// How many large files have shards on the cards, but not the one that names them.
    pub nameless: usize,
}

/// A file that was recovered under another name than its own.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct RenamedFile {
    /// Its own name.
    pub name: String,
    /// The path that it got.
    pub to: String,
    /// Why.
    pub why: RenameReason,
}

/// Why a file didn't get its own name.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum RenameReason {
    /// It is in conflict with the current version.
    Conflict,
    /// It stands in for a later version that can't be rebuilt.
    Older,
    /// Something else has the name.
    Taken,
}

/// A file that couldn't be recovered.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct MissingFile {
    /// Its name.
    pub name: String,
    /// Its version's id.
    pub version: String,
    /// The cause, in words.
    pub why: String,
    /// If shards are lacking, all of these are needed.
    pub needs: Vec<NeededCards>,
}

/// The cards of `any` so many `of` these rovers.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct NeededCards {
    /// How many.
    pub any: usize,
    /// The rovers' names.
    pub of: Vec<String>,
}

impl RenameReason {
    /// What goes into the file's name.
    pub(super) fn tag(self) -> &'static str {
        match self {
            Self::Conflict => "conflict",
            Self::Older => "older",
            Self::Taken => "recovered",
        }
    }
}

impl fmt::Display for RenameReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Conflict => "a conflicting version",
            Self::Older => "an older version, as the latest can't be rebuilt",
            Self::Taken => "its own name is taken",
        })
    }
}

impl fmt::Display for NeededCards {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (any, rovers) = (self.any, self.of.join(", "));
        match self.of.len() {
            known if known < any => {
                let shards = if any == 1 { "shard" } else { "shards" };
                write!(f, "{any} more {shards} from rovers that these cards don't name")
            }
            1 => write!(f, "the card of {rovers}"),
            known if known == any => write!(f, "the cards of {rovers}"),
            _ => write!(f, "the cards of any {any} of {rovers}"),
        }
    }
}
