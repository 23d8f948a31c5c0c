//! `caravan layout`: shows and changes where a live fleet's shards lie.
//!
//! A change passes through the modules in this order:
//!
//! 1. `client` asks the agents, and a `snapshot` holds what they say.
//! 2. A `goal` says where each stripe's shards should end up.
//! 3. `graph` asks the planner for the copies and drops that lead there.
//! 4. `preview` weighs those, and `saved` keeps the plan in a file.
//! 5. `apply` takes the steps, as pins that the rovers' own movers follow.

mod apply;
mod client;
mod goal;
mod graph;
mod plan;
mod preview;
mod saved;
mod show;
mod snapshot;
#[cfg(test)]
mod tests;
mod undo;

use std::io::Write;

/// The commands that this crate adds to the host tool.
#[derive(clap::Subcommand)]
pub enum Command {
    /// Show where shards lie; drain a rover, gather on one, or even out the cards
    #[command(subcommand)]
    Layout(Verb),
}

/// What `caravan layout` can do.
#[derive(clap::Subcommand)]
pub enum Verb {
    /// Show what each rover holds
    Show(show::Args),
    /// Plan a change, preview it, and save it; nothing moves yet
    Plan(plan::Args),
    /// Carry out a saved plan, or go on with one that was interrupted
    Apply(apply::Args),
    /// Stop the plan that is under way, and keep the copies made so far
    Cancel(undo::CancelArgs),
    /// Hand pinned shards and drained rovers back to the automatic policies
    Release(undo::ReleaseArgs),
}

/// Runs one.
pub fn run(Command::Layout(verb): Command, out: &mut dyn Write) -> anyhow::Result<()> {
    caravan_cli::block_on(async {
        match verb {
            Verb::Show(args) => show::run(args, out).await,
            Verb::Plan(args) => plan::run(args, out).await,
            Verb::Apply(args) => apply::run(args, out).await,
            Verb::Cancel(args) => undo::cancel(args, out).await,
            Verb::Release(args) => undo::release(args, out).await,
        }
    })
}
