//! Finds a table's header, and with it the separator, below whatever stands above it.

use std::io::{BufRead, Read};

use super::{MAX_ROW_BYTES, MAX_TITLE_LINES, Problem, excerpt, tidy};

const SEPARATORS: [u8; 5] = [b',', b';', b'\t', b'|', b' '];

/// Other names that people give to columns, and what they stand for.
const SYNONYMS: [(&str, &str); 6] = [
    ("latitude", "lat"),
    ("longitude", "lon"),
    ("long", "lon"),
    ("lng", "lon"),
    ("timestamp", "time"),
    ("datetime", "time"),
];

pub(super) struct Header {
    pub(super) separator: u8,
    pub(super) line: u64,
    /// Each column's [`key`].
    pub(super) keys: Vec<String>,
}

impl Header {
    /// Reads up to and including the first line that names all of `required`.
    pub(super) fn find(text: &mut dyn BufRead, required: &[&str]) -> Result<Self, Problem> {
        let mut separators = SEPARATORS.to_vec();
        let mut closest: Option<(Vec<&str>, String)> = None;
        for line in 1..=MAX_TITLE_LINES + 1 {
            let mut bytes = Vec::new();
            if text.take(MAX_ROW_BYTES + 1).read_until(b'\n', &mut bytes)? == 0 {
                break;
            }
            if bytes.starts_with(b"PK\x03\x04") {
                return Err(Problem::Workbook);
            }
            if bytes.len() as u64 > MAX_ROW_BYTES {
                return Err(Problem::LongRow { line });
            }
            let content = String::from_utf8_lossy(&bytes);
            if content.trim().is_empty() {
                continue;
            }
            let hint = content.trim_start_matches('"').to_ascii_lowercase();
            if let [b's', b'e', b'p', b'=', separator @ 0..128, ..] = *hint.as_bytes() {
                separators.insert(0, separator);
                continue;
            }
            for &separator in &separators {
                let header = Self { separator, line, keys: split(&bytes, separator) };
                let absent = |name: &&str| header.positions(name).is_empty();
                let missing: Vec<&str> = required.iter().copied().filter(absent).collect();
                if missing.is_empty() {
                    return Ok(header);
                }
                if closest.as_ref().is_none_or(|(fewest, _)| missing.len() < fewest.len()) {
                    closest = Some((missing, excerpt(content.trim())));
                }
            }
        }
        let (missing, closest) = closest.ok_or(Problem::Empty { wanted: required.join(",") })?;
        Err(Problem::NoHeader { missing: missing.join(", "), closest, wanted: required.join(",") })
    }

    /// The columns called `name`, or failing that by a synonym.
    pub(super) fn positions(&self, name: &str) -> Vec<usize> {
        let name = key(name);
        let matching = |test: &dyn Fn(&str) -> bool| -> Vec<usize> {
            (0..self.keys.len()).filter(|&index| test(&self.keys[index])).collect()
        };
        let exact = matching(&|key| key == name);
        if exact.is_empty() { matching(&|key| SYNONYMS.contains(&(key, &name))) } else { exact }
    }
}

fn split(line: &[u8], separator: u8) -> Vec<String> {
    let mut reader = csv::ReaderBuilder::new().delimiter(separator).from_reader(line);
    let cells = reader.headers().into_iter().flatten();
    cells.map(|cell| key(tidy(cell))).collect()
}

/// A name without its letter case, spaces and punctuation, so that `Peer X` is `peer_x`.
pub(super) fn key(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
