//! Shows results: tables, JSON, quantities and progress.

use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::Duration;

use caravan_core::Printable;
use caravan_protocol::api::Link;
use console::{Alignment, measure_text_width, pad_str};
use indicatif::{HumanBytes, ProgressBar, ProgressFinish, ProgressStyle};

/// The headings of [`link`]'s cells.
pub const LINK_COLUMNS: [&str; 6] =
    ["FREE", "BATTERY", "DISTANCE", "FORECAST", "BREAKS IN", "CHANCE"];

/// Writes `value` as indented JSON.
pub fn json(out: &mut dyn Write, value: &impl serde::Serialize) -> anyhow::Result<()> {
    Ok(writeln!(out, "{}", serde_json::to_string_pretty(value)?)?)
}

/// Writes rows under headings, in columns as wide as they need to be.
pub fn table(out: &mut dyn Write, headings: &[&str], rows: &[Vec<String>]) -> io::Result<()> {
    let headings: Vec<_> = headings.iter().map(ToString::to_string).collect();
    let lines = || [&headings].into_iter().chain(rows);
    let width = |column: usize| {
        lines().filter_map(|line| line.get(column)).map(|cell| measure_text_width(cell)).max()
    };
    let widths: Vec<_> = (0..headings.len()).filter_map(width).collect();
    for line in lines() {
        let pad =
            |(cell, &width): (&String, _)| pad_str(cell, width, Alignment::Left, None).into_owned();
        let cells = Vec::from_iter(line.iter().zip(&widths).map(pad));
        writeln!(out, "  {}", cells.join("  ").trim_end())?;
    }
    Ok(())
}

/// A row of a table, in which each cell comes with its column's heading.
pub type LabelledRow = Vec<(&'static str, String)>;

/// The headings of `rows`, and their cells.
pub fn split_headings(
    rows: impl Iterator<Item = LabelledRow>,
) -> (Vec<&'static str>, Vec<Vec<String>>) {
    let (headings, rows): (Vec<Vec<_>>, _) = rows.map(|row| row.into_iter().unzip()).unzip();
    (headings.into_iter().next().unwrap_or_default(), rows)
}

/// A link as the cells of a table.
pub fn link(link: &Link) -> [String; 6] {
    [
        size(link.free_bytes),
        or_dash(link.battery_percent, |percent| format!("{percent:.0}%")),
        or_dash(link.distance_metres, |metres| format!("{metres:.0} m")),
        format!("{:.1} Mbit/s", link.mbps),
        or_dash(link.breaks_in_seconds, seconds),
        percent(link.chance),
    ]
}

/// Such as "1.50 MiB".
pub fn size(bytes: u64) -> String {
    HumanBytes(bytes).to_string()
}

/// Such as "0.4 s", "90 s", "2.5 min" or "15 h". Tenths show only below ten of a unit.
pub fn duration(duration: Duration) -> String {
    let (number, unit) = match duration.as_secs_f64() {
        seconds @ ..119.5 => (seconds, "s"),
        seconds @ ..7170.0 => (seconds / 60.0, "min"),
        seconds @ ..171_000.0 => (seconds / 3600.0, "h"),
        seconds => (seconds / 86_400.0, "days"),
    };
    let rounded = if number < 10.0 { (number * 10.0).round() / 10.0 } else { number.round() };
    format!("{rounded} {unit}")
}

/// A [`duration`] from a number that may be anything, as one that came over the air may.
pub fn seconds(seconds: f64) -> String {
    duration(Duration::from_millis((seconds * 1e3) as u64))
}

/// Like [`seconds`] but without fractions, for an age or a countdown, where they would only flicker.
pub fn whole_seconds(seconds: f64) -> String {
    self::seconds(seconds.floor())
}

/// Such as "1 file" or "3 files".
pub fn count(number: impl Into<u64>, noun: &str) -> String {
    let number = number.into();
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Says how many losses something survives.
pub fn survival(rovers: u8) -> String {
    match rovers {
        0 => "does not survive the loss of a rover".to_owned(),
        _ => format!("survives the loss of any {}", count(rovers, "rover")),
    }
}

/// A path that is safe to print.
pub fn path(path: &Path) -> Printable<'_> {
    Printable(path.as_os_str().as_bytes())
}

/// Text that is safe to print.
pub fn printable(text: &str) -> String {
    Printable(text.as_bytes()).to_string()
}

/// A share from 0 to 1, such as "97%".
pub fn percent(share: f64) -> String {
    format!("{:.0}%", share * 100.0)
}

/// A table's cell, which is a dash if there is no value.
pub fn or_dash<T>(value: Option<T>, write: impl FnOnce(T) -> String) -> String {
    value.map_or("-".to_owned(), write)
}

/// A key for natural sort order, which puts r2 before r10.
pub fn natural_order(name: &str) -> (String, usize, String) {
    let stem = name.trim_end_matches(|letter: char| letter.is_ascii_digit());
    (stem.to_lowercase(), name.len(), name.to_owned())
}

/// A bar that counts bytes. It shows only when standard error is a terminal.
pub fn byte_bar(verb: &'static str, total: Option<u64>) -> ProgressBar {
    match total {
        Some(_) => {
            bar(verb, total, "{msg:9} {wide_bar} {bytes}/{total_bytes} {binary_bytes_per_sec}")
        }
        None => bar(verb, total, "{msg:9} {bytes} {binary_bytes_per_sec}"),
    }
}

/// A bar that counts stripes.
pub fn stripe_bar(total: u64) -> ProgressBar {
    bar("spreading", Some(total), "{msg:9} {wide_bar} {pos}/{len} stripes")
}

/// A bar that counts simulated runs.
pub fn run_bar(total: u64) -> ProgressBar {
    bar("running", Some(total), "{msg:9} {wide_bar} {pos}/{len} runs")
}

/// A running count of files.
pub fn file_bar(verb: &'static str) -> ProgressBar {
    bar(verb, None, "{msg:9} {human_pos} files")
}

fn bar(verb: &'static str, total: Option<u64>, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the template is valid");
    let bar = total.map_or_else(ProgressBar::no_length, ProgressBar::new);
    bar.with_style(style).with_message(verb).with_finish(ProgressFinish::AndClear)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_takes_the_unit_that_keeps_it_short() {
        let shown = [0.0, 0.44, 9.96, 90.4, 119.6, 150.0, 7190.0, 86_400.0, 216_000.0]
            .map(|seconds| duration(Duration::from_secs_f64(seconds)));
        assert_eq!(
            shown,
            ["0 s", "0.4 s", "10 s", "90 s", "2 min", "2.5 min", "2 h", "24 h", "2.5 days"]
        );
        assert_eq!([7.9, -1.0, f64::NAN].map(seconds), ["7.9 s", "0 s", "0 s"]);
    }
}
