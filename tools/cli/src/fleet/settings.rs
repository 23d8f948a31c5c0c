//! An agent's settings, on their way from the fleet file to a rover's config file.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use caravan_input::toml::quoted;
use toml::Value;

/// What each rover gets from the package or from its own entry, and where.
const FIXED: [(&str, &str); 3] = [
    ("name", "each [[rover]] has its own"),
    ("key-file", "a rover's key is always /etc/caravan/fleet.key"),
    ("data-dir", "it is always /var/lib/caravan, so mount another drive there to use one"),
];

/// The keys that name a folder that the agent writes to.
const FOLDERS: [&str; 2] = ["spool", "record"];

/// Where a packaged agent has its data and its key.
const OWN_FOLDERS: [&str; 2] = ["/var/lib/caravan", "/etc/caravan"];

/// Keys of an agent's config file, each of which the agent accepts. It displays as that file.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct AgentSettings(BTreeMap<String, Value>);

impl AgentSettings {
    /// Reads an agent's config file.
    pub fn parse(text: &str) -> Result<Self, String> {
        let mut settings = Self::default();
        for (key, value) in super::parse::table(text)? {
            settings.insert(&key, value)?;
        }
        Ok(settings)
    }

    /// Sets one key to some text, or to a TOML list of texts, as on a command line.
    pub fn set(&mut self, key: &str, text: &str) -> Result<(), String> {
        let is_list =
            |value: &Value| value.as_array().is_some_and(|all| all.iter().all(Value::is_str));
        self.insert(key, text.parse().ok().filter(is_list).unwrap_or_else(|| text.into()))
    }

    /// Takes in `more`. A key that both have gets all of their values, as a repeated flag does.
    pub fn add(&mut self, more: &Self) -> Result<(), String> {
        let values =
            |value: &Value| value.as_array().cloned().unwrap_or_else(|| vec![value.clone()]);
        more.0.iter().try_for_each(|(key, new)| {
            let both = self.0.get(key).map(|old| [values(old), values(new)].concat().into());
            self.insert(key, both.unwrap_or_else(|| new.clone()))
        })
    }

    /// A key's value, if it is text.
    pub fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key)?.as_str()
    }

    /// Whether a key is set.
    pub fn has(&self, key: &str) -> bool {
        self.0.contains_key(key)
    }

    /// The folders that the agent writes to, besides its data folder.
    pub fn folders(&self) -> impl Iterator<Item = &str> {
        FOLDERS.into_iter().filter_map(|key| self.get(key))
    }

    /// These settings, with `others` for the keys that they lack.
    #[must_use]
    pub fn over(&self, others: &Self) -> Self {
        Self(others.0.clone().into_iter().chain(self.0.clone()).collect())
    }

    pub(super) fn insert(&mut self, key: &str, value: Value) -> Result<(), String> {
        let key = match super::parse::usual_spelling(key) {
            key if key == "peers" => "peer".to_owned(),
            key => key,
        };
        if let Some((_, why)) = FIXED.iter().find(|(fixed, _)| *fixed == key) {
            return Err(format!("`{key}` can't be set here: {why}"));
        }
        let written = written(&value)
            .ok_or_else(|| format!("{key:?} must be text, a number, true, false or a list"))?;
        caravan_config::check_config(&format!("{} = {written}", quoted(&key)))?;
        if FOLDERS.contains(&key.as_str()) && !value.as_str().is_some_and(is_plain_folder) {
            return Err(format!(
                "`{key}` can't be {written}: give a folder's whole path on the rover, without quotes, `..`, \\, : or %"
            ));
        }
        let spool = value.as_str().filter(|_| key == "spool").map(Path::new);
        let overlaps =
            |own: &&Path| spool.is_some_and(|it| it.starts_with(own) || own.starts_with(it));
        if let Some(own) = OWN_FOLDERS.map(Path::new).into_iter().find(overlaps) {
            return Err(format!("`spool` can't be {written}, which overlaps {}", own.display()));
        }
        self.0.insert(key, value);
        Ok(())
    }
}

impl fmt::Display for AgentSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines = self.0.iter().filter_map(|(key, value)| Some((key, written(value)?)));
        lines.try_for_each(|(key, value)| writeln!(f, "{key} = {value}"))
    }
}

/// Whether the path can stand between quotes in a systemd unit, and mean only itself.
fn is_plain_folder(path: &str) -> bool {
    path.starts_with('/')
        && !path.trim_matches(['/', '.']).is_empty()
        && !path.split('/').any(|part| part == "..")
        && !path.contains(|letter: char| letter.is_control() || "\"'\\%:".contains(letter))
}

/// A value as TOML, if it is of a kind that a flag can take.
fn written(value: &Value) -> Option<String> {
    let scalar = |value: &Value| match value {
        Value::String(text) => Some(quoted(text)),
        Value::Integer(number) => Some(number.to_string()),
        Value::Float(number) if number.is_finite() => Some(format!("{number:?}")),
        Value::Boolean(on) => Some(on.to_string()),
        _ => None,
    };
    let Value::Array(values) = value else { return scalar(value) };
    Some(format!("[{}]", values.iter().map(scalar).collect::<Option<Vec<_>>>()?.join(", ")))
}
