//! The testbed's flags, and the world that they ask for.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::ensure;
use caravan_cli::exit::Usage;
use caravan_load::study::apply_flags;
use caravan_sim::{ScenarioBuilder, TestbedWorld};

/// The size of fleet that Caravan is made for. The links grow with its square.
const MAX_ROVERS: usize = 50;

#[derive(clap::Args)]
#[command(after_help = "Example: caravan testbed desk -- caravan trial run TRIAL.toml")]
pub struct Args {
    /// A TOML file as for `caravan sim`, or the name of a built-in scenario [default: desk]
    scenario: Option<PathBuf>,
    /// Move the rovers along this CSV file of time,rover,lat,lon
    #[arg(long, value_name = "FILE")]
    tracks: Option<String>,
    /// Set any key of the scenario, as in range=60
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Meet the same paths and fading as the first run of `caravan sim` with this seed
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Let the laptop ride on this rover and share its links [default: it reaches every rover]
    #[arg(long, value_name = "ROVER")]
    laptop_on: Option<String>,
    /// Keep the agents' data and messages in this new folder [default: a temporary one]
    #[arg(long, alias = "keep", value_name = "DIR")]
    pub(super) out: Option<PathBuf>,
    /// Run this as the laptop, and end when it does [default: end when the scenario does]
    #[arg(last = true, value_name = "COMMAND")]
    pub(super) command: Vec<OsString>,
}

impl Args {
    /// The world, and a sentence about it.
    pub(super) fn world(&self) -> anyhow::Result<(TestbedWorld, String)> {
        let mut builder = match (&self.scenario, &self.tracks) {
            (Some(path), _) => ScenarioBuilder::open(path)?,
            (None, Some(_)) => ScenarioBuilder::default(),
            (None, None) => ScenarioBuilder::open(Path::new("desk"))?,
        };
        if let Some(tracks) = &self.tracks {
            builder.set("tracks", tracks)?;
        }
        let pairs: Option<Vec<_>> = self.set.iter().map(|pair| pair.split_once('=')).collect();
        let pairs = pairs.ok_or(Usage("--set takes a key and a value, as in speed=5.5".into()))?;
        let scenario = apply_flags(&mut builder, pairs.into_iter())?;
        let about = scenario.describe_world();
        let world = TestbedWorld::new(scenario, self.seed);
        let rovers = world.rovers();
        ensure!(rovers <= MAX_ROVERS, "the testbed runs up to {MAX_ROVERS} rovers, not {rovers}");
        Ok((world, about))
    }

    /// The rover that the laptop rides on, if any, by its place among `names`.
    pub(super) fn laptop(&self, names: &[String]) -> Result<Option<usize>, Usage> {
        let Some(wanted) = &self.laptop_on else { return Ok(None) };
        match names.iter().position(|name| *name == wanted.to_lowercase()) {
            None => {
                Err(Usage(format!("no rover is called {wanted:?}; the first is {:?}", names[0])))
            }
            found => Ok(found),
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    #[derive(Parser)]
    struct CommandLine {
        #[command(flatten)]
        args: Args,
    }

    #[test]
    fn a_bad_value_is_wrong_usage_in_a_flag_and_not_in_a_file() {
        let error = |words: [&str; 2]| CommandLine::parse_from(words).args.world().err().unwrap();
        assert!(error(["testbed", "--set=speed=fast"]).is::<Usage>());

        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "speed = 'fast'").unwrap();
        assert!(
            error(["testbed", file.path().to_str().unwrap()]).is::<caravan_sim::ScenarioError>()
        );
    }
}
