//! `caravan`: the host tool.
//!
//! Each command has a module here or a crate beside this one. To follow a file, start at
//! `files::put`.

mod args;
mod collect;
mod demo;
mod disk;
mod files;
mod forget;
mod keys;
mod sim;
mod status;

use std::io::{self, Write};
use std::process::ExitCode;

use caravan_cli::{block_on, exit};
use caravan_recordings::{predict, track};
use clap::{CommandFactory, Parser};

/// Keeps a rover fleet's files alive on the rovers whose links will last
#[derive(Parser)]
#[command(
    name = "caravan",
    version,
    after_help = "Start with `caravan demo`, and `caravan help COMMAND` for any command's flags.\n\
                  Exit status: 0 done, 1 failed, 2 wrong usage, 3 timed out."
)]
enum Command {
    /// Run six rovers on this machine, store files, destroy two rovers, and read everything back
    Demo(demo::Args),
    #[command(flatten)]
    Kit(caravan_kit::Command),
    /// Make a fleet key, and the operator's key that can replace it
    Keygen(keys::KeygenArgs),
    /// Run an agent, as `caravand` does on a rover
    Agent(Box<caravan_agent::Flags>),
    /// Show a rover, its sensors and its peers
    Status(status::Args),
    #[command(flatten)]
    Dashboard(caravan_dashboard::Command),
    /// Store a file, a folder or standard input
    Put(files::put::Args),
    /// Read a file or a folder back
    Get(collect::get::Args),
    /// List files, and how many lost rovers each survives
    Ls(files::list::Args),
    /// Delete a file or a folder from the whole fleet
    Rm(args::NameArgs),
    /// Show which rovers hold a file, and why they were chosen
    Where(args::NameArgs),
    /// List a file's versions, including those that conflict
    Versions(args::NameArgs),
    /// Check every shard in reach, and repair what is damaged
    Verify(files::verify::Args),
    /// Collect every file that a folder doesn't have yet
    Pull(collect::PullArgs),
    /// Upload every file that an S3 bucket doesn't have yet, and optionally free the fleet's space
    Offload(collect::OffloadArgs),
    /// Declare a rover lost, so that its shards are rebuilt at once
    Forget(forget::Args),
    /// Replace the fleet key, to shut out a lost rover or laptop
    Rotate(keys::RotateArgs),
    /// Rebuild files from the data folders of dead rovers, with no agent or key
    Recover(collect::recover::Args),
    #[command(flatten)]
    Layout(caravan_layout::Command),
    #[command(flatten)]
    Planner(caravan_planner::Command),
    #[command(flatten)]
    Load(caravan_load::Command),
    #[command(flatten)]
    Trial(caravan_trial::Command),
    /// Try a mission in virtual time, and compare placement policies
    Sim(sim::Args),
    /// Turn a GPS log into CSV: its fixes, or the motion that an agent would estimate from them
    Track(track::Args),
    /// Run the link forecast over a recorded trace
    Predict(predict::Args),
    /// Replay flight logs: explain the rovers' decisions, try another policy, or write a report
    Replay(caravan_replay::Args),
}

fn main() -> ExitCode {
    let command = Command::parse();
    caravan_text::start_logging();
    let out = &mut io::BufWriter::new(io::stdout());
    let outcome = match command {
        Command::Agent(flags) => {
            demo::stop_with_parent_if_asked();
            return caravan_agent::main(*flags);
        }
        Command::Keygen(args) => keys::keygen(&args, out),
        Command::Rotate(args) => block_on(keys::rotate(args, out)),
        Command::Demo(args) => block_on(demo::run(args, out)),
        Command::Put(args) => block_on(files::put::run(args, out)),
        Command::Get(args) => block_on(collect::get::run(args, out)),
        Command::Ls(args) => block_on(files::list::run(args, out)),
        Command::Rm(args) => block_on(files::remove::run(args, out)),
        Command::Where(args) => block_on(files::locations::run(args, out)),
        Command::Versions(args) => block_on(files::versions::run(args, out)),
        Command::Verify(args) => block_on(files::verify::run(args, out)),
        Command::Forget(args) => block_on(forget::run(args, out)),
        Command::Status(args) => block_on(status::run(args, out)),
        Command::Pull(args) => block_on(collect::pull(args, out)),
        Command::Offload(args) => block_on(collect::offload(args, out)),
        Command::Planner(command) => caravan_planner::run(command, out),
        Command::Layout(command) => caravan_layout::run(command, out),
        Command::Trial(command) => caravan_trial::run(command, out),
        Command::Dashboard(command) => caravan_dashboard::run(command, out),
        Command::Load(command) => caravan_load::run(command, out),
        Command::Kit(command) => caravan_kit::run(command, Command::command(), out),
        Command::Sim(args) => sim::run(&args, out),
        Command::Recover(args) => block_on(collect::recover::run(args, out)),
        Command::Predict(args) => predict::run(&args, out).map_err(Into::into),
        Command::Replay(args) => caravan_replay::run(&args, out).map_err(Into::into),
        Command::Track(args) => track::run(&args, out).map_err(Into::into),
    };
    let flushed = out.flush();
    exit::status(outcome.and_then(|()| Ok(flushed?)))
}
