//! The agent's flags for balancing.

use std::ops::RangeInclusive;
use std::time::Duration;

use caravan_core::balance::Settings;
use caravan_policy::balance::Strategy;

/// `None` is `off`. The alias keeps clap from taking it for a flag whose value may be left out.
type Way = Option<Strategy>;

#[derive(Clone, Debug, Default, clap::Args)]
#[group(skip)]
pub struct Flags {
    /// How shards are moved off busy rovers: caravan, off, or for comparison elasticamel, product, time, impact, sum or fixed:MBPS [default: caravan]
    #[arg(long, value_name = "NAME", value_parser = Strategy::unless_off)]
    balance: Option<Way>,
    /// How often the balance is looked at, and the time that load is averaged over [default: 60]
    #[arg(long, value_name = "SECONDS", value_parser = parse_period)]
    balance_every: Option<Duration>,
    /// The imbalance, from 0.001 to 1, above which shards are moved [default: 0.05]
    #[arg(long, value_name = "NUMBER", value_parser = |text: &str| number(text, 0.001..=1.0))]
    balance_above: Option<f64>,
    /// How much this rover should serve, where the usual rover has 1 [default: 1]
    #[arg(long, value_name = "NUMBER", value_parser = |text: &str| number(text, Settings::WEIGHTS))]
    balance_weight: Option<f64>,
    /// Slow a balancing move so that reads from its source are expected to take no longer than this
    #[arg(long, value_name = "MILLISECONDS", value_parser = parse_latency)]
    latency_limit: Option<Duration>,
}

impl Flags {
    /// These flags, and the config file's where none was given.
    pub fn or(self, file: Self) -> Self {
        Self {
            balance: self.balance.or(file.balance),
            balance_every: self.balance_every.or(file.balance_every),
            balance_above: self.balance_above.or(file.balance_above),
            balance_weight: self.balance_weight.or(file.balance_weight),
            latency_limit: self.latency_limit.or(file.latency_limit),
        }
    }

    /// Puts them into the core's settings.
    pub fn apply(&self, settings: &mut caravan_core::Settings) {
        let usual = settings.balance;
        settings.balance = Settings {
            strategy: self.balance.unwrap_or(usual.strategy),
            period: self.balance_every.unwrap_or(usual.period),
            threshold: self.balance_above.unwrap_or(usual.threshold),
            latency_limit: self.latency_limit,
            weight: self.balance_weight.unwrap_or(usual.weight),
        };
    }
}

fn parse_period(text: &str) -> Result<Duration, String> {
    number(text, 2.0..=86_400.0).map(Duration::from_secs_f64)
}

fn parse_latency(text: &str) -> Result<Duration, String> {
    number(text, 1.0..=60_000.0).map(|millis| Duration::from_secs_f64(millis / 1e3))
}

fn number(text: &str, bounds: RangeInclusive<f64>) -> Result<f64, String> {
    let number = text.trim().parse().ok().filter(|number| bounds.contains(number));
    number.ok_or_else(|| format!("expected a number from {} to {}", bounds.start(), bounds.end()))
}
