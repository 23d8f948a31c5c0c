//! Field trials, and a testbed to rehearse them on.
//!
//! `trial` hands the plan in a `plan_file` to the rovers, which follow it by themselves, and later
//! collects their flight logs into a `folder`. `results` turns those into figures and a report.
//! `testbed` runs real agents on an emulated radio, and knows nothing of trials.

mod folder;
mod plan_file;
mod results;
mod testbed;
mod trial;

use std::io::Write;

/// The commands that this crate adds to the host tool.
#[derive(clap::Subcommand)]
pub enum Command {
    /// Compare placement policies on a live fleet
    #[command(subcommand)]
    Trial(trial::Command),
    /// Run real agents on an emulated radio that follows a scenario; it needs root
    Testbed(testbed::Args),
}

/// Runs one.
pub fn run(command: Command, out: &mut dyn Write) -> anyhow::Result<()> {
    match command {
        Command::Trial(command) => caravan_cli::block_on(trial::run(command, out)),
        Command::Testbed(args) => testbed::run(&args, out),
    }
}
