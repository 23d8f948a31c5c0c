//! Parsers for the values that only the agent's flags take.

use caravan_policy::units::Metres;
use caravan_text::parse_size;

pub fn parse_record_limit(text: &str) -> Result<u64, String> {
    const LEAST: u64 = caravan_recorder::Options::MIN_LIMIT;
    match parse_size(text)? {
        ..LEAST => Err(format!("a flight log needs at least {}MiB", LEAST >> 20)),
        limit => Ok(limit),
    }
}

pub fn parse_rate(text: &str) -> Result<u64, String> {
    match parse_size(text)? {
        ..1024 => Err("expected at least 1KiB".into()),
        rate => Ok(rate),
    }
}

pub fn parse_weight(text: &str) -> Result<f64, String> {
    let weight = text.trim().parse().ok().filter(|weight| (0.0..=1.0).contains(weight));
    weight.ok_or_else(|| "expected a number from 0 to 1".into())
}

pub fn parse_range(text: &str) -> Result<Metres, String> {
    let metres = text.trim().parse().ok().filter(|metres| (1.0..=1e5).contains(metres));
    metres.map(Metres).ok_or_else(|| "expected metres, from 1 to 100000".into())
}

/// The values of a flag that may be repeated: those `given`, or else the config file's.
pub fn either<T>(given: Vec<T>, in_file: Vec<T>) -> Vec<T> {
    if given.is_empty() { in_file } else { given }
}
