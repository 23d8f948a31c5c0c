//! A scenario as people write it: keys and values, from a TOML file and from the command line.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::io::Read;
use std::ops::RangeInclusive;
use std::path::Path;
use std::str::FromStr;

use bytesize::ByteSize;

use super::{Scenario, ScenarioError};

const MAX_FILE_BYTES: u64 = 64 << 10;

/// The value of a key that follows from the others.
const AUTO: &str = "auto";

/// Each key, with its default and its meaning.
const KEYS: [(&str, &str, &str); 22] = [
    ("rovers", "30", "Tracks bring their own"),
    ("mobility", "groups", "groups, waypoint or survey"),
    ("field", "500", "The side of the square, in metres"),
    ("speed", "3", "The most metres a second"),
    ("groups", "5", "How many groups travel"),
    ("group_radius", "100", "How many metres a member strays from its group's middle"),
    ("tracks", "", "A CSV file of time,rover,lat,lon, in place of the six keys above"),
    ("start", AUTO, "Seconds into the tracks; auto takes the liveliest stretch"),
    ("duration", AUTO, "In seconds; auto is 600, or as much of the tracks as runs quickly"),
    ("range", AUTO, "The radio's, in metres; auto is 150, or 100 with tracks"),
    ("bandwidth", "12.5MB", "A link's most bytes a second"),
    ("gps_error", "2", "In metres along each axis"),
    ("battery", "50", "In watt-hours; each starts from half full to full"),
    ("card", "16GiB", "Room for shards; each starts with from half of it to all"),
    ("files", AUTO, "Each is stored at a random time and rover; auto is about one for each 15 s"),
    ("file_size", AUTO, "auto is one stripe"),
    ("chunk", "4MiB", "The size of a shard"),
    ("code", "3+2", "Data and parity shards"),
    ("scheme", "rs", "rs, hybrid or replicate"),
    ("beta", "0.5", "The weight of free space against battery and bandwidth"),
    ("horizon", AUTO, "How many seconds ahead to forecast; auto follows speed and range"),
    ("seeds", AUTO, "How many runs to average; auto is more for smaller scenarios"),
];

const BUILT_IN: [(&str, &str); 8] = [
    ("default", ""),
    ("paper", include_str!("../../scenarios/paper.toml")),
    ("prototype", include_str!("../../scenarios/prototype.toml")),
    ("hard", include_str!("../../scenarios/hard.toml")),
    ("waypoint", include_str!("../../scenarios/waypoint.toml")),
    ("survey", include_str!("../../scenarios/survey.toml")),
    ("hundred", include_str!("../../scenarios/hundred.toml")),
    ("thousand", include_str!("../../scenarios/thousand.toml")),
];

