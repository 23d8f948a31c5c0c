//! Reads the numbers that `track` and `predict` take as flags.

use std::time::Duration;

pub fn seconds(text: &str) -> Result<Duration, String> {
    within(text, 0.001, 86_400.0, "seconds").map(Duration::from_secs_f64)
}

pub fn metres(text: &str) -> Result<f64, String> {
    within(text, 1.0, 1e6, "metres")
}

pub fn mib(text: &str) -> Result<f64, String> {
    within(text, 0.001, 1e6, "MiB")
}

fn within(text: &str, least: f64, most: f64, unit: &str) -> Result<f64, String> {
    let number = text.trim().parse().ok().filter(|number| (least..=most).contains(number));
    number.ok_or_else(|| format!("give a number of {unit} from {least} to {most}"))
}
