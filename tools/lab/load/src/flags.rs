//! The flags that describe a load, whether the fleet is real or simulated.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use caravan_core::Code;
use caravan_sim::load::AccessPattern;
use caravan_text::parse_size;
use clap::ArgAction::Set;

const LARGEST_FILE: u64 = 1 << 30;

#[derive(clap::Args)]
pub struct Load {
    /// Which files are asked for: zipfian (a few favourites), latest (the newest), uniform, or
    /// shifting (changing favourites). Several run one after another
    #[arg(long, value_name = "NAME,...", default_value = "zipfian", value_delimiter = ',', action = Set)]
    pub pattern: Vec<AccessPattern>,
    /// How long each pattern runs [default: 60, or four times --balance-every when simulated]
    #[arg(long, value_name = "SECONDS", value_parser = within(1..=604_800_usize))]
    pub duration: Option<usize>,
    /// How many test files there are
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = within(1..=1_000_000_usize))]
    pub files: usize,
    /// The files' size, or several that they take in turn
    #[arg(long, value_name = "SIZE,...", default_value = "256KiB", value_delimiter = ',', action = Set)]
    #[arg(value_parser = parse_file_size)]
    pub size: Vec<u64>,
    /// The share of requests that read; the others write
    #[arg(long, value_name = "PERCENT", default_value_t = 100.0, value_parser = parse_percent)]
    pub reads: f64,
    /// How many requests are open at a time, through each rover
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = within(1..=32_usize))]
    pub clients: usize,
    /// Keep to this many requests a second in all [default: as many as are answered]
    #[arg(long, value_name = "N", value_parser = within(0.01..=1e6))]
    pub rate: Option<f64>,
    /// How often a shifting load favours other files
    #[arg(long, alias = "shift", value_name = "SECONDS", default_value_t = 120)]
    #[arg(value_parser = within(1..=604_800_u64))]
    pub shift_every: u64,
    /// How the files are coded
    #[arg(long, value_name = "DATA+PARITY", default_value_t = Code::DEFAULT)]
    pub code: Code,
    /// The same seed favours the same files
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u64,
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
}

/// A parser for a number within bounds.
pub fn within<T: FromStr + PartialOrd + Display + Clone>(
    bounds: RangeInclusive<T>,
) -> impl Fn(&str) -> Result<T, String> + Clone {
    move |text| {
        let found = text.trim().parse().ok().filter(|number| bounds.contains(number));
        found.ok_or_else(|| format!("use a number from {} to {}", bounds.start(), bounds.end()))
    }
}

pub fn parse_percent(text: &str) -> Result<f64, String> {
    within(0.0..=100.0)(text.trim().trim_end_matches('%'))
}

pub fn parse_file_size(text: &str) -> Result<u64, String> {
    let size = Some(parse_size(text)?).filter(|size| (1..=LARGEST_FILE).contains(size));
    size.ok_or_else(|| "use a size from 1B to 1GiB".into())
}
