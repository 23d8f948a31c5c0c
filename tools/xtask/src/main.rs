//! `cargo xtask`: the project's own chores.

mod dist;

use clap::Parser;

#[derive(Parser)]
#[command(name = "cargo xtask")]
enum Task {
    /// Build the aarch64 caravand into target/dist/
    Dist,
}

fn main() -> anyhow::Result<()> {
    match Task::parse() {
        Task::Dist => dist::run(),
    }
}
