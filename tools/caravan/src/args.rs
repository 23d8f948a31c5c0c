//! Arguments that several commands share.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;

use caravan_cli::reach::Reach;
use caravan_core::Name;
use clap::builder::{OsStringValueParser, TypedValueParser};

/// The flags of a command that calls an agent and prints a result.
#[derive(clap::Args)]
pub struct CommonArgs {
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub reach: Reach,
}

/// The arguments of a command that is about one stored name.
#[derive(clap::Args)]
pub struct NameArgs {
    /// The name that it is stored under
    #[arg(value_parser = name_parser())]
    pub name: Name,
    #[command(flatten)]
    pub common: CommonArgs,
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
