//! Puts a fleet under load, and shows how it is balanced.
//!
//! `flags` describes a load, which goes to `real` agents or to a `simulated` fleet. The
//! [`BalancingScenario`]s are such loads with their flags filled in. `balance` shows what a leader sees.

mod balance;
mod compat;
mod flags;
pub mod generated;
mod real;
mod scenario;
mod simulated;
pub mod study;

use std::io::Write;

use caravan_cli::block_on;

pub use self::compat::*;
pub use self::scenario::BalancingScenario;

/// The commands that this crate adds to the host tool.
#[derive(clap::Subcommand)]
pub enum Command {
    /// Show how evenly the rovers share the serving of reads, and what will be moved
    Balance(balance::Args),
    /// Read and write test files on a real or simulated fleet, and measure throughput and latency
    Load(Box<LoadArgs>),
}

/// The flags of `caravan load`.
#[derive(clap::Args)]
pub struct LoadArgs {
    #[command(flatten)]
    load: flags::Load,
    #[command(flatten)]
    simulation: simulated::Flags,
    #[command(flatten)]
    real: real::Flags,
}

/// Runs one.
pub fn run(command: Command, out: &mut dyn Write) -> anyhow::Result<()> {
    match command {
        Command::Balance(args) => block_on(balance::run(args, out)),
        Command::Load(args) => match args.simulation.simulate {
            Some(rovers) => simulated::run(&args.load, &args.simulation, rovers, out),
            None => block_on(real::run(args.load, args.real, out)),
        },
    }
}