/// The keys that have been set, not yet checked. It prints as a TOML file with every key.
#[derive(Clone, Debug, Default)]
pub struct Draft(BTreeMap<&'static str, String>);

impl Draft {
    /// Reads a TOML file or, where there is no such file, the built-in scenario of that name.
    pub fn open(path: &Path) -> Result<Self, ScenarioError> {
        if let Some(draft) = path.to_str().filter(|_| !path.is_file()).and_then(Self::built_in) {
            return Ok(draft);
        }
        let mut text = String::new();
        caravan_recordings::text::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_string(&mut text))
            .map_err(|error| ScenarioError::Unreadable(path.into(), error))?;
        let malformed = |why| ScenarioError::Malformed(path.into(), why);
        if text.len() as u64 > MAX_FILE_BYTES {
            let why = "a scenario is at most 64 KiB of TOML; give a tracks file with --tracks";
            return Err(malformed(why.into()));
        }
        let mut draft = Self::parse(&text).map_err(malformed)?;
        if draft.0.is_empty() {
            return Err(malformed("it sets no key; `caravan sim --print` shows them all".into()));
        }
        // A path in the file means the same wherever the command is run from.
        if let Some(tracks) = draft.0.get_mut("tracks").filter(|tracks| !tracks.is_empty()) {
            *tracks = path.with_file_name(&*tracks).to_string_lossy().into_owned();
        }
        Ok(draft)
    }

    /// The names of the built-in scenarios, with commas between.
    pub fn built_in_names() -> String {
        BUILT_IN.map(|(name, _)| name).join(", ")
    }

    /// Sets one key, and returns its usual spelling: case makes no difference, nor does `-` for `_`.
    pub fn set(&mut self, key: &str, value: &str) -> Result<&'static str, ScenarioError> {
        let key = known(key)?;
        self.0.insert(key, value.trim().to_owned());
        Ok(key)
    }

    /// Checks every value, and reads the tracks.
    pub fn finish(&self) -> Result<Scenario, ScenarioError> {
        Scenario::new(self)
    }

    pub(crate) fn built_in(name: &str) -> Option<Self> {
        let (_, text) = BUILT_IN.iter().find(|(known, _)| known.eq_ignore_ascii_case(name))?;
        Some(Self::parse(text).expect("the built-in scenarios are valid"))
    }

    /// Sets keys that this crate itself has written, as in `range=100 speed=3`.
    pub(crate) fn with(mut self, pairs: &str) -> Self {
        for (key, value) in pairs.split(' ').filter_map(|pair| pair.split_once('=')) {
            self.set(key, value).expect("the key is known");
        }
        self
    }

    fn parse(text: &str) -> Result<Self, String> {
        let table: toml::Table = text.parse().map_err(|error: toml::de::Error| {
            let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
            let (line, why) = (before.matches('\n').count() + 1, error.message().escape_debug());
            format!(r#"line {line}: {why}; write lines such as speed = 1.5 and chunk = "4MiB""#)
        })?;
        let mut draft = Self::default();
        for (written, value) in table {
            let key = known(&written).map_err(|error| error.to_string())?;
            let value = match value {
                toml::Value::String(text) => text.trim().to_owned(),
                toml::Value::Integer(number) => number.to_string(),
                toml::Value::Float(number) => number.to_string(),
                _ => return Err(format!("`{key}` must be text or a number")),
            };
            if draft.0.insert(key, value).is_some() {
                return Err(format!("`{key}` is set twice; remove one"));
            }
        }
        Ok(draft)
    }

    pub(super) fn text(&self, key: &'static str) -> &str {
        let default = || KEYS.iter().find(|known| known.0 == key).expect("the key is known").1;
        self.0.get(key).map_or_else(default, String::as_str)
    }

    pub(super) fn refuse(&self, key: &'static str, rule: impl Display) -> ScenarioError {
        let value = self.text(key).chars().take(80).collect();
        ScenarioError::Value { key, value, rule: rule.to_string() }
    }

    /// `None` where the value is left to follow from the others.
    pub(super) fn unless_auto<T>(
        &self,
        key: &'static str,
        read: impl FnOnce(&'static str) -> Result<T, ScenarioError>,
    ) -> Result<Option<T>, ScenarioError> {
        (!self.text(key).eq_ignore_ascii_case(AUTO)).then(|| read(key)).transpose()
    }

    pub(super) fn word<T: FromStr<Err: Display>>(
        &self,
        key: &'static str,
    ) -> Result<T, ScenarioError> {
        self.text(key).parse().map_err(|error| self.refuse(key, error))
    }

    pub(super) fn number(
        &self,
        key: &'static str,
        bounds: RangeInclusive<f64>,
    ) -> Result<f64, ScenarioError> {
        let rule = || format!("use a plain number from {} to {}", bounds.start(), bounds.end());
        let number = self.text(key).parse().ok().filter(|number| bounds.contains(number));
        number.ok_or_else(|| self.refuse(key, rule()))
    }

    pub(super) fn count(
        &self,
        key: &'static str,
        bounds: RangeInclusive<usize>,
    ) -> Result<usize, ScenarioError> {
        let rule = || format!("use a whole number from {} to {}", bounds.start(), bounds.end());
        let count = self.text(key).parse().ok().filter(|count| bounds.contains(count));
        count.ok_or_else(|| self.refuse(key, rule()))
    }

    pub(super) fn size(
        &self,
        key: &'static str,
        bounds: RangeInclusive<u64>,
    ) -> Result<u64, ScenarioError> {
        let (least, most) = (ByteSize(*bounds.start()), ByteSize(*bounds.end()));
        let size = self.text(key).parse().ok().map(|size: ByteSize| size.0);
        (size.filter(|size| bounds.contains(size)))
            .ok_or_else(|| self.refuse(key, format!(r#"use a size from "{least}" to "{most}""#)))
    }
}

impl Display for Draft {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (key, _, meaning) in KEYS {
            let escape = |letter: char| match letter {
                '"' | '\\' => format!("\\{letter}"),
                _ if letter.is_control() => format!("\\u{:04x}", u32::from(letter)),
                _ => letter.into(),
            };
            let line = match self.text(key).parse::<f64>() {
                Ok(number) if key != "tracks" && number.abs() < 1e15 => format!("{key} = {number}"),
                _ => {
                    format!("{key} = \"{}\"", String::from_iter(self.text(key).chars().map(escape)))
                }
            };
            writeln!(f, "{line:24} # {meaning}")?;
        }
        Ok(())
    }
}

fn known(written: &str) -> Result<&'static str, ScenarioError> {
    let key: String = written.trim().chars().take(80).collect();
    let (plain, names) = (key.to_lowercase().replace('-', "_"), KEYS.map(|(name, ..)| name));
    let nearest = names.map(|name| (strsim::damerau_levenshtein(&plain, name), name));
    let advice = match nearest.into_iter().min() {
        Some((0, name)) => return Ok(name),
        Some((1 | 2, name)) => format!("did you mean \"{name}\"?"),
        _ => format!("the keys are {}", names.join(", ")),
    };
    Err(ScenarioError::UnknownKey { key, advice })
}
