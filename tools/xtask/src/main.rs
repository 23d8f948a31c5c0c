//! `cargo xtask`: the project's own chores.

mod bench;
mod compat;
mod deb;
mod dist;
mod layers;
mod metadata;
mod programs;

use std::io;
use std::path::{Path, PathBuf};

use clap::Parser;

#[derive(Parser)]
#[command(name = "cargo xtask")]
enum Task {
    /// Build the aarch64 caravand and the arm64 package into target/dist/
    Dist(dist::Args),
    /// Make a package of programs that are already built, for arm64 or amd64
    Deb(deb::Args),
    /// Check that imports run one way, between crates and between modules
    Layers,
    /// Check that this checkout works with the last release, and keeps all that was public in it
    Compat(compat::Args),
    /// Measure Caravan beside Syncthing, in network namespaces; it needs root
    #[command(disable_help_flag = true)]
    Bench(bench::Args),
}

fn main() -> anyhow::Result<()> {
    match Task::parse() {
        Task::Dist(args) => dist::run(args),
        Task::Bench(args) => bench::run(&args),
        Task::Deb(args) => deb::run(&args),
        Task::Compat(args) => compat::run(&args),
        Task::Layers => layers::run(),
    }
}

/// The top of the checkout.
fn root() -> io::Result<PathBuf> {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").canonicalize()
}

/// Where cargo builds.
fn target_dir() -> io::Result<PathBuf> {
    Ok(root()?.join(std::env::var_os("CARGO_TARGET_DIR").unwrap_or("target".into())))
}

/// Names a file that has been made.
fn show(file: &Path) -> io::Result<()> {
    println!("{} ({:.1} MiB)", file.display(), file.metadata()?.len() as f64 / f64::from(1 << 20));
    Ok(())
}
