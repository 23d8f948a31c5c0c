//! A flat TOML file as people write it, in any encoding and letter case: a scenario, or a trial.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::ops::RangeInclusive;
use std::path::Path;
use std::str::FromStr;

use bytesize::ByteSize;
use caravan_input::text::read_at_most;
use caravan_input::toml::quoted;
use caravan_text::nearest;

use super::ScenarioError;

const MAX_FILE_BYTES: u64 = 64 << 10;

/// The value of a key that follows from the others.
pub(super) const AUTO: &str = "auto";

/// Each key that a kind of file may have, with its default and its meaning.
type KeyTable = &'static [(&'static str, &'static str, &'static str)];

/// The keys that have been set, not yet checked. It prints as a TOML file with every key.
#[derive(Clone, Debug)]
pub struct SettingsFile {
    keys: KeyTable,
    /// The keys that may be lists. A list is kept with a line for each item.
    lists: &'static [&'static str],
    values: BTreeMap<&'static str, String>,
}

impl SettingsFile {
    /// One with nothing set. Each of `keys` comes with its default and its meaning.
    pub fn new(keys: KeyTable, lists: &'static [&'static str]) -> Self {
        Self { keys, lists, values: BTreeMap::new() }
    }

    /// Sets the keys that a file sets.
    pub fn read(self, path: &Path) -> Result<Self, ScenarioError> {
        let text = read_at_most(path, MAX_FILE_BYTES)
            .map_err(|error| ScenarioError::Unreadable(path.into(), error))?;
        let malformed = |why| ScenarioError::Malformed(path.into(), why);
        let Some(text) = text else {
            let advice = match self.known("tracks") {
                Ok(_) => "tracks go in --tracks",
                Err(_) => "check that it is the right file",
            };
            return Err(malformed(format!("it is over 64 KiB, too long for settings; {advice}")));
        };
        let settings = self.parse(&text).map_err(malformed)?;
        if settings.values.is_empty() {
            return Err(malformed(format!("it sets no key; the keys are {}", settings.names())));
        }
        Ok(settings)
    }

    /// Sets one key, and returns its usual spelling: case makes no difference, nor does `-` for `_`.
    pub(super) fn set(&mut self, key: &str, value: &str) -> Result<&'static str, ScenarioError> {
        let key = self.known(key)?;
        self.values.insert(key, value.trim().to_owned());
        Ok(key)
    }

    pub(super) fn parse(mut self, text: &str) -> Result<Self, String> {
        let table = caravan_input::toml::parse(text).map_err(|(line, why)| {
            let advice = match text.lines().nth(line - 1) {
                Some(line) if line.contains('\\') => "write a path with /, or in 'single quotes'",
                _ => r#"write each line as key = value, with text in straight quotes: chunk = "4MiB""#,
            };
            format!("line {line}: {why}; {advice}")
        })?;
        for (written, value) in table {
            let key = self.known(&written).map_err(|error| error.to_string())?;
            let plain = |value| match value {
                toml::Value::String(text) => Ok(text.trim().to_owned()),
                toml::Value::Integer(number) => Ok(number.to_string()),
                toml::Value::Float(number) => Ok(number.to_string()),
                toml::Value::Boolean(truth) => Ok(truth.to_string()),
                _ => Err(format!("`{key}` must be text or a number")),
            };
            let value = match value {
                toml::Value::Array(items) if self.lists.contains(&key) => {
                    items.into_iter().map(|item| plain(item).map(|item| item + "\n")).collect()
                }
                value => plain(value),
            };
            if self.values.insert(key, value?).is_some() {
                return Err(format!("`{key}` is set twice; remove one"));
            }
        }
        Ok(self)
    }

    /// The items of a list, or of a text with commas between them.
    pub fn list(&self, key: &'static str) -> impl Iterator<Item = &str> {
        let text = self.text(key);
        let items = text.split(if text.contains('\n') { '\n' } else { ',' });
        items.map(str::trim).filter(|item| !item.is_empty())
    }

    /// The value as it was written, or else the default.
    pub fn text(&self, key: &'static str) -> &str {
        let default = || self.keys.iter().find(|known| known.0 == key).expect("the key is known").1;
        self.values.get(key).map_or_else(default, String::as_str)
    }

    /// The error for a value that breaks `rule`.
    pub fn refuse(&self, key: &'static str, rule: impl Display) -> ScenarioError {
        let value = self.text(key).chars().take(80).collect();
        ScenarioError::Value { key, value, rule: rule.to_string() }
    }

    /// `None` where the value is left to follow from the others.
    pub fn unless_auto<T>(
        &self,
        key: &'static str,
        read: impl FnOnce(&'static str) -> Result<T, ScenarioError>,
    ) -> Result<Option<T>, ScenarioError> {
        (!self.text(key).eq_ignore_ascii_case(AUTO)).then(|| read(key)).transpose()
    }

    /// A value that parses itself.
    pub fn word<T: FromStr<Err: Display>>(&self, key: &'static str) -> Result<T, ScenarioError> {
        self.text(key).parse().map_err(|error| self.refuse(key, error))
    }

    /// A number within `bounds`.
    pub fn number(
        &self,
        key: &'static str,
        bounds: RangeInclusive<f64>,
    ) -> Result<f64, ScenarioError> {
        self.within(key, "plain", bounds)
    }

    /// A whole number within `bounds`.
    pub fn count(
        &self,
        key: &'static str,
        bounds: RangeInclusive<usize>,
    ) -> Result<usize, ScenarioError> {
        self.within(key, "whole", bounds)
    }

    /// Bytes within `bounds`, with or without a unit.
    pub fn size(
        &self,
        key: &'static str,
        bounds: RangeInclusive<u64>,
    ) -> Result<u64, ScenarioError> {
        let (least, most) = (ByteSize(*bounds.start()), ByteSize(*bounds.end()));
        let size = self.text(key).parse().ok().map(|size: ByteSize| size.0);
        (size.filter(|size| bounds.contains(size)))
            .ok_or_else(|| self.refuse(key, format!(r#"use a size from "{least}" to "{most}""#)))
    }

    fn within<T: FromStr + PartialOrd + Display>(
        &self,
        key: &'static str,
        kind: &str,
        bounds: RangeInclusive<T>,
    ) -> Result<T, ScenarioError> {
        let rule = || format!("use a {kind} number from {} to {}", bounds.start(), bounds.end());
        let number = self.text(key).parse().ok().filter(|number| bounds.contains(number));
        number.ok_or_else(|| self.refuse(key, rule()))
    }

    fn names(&self) -> String {
        Vec::from_iter(self.keys.iter().map(|key| key.0)).join(", ")
    }

    fn known(&self, written: &str) -> Result<&'static str, ScenarioError> {
        let key: String = written.trim().chars().take(80).collect();
        let plain = key.to_lowercase().replace('-', "_");
        let advice = match nearest(&plain, self.keys.iter().map(|known| known.0)) {
            Some(name) if name == plain => return Ok(name),
            Some(name) => format!("did you mean \"{name}\"?"),
            None => format!("the keys are {}", self.names()),
        };
        Err(ScenarioError::UnknownKey { key, advice })
    }
}

impl Display for SettingsFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for &(key, _, meaning) in self.keys {
            let line = match self.text(key).parse::<f64>() {
                Ok(number) if key != "tracks" && number.abs() < 1e15 => format!("{key} = {number}"),
                _ => format!("{key} = {}", quoted(self.text(key))),
            };
            writeln!(f, "{line:24} # {meaning}")?;
        }
        Ok(())
    }
}
