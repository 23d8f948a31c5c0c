//! The spool's settings, and what they can't go with.

use std::path::{Path, PathBuf};

use caravan_core::Code;
use caravan_text::{real_path, shown};

use crate::patterns::{Pattern, Patterns};
use crate::values::either;

#[derive(Clone, Debug, Default, clap::Args)]
#[group(skip)]
pub struct Flags {
    /// Store each finished file that appears here, as ROVER/RELATIVE-PATH
    #[arg(long = "spool", value_name = "DIR")]
    pub dir: Option<PathBuf>,
    /// Delete each file from the spool folder once it survives as many lost rovers as --spool-code asks
    #[arg(
        long,
        value_name = "true|false",
        num_args = 0..=1,
        default_missing_value = "true",
        hide_possible_values = true
    )]
    pub spool_remove: Option<bool>,
    /// Files to make safe first, such as '*.bag'; may be repeated, the most valuable first
    #[arg(long, value_name = "PATTERN")]
    pub spool_priority: Vec<Pattern>,
    /// Files and folders not to store, such as '*.lock'; may be repeated
    #[arg(long, value_name = "PATTERN")]
    pub spool_ignore: Vec<Pattern>,
    /// How each file is cut into shards; it survives the loss of PARITY rovers [default: 3+2]
    #[arg(long, value_name = "DATA+PARITY")]
    pub spool_code: Option<Code>,
}

impl Flags {
    /// These flags, and the config file's where none was given.
    pub fn or(self, file: Self) -> Self {
        Self {
            dir: self.dir.or(file.dir),
            spool_remove: self.spool_remove.or(file.spool_remove),
            spool_priority: either(self.spool_priority, file.spool_priority),
            spool_ignore: either(self.spool_ignore, file.spool_ignore),
            spool_code: self.spool_code.or(file.spool_code),
        }
    }

    /// Says what is wrong, if the flags can't be used with this data folder and key.
    pub fn check(&self, data_dir: &Path, key_file: &Path) -> Result<(), String> {
        let Some(spool) = &self.dir else {
            let is_asked_for = self.spool_remove == Some(true) || !self.spool_priority.is_empty();
            if is_asked_for {
                log::warn!("the spool's settings do nothing without --spool");
            }
            return Ok(());
        };
        let (real, data_dir) = (real_path(spool), real_path(data_dir));
        let mut patterns = self.spool_priority.iter().chain(&self.spool_ignore);
        if real.starts_with(&data_dir) || data_dir.starts_with(&real) {
            Err("--spool and --data-dir can't lie one inside the other; put them side by side"
                .into())
        } else if spool.exists() && !spool.is_dir() {
            Err(format!("--spool names {}, which is not a folder", shown(spool)))
        } else if real_path(key_file).starts_with(&real) {
            Err("--key-file lies inside --spool, so the keys would be stored as files; move them out"
                .into())
        } else if patterns.any(|pattern| pattern.starts_with(&real)) {
            Err(format!(
                "patterns start at the top of the spool; leave {} out of them",
                shown(&real)
            ))
        } else if self.spool_priority.len() > Patterns::MOST_LEVELS {
            Err(format!("--spool-priority can be given {} times at most", Patterns::MOST_LEVELS))
        } else {
            Ok(())
        }
    }
}
