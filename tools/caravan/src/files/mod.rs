//! The commands that store, list, check and delete files.

pub mod list;
pub mod locations;
pub mod put;
pub mod remove;
pub mod shared;
pub mod upload;
pub mod verify;
pub mod versions;
pub mod walk;

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;

use caravan_cli::reach::Reach;
use caravan_core::Name;
use clap::builder::{OsStringValueParser, TypedValueParser};

/// The arguments of a command that is about one stored name.
#[derive(clap::Args)]
pub struct Named {
    /// The name that it is stored under
    #[arg(value_parser = name_parser())]
    name: Name,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reach: Reach,
}

/// Reads a stored name from the command line, in whatever bytes it has.
pub fn name_parser() -> impl TypedValueParser<Value = Name> {
    OsStringValueParser::new().try_map(|text: OsString| Name::new(without_dot(text)))
}

/// Shells complete `./name`, which means the same as `name`.
fn without_dot(text: OsString) -> Vec<u8> {
    let bytes = text.into_vec();
    bytes.strip_prefix(b"./").map(<[u8]>::to_vec).unwrap_or(bytes)
}

/// What names must start with. Without a prefix, that is nothing.
pub fn prefix(given: Option<OsString>) -> Vec<u8> {
    given.map(without_dot).unwrap_or_default()
}
