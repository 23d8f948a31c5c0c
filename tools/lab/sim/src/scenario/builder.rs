//! A scenario as people write it: keys and values, from a TOML file and from the command line.

use std::fmt::{self, Display};
use std::path::Path;

use super::settings_file::{AUTO, SettingsFile};
use super::{Scenario, ScenarioError};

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

const BUILT_IN: [(&str, &str); 9] = [
    ("default", ""),
    ("paper", include_str!("../../scenarios/paper.toml")),
    ("prototype", include_str!("../../scenarios/prototype.toml")),
    ("hard", include_str!("../../scenarios/hard.toml")),
    ("waypoint", include_str!("../../scenarios/waypoint.toml")),
    ("survey", include_str!("../../scenarios/survey.toml")),
    ("desk", include_str!("../../scenarios/desk.toml")),
    ("hundred", include_str!("../../scenarios/hundred.toml")),
    ("thousand", include_str!("../../scenarios/thousand.toml")),
];

/// The keys that have been set, not yet checked. It prints as a TOML file with every key.
#[derive(Clone, Debug)]
pub struct ScenarioBuilder(SettingsFile);

impl Default for ScenarioBuilder {
    fn default() -> Self {
        Self(SettingsFile::new(&KEYS, &[]))
    }
}

impl ScenarioBuilder {
    /// Reads a TOML file or, where there is no such file, the built-in scenario of that name.
    pub fn open(path: &Path) -> Result<Self, ScenarioError> {
        if let Some(builder) = path.to_str().filter(|_| !path.is_file()).and_then(Self::built_in) {
            return Ok(builder);
        }
        let mut builder = Self(Self::default().0.read(path)?);
        let written = builder.0.text("tracks");
        if !written.is_empty() {
            // A path in the file means the same wherever the command is run from, and on whichever
            // system it was written.
            let tracks = Some(path.with_file_name(written)).filter(|tracks| tracks.exists());
            let tracks = tracks.unwrap_or_else(|| path.with_file_name(written.replace('\\', "/")));
            builder.set("tracks", &tracks.to_string_lossy())?;
        }
        Ok(builder)
    }

    /// The names of the built-in scenarios, with commas between.
    pub fn built_in_names() -> String {
        BUILT_IN.map(|(name, _)| name).join(", ")
    }

    /// Sets one key, and returns its usual spelling: case makes no difference, nor does `-` for `_`.
    pub fn set(&mut self, key: &str, value: &str) -> Result<&'static str, ScenarioError> {
        self.0.set(key, value)
    }

    /// Checks every value, and reads the tracks.
    pub fn finish(&self) -> Result<Scenario, ScenarioError> {
        Scenario::new(&self.0)
    }

    pub(crate) fn built_in(name: &str) -> Option<Self> {
        let (_, text) = BUILT_IN.iter().find(|(known, _)| known.eq_ignore_ascii_case(name))?;
        Some(Self(Self::default().0.parse(text).expect("the built-in scenarios are valid")))
    }

    /// Sets keys that this crate itself has written, as in `range=100 speed=3`.
    pub(crate) fn with(mut self, pairs: &str) -> Self {
        for (key, value) in pairs.split(' ').filter_map(|pair| pair.split_once('=')) {
            self.set(key, value).expect("the key is known");
        }
        self
    }
}

impl Display for ScenarioBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
