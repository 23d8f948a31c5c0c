//! `caravand`: the agent alone, for a rover.

use std::process::ExitCode;

use clap::Parser;

/// Keeps this rover's files safe on its peers, and theirs safe here
#[derive(Parser)]
#[command(name = "caravand", version)]
struct Command {
    #[command(flatten)]
    flags: caravan_agent::Flags,
}

fn main() -> ExitCode {
    caravan_agent::main(Command::parse().flags)
}
