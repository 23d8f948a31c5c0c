//! `cargo xtask compat`: checks this checkout against the last release.

mod api;
mod caller;
mod fields;
mod flags;
mod fleet;
mod scenario;
mod syntax;

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, ensure};

use crate::programs::{cargo, finish, output_of};

/// The commit that was last released.
const RELEASE: &str = "a232325";

#[derive(clap::Args)]
pub struct Args {
    /// The checks to run [default: all]
    #[arg(value_enum)]
    checks: Vec<Check>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Check {
    /// Rust code written for the release still compiles
    Api,
    /// The release's commands and flags are still accepted
    Flags,
    /// Old and new agents and host tools work together, and no JSON field has gone
    Fleet,
}

struct Checkout {
    source: PathBuf,
    target: PathBuf,
}

pub fn run(args: &Args) -> anyhow::Result<()> {
    let (old, new) =
        (release()?, Checkout { source: crate::root()?, target: crate::target_dir()? });
    let mut failures = 0;
    for check in [Check::Api, Check::Flags, Check::Fleet] {
        let outcome = match check {
            _ if !args.checks.is_empty() && !args.checks.contains(&check) => continue,
            Check::Api => api::check(&old, &new),
            Check::Flags => flags::check(&old.build()?, &new.build()?),
            Check::Fleet => scenario::check(&old.build()?, &new.build()?),
        };
        if let Err(error) = outcome {
            eprintln!("Failed: {error:#}");
            failures += 1;
        }
    }
    ensure!(failures == 0, "this checkout isn't compatible with {RELEASE}");
    Ok(())
}

/// Unpacks the release under `target/`, where it and its build are kept for the next run.
fn release() -> anyhow::Result<Checkout> {
    let source = crate::target_dir()?.join("compat").join(RELEASE);
    if !source.exists() {
        let mut git = Command::new("git");
        let archive = output_of(git.args(["archive", RELEASE]).current_dir(crate::root()?))
            .context("the release isn't in this clone's history; run `git fetch --unshallow`")?;
        let partial = source.with_extension("partial");
        tar::Archive::new(&archive[..]).unpack(&partial)?;
        fs::rename(partial, &source)?;
    }
    Ok(Checkout { target: source.join("target"), source })
}

impl Checkout {
    fn cargo(&self, arguments: &[&str]) -> Command {
        let mut cargo = cargo();
        cargo.args(arguments).arg("--locked").current_dir(&self.source);
        cargo.env("CARGO_TARGET_DIR", &self.target);
        cargo
    }

    /// Returns the folder that holds `caravan` and `caravand`.
    fn build(&self) -> anyhow::Result<PathBuf> {
        let mut build =
            self.cargo(&["build", "--package", "caravan", "--package", "caravan-agent"]);
        finish(&mut build, "the build")?;
        Ok(self.target.join("debug"))
    }
}
