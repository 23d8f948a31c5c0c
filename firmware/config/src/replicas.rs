//! The agent's flags for shared files.

use std::time::Duration;

use caravan_policy::replicas::{Method, Periods};
use caravan_text::parse_seconds;

#[derive(Clone, Debug, Default, clap::Args)]
#[group(skip)]
pub struct Flags {
    /// How shared files' replicas are placed: caravan, fsrm, fixed-period or static [default: caravan]
    #[arg(long, value_name = "METHOD")]
    replicas: Option<Method>,
    /// The shortest period over which a shared file's use is counted [default: 20]
    #[arg(long, value_name = "SECONDS", value_parser = parse_period)]
    replica_period: Option<Duration>,
    /// The longest; a spare replica that goes unused for two of these is dropped [default: 30000]
    #[arg(long, value_name = "SECONDS", value_parser = parse_period)]
    replica_longest_period: Option<Duration>,
}

impl Flags {
    /// These flags, and the config file's where none was given.
    pub fn or(self, file: Self) -> Self {
        Self {
            replicas: self.replicas.or(file.replicas),
            replica_period: self.replica_period.or(file.replica_period),
            replica_longest_period: self.replica_longest_period.or(file.replica_longest_period),
        }
    }

    /// Puts them into the core's settings, unless they contradict each other.
    pub fn apply(&self, settings: &mut caravan_core::Settings) -> Result<(), String> {
        if self.replica_period.zip(self.replica_longest_period).is_some_and(|(a, b)| a > b) {
            return Err("--replica-period can't be longer than --replica-longest-period".into());
        }
        let (settings, usual) = (&mut settings.replicas, Periods::default());
        let longest = self.replica_longest_period.unwrap_or(usual.longest());
        let shortest = self.replica_period.unwrap_or(usual.shortest().min(longest));
        settings.method = self.replicas.unwrap_or_default();
        settings.periods = Periods::new(shortest, longest);
        Ok(())
    }
}

fn parse_period(text: &str) -> Result<Duration, String> {
    let period = parse_seconds(text).ok().filter(|period| Periods::LIMITS.contains(period));
    period.ok_or_else(|| "expected seconds, from 1 to a year's".into())
}
