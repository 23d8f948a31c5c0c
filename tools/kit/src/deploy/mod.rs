//! `caravan deploy`: brings the rovers up to date, one by one.
//!
//! The rover itself checks its new agent and rolls back, in `rover/install.sh`, so that a lost
//! connection can't leave it halfway. The first failure ends the round, before it can spread.

mod ssh;
mod visit;

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::bail;
use caravan_cli::fleet::FleetFileArg;
use caravan_cli::output::{self, count};
use caravan_protocol::FleetKey;
use caravan_text::parse_seconds;
use serde_json::json;

use self::visit::Round;
use crate::bundle::Bundle;
use crate::package::Source;

#[derive(clap::Args)]
pub struct Args {
    /// The rovers to bring up to date, in this order [default: all in the fleet file]
    #[arg(value_name = "ROVER")]
    rovers: Vec<String>,
    #[command(flatten)]
    source: Source,
    /// How long a new agent has to pass its checks, not counting a rebuild of its index
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = parse_seconds)]
    timeout: Duration,
    /// How long it must then keep passing them, or be rolled back; it may be 0
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = parse_seconds_or_zero)]
    settle: Duration,
    /// Install even on a rover that is up to date or has another name, and don't roll back if it loses its peers
    #[arg(long)]
    force: bool,
    /// Allow an upgrade to a new data format, which can't be rolled back once the agent has written it
    #[arg(long)]
    one_way: bool,
    /// A configuration file for ssh, in place of ~/.ssh/config
    #[arg(long, value_name = "FILE")]
    ssh_config: Option<PathBuf>,
    #[command(flatten)]
    fleet: FleetFileArg,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

fn parse_seconds_or_zero(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.trim().parse().ok().and_then(|it| Duration::try_from_secs_f64(it).ok());
    seconds.ok_or("expected a number of seconds")
}

/// What became of one rover.
#[derive(Clone, Copy, PartialEq)]
enum Outcome {
    Installed,
    Unchanged,
    /// ssh didn't get in, which says nothing against the package.
    Unreachable,
    /// Nothing was changed there.
    Refused,
    RolledBack,
    /// It needs a person.
    Failed,
    /// The connection was lost after the install had begun.
    Unknown,
    /// The round ended before its turn.
    Skipped,
}

impl Outcome {
    fn word(self) -> &'static str {
        match self {
            Self::Installed => "installed",
            Self::Unchanged => "unchanged",
            Self::Unreachable => "unreachable",
            Self::Refused => "refused",
            Self::RolledBack => "rolled-back",
            Self::Failed => "failed",
            Self::Unknown => "unknown",
            Self::Skipped => "skipped",
        }
    }

    /// Whether the next rover might be harmed in the same way.
    fn ends_the_round(self) -> bool {
        matches!(self, Self::RolledBack | Self::Failed | Self::Unknown)
    }
}

pub fn run(args: &Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let fleet = args.fleet.require()?;
    let rovers = fleet.choose(&args.rovers)?;
    let (key, package) = (FleetKey::load(&fleet.key_file)?, args.source.open(&fleet)?);

    let mut round = Round { args, package: &package, password: None };
    let (mut results, mut stopped_at) = (Vec::new(), None);
    for rover in rovers {
        let (outcome, detail) = match stopped_at {
            Some(name) => (Outcome::Skipped, format!("left alone after the trouble on {name}")),
            None => round.visit(rover, &Bundle::new(&fleet, rover, &key, &package))?,
        };
        if outcome != Outcome::Skipped {
            log::info!("{}: {}", rover.name, outcome.word());
        }
        if outcome.ends_the_round() {
            stopped_at = Some(&rover.name);
        }
        results.push((&rover.name, outcome, detail));
    }

    let is_done = |outcome| matches!(outcome, Outcome::Installed | Outcome::Unchanged);
    let behind = results.iter().filter(|(_, outcome, _)| !is_done(*outcome)).count();
    let results = results.into_iter().map(|(name, outcome, detail)| (name, outcome.word(), detail));
    if args.json {
        let describe = |(name, word, why)| json!({ "name": name, "outcome": word, "detail": why });
        output::json(out, &Vec::from_iter(results.map(describe)))?;
    } else {
        let rows = results.map(|(name, word, detail)| vec![name.clone(), word.into(), detail]);
        output::table(out, &["ROVER", "OUTCOME", ""], &Vec::from_iter(rows))?;
    }
    if behind > 0 {
        out.flush()?;
        bail!("{} not up to date", count(behind as u64, "rover"));
    }
    Ok(())
}
