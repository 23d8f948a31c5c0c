//! What a recovery did, and what it couldn't do.

use std::fmt;
use std::io::{self, Write};
use std::path::Path;

use caravan_cli::output::{self, count, size};
use serde::Serialize;

/// Names are in printable form.
#[derive(Default, Serialize)]
pub struct Report {
    pub files: u64,
    pub size: u64,
    pub renamed: Vec<Renamed>,
    pub missing: Vec<Missing>,
    /// Large files of which there are shards, but not the one that names them.
    pub nameless: usize,
}

/// A file that was recovered under another name than its own.
#[derive(Serialize)]
pub struct Renamed {
    pub name: String,
    pub to: String,
    pub why: Reason,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Reason {
    Conflict,
    Older,
    Taken,
}

#[derive(Serialize)]
pub struct Missing {
    pub name: String,
    pub version: String,
    pub why: String,
    /// All of these are needed.
    pub needs: Vec<Need>,
}

/// The cards of any so many of these rovers.
#[derive(Serialize)]
pub struct Need {
    pub any: usize,
    pub of: Vec<String>,
}

impl Reason {
    /// What goes into the file's name.
    pub fn word(self) -> &'static str {
        match self {
            Self::Conflict => "conflict",
            Self::Older => "older",
            Self::Taken => "recovered",
        }
    }

    fn explanation(self) -> &'static str {
        match self {
            Self::Conflict => "a conflicting version",
            Self::Older => "an older version, as the latest can't be rebuilt",
            Self::Taken => "its own name is taken",
        }
    }
}

impl fmt::Display for Need {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rovers = self.of.join(", ");
        match self.of.len() {
            known if known < self.any => {
                let shards = count(self.any as u64, "more shard");
                write!(f, "{shards} from rovers that these cards don't name")
            }
            1 => write!(f, "the card of {rovers}"),
            known if known == self.any => write!(f, "the cards of {rovers}"),
            _ => write!(f, "the cards of any {} of {rovers}", self.any),
        }
    }
}

impl Report {
    pub fn show(&self, dest: &Path, out: &mut dyn Write) -> io::Result<()> {
        let (files, bytes) = (count(self.files, "file"), size(self.size));
        writeln!(out, "Recovered {files} ({bytes}) into {}.", output::path(dest))?;
        self.renamed.iter().try_for_each(|Renamed { name, to, why }| {
            writeln!(out, "  {to} is {name}: {}", why.explanation())
        })
    }
}
