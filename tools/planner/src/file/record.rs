//! A problem file as JSON, before its values are understood.

use std::collections::BTreeSet;
use std::fmt;

use caravan_cli::output::printable;
use caravan_text::nearest;
use serde::de::{Deserialize, Deserializer, Error, MapAccess, Visitor};
use serde_json::Value;

use super::FileError;
use crate::problem::place;

/// A JSON object. Its keys are in lower case, with `_` between words.
#[derive(Default)]
pub struct JsonObject {
    fields: Vec<(String, Value)>,
    /// The lists of records in it, which only the top one has.
    lists: Vec<(String, Vec<JsonObject>)>,
}

/// More than this many keys can't be a problem's, and would make finding repeats slow.
const MOST_KEYS: usize = 100;

impl<'de> Deserialize<'de> for JsonObject {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for JsonObject {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("keys and values in braces")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(mut key) = map.next_key::<String>()? {
            if !key.bytes().all(|letter| letter.is_ascii_lowercase()) {
                key = key.trim().to_lowercase().replace([' ', '-'], "_");
            }
            if self.keys().any(|earlier| earlier == key) {
                return Err(A::Error::custom(format!("the key {key:?} is given twice")));
            } else if self.fields.len() == MOST_KEYS {
                return Err(A::Error::custom(format!("there are more than {MOST_KEYS} keys")));
            } else if key == "sites" || key == "objects" {
                self.lists.push((key, map.next_value()?));
            } else {
                self.fields.push((key, map.next_value()?));
            }
        }
        Ok(self)
    }
}

impl JsonObject {
    fn keys(&self) -> impl Iterator<Item = &str> {
        self.fields.iter().map(|it| &*it.0).chain(self.lists.iter().map(|it| &*it.0))
    }

    pub fn take_list(&mut self, key: &str) -> Option<Vec<Self>> {
        let at = self.lists.iter().position(|list| list.0 == key)?;
        Some(self.lists.remove(at).1)
    }
}

/// A record and where it is, for messages.
pub struct JsonEntry<'a> {
    record: &'a JsonObject,
    within: Option<(&'static str, usize)>,
}

impl<'a> JsonEntry<'a> {
    pub fn top(record: &'a JsonObject) -> Self {
        Self { record, within: None }
    }

    pub fn each(list: &'static str, records: &'a [JsonObject]) -> impl Iterator<Item = Self> {
        (0..).zip(records).map(move |(at, record)| Self { record, within: Some((list, at)) })
    }

    pub fn place(&self, key: &str) -> String {
        match (self.within, self.optional("name").and_then(Value::as_str)) {
            (None, _) => key.to_owned(),
            (Some((list, at)), None) => format!("{list}[{at}].{key}"),
            (Some((list, at)), Some(name)) => place(list, at, name, key),
        }
    }

    /// A null is the same as nothing.
    pub fn optional(&self, key: &str) -> Option<&'a Value> {
        let field = self.record.fields.iter().find(|field| field.0 == key);
        field.map(|field| &field.1).filter(|value| !value.is_null())
    }

    /// The value of `key`, if `read` finds it to be `expected`.
    pub fn required<T>(
        &self,
        key: &str,
        expected: &'static str,
        read: impl FnOnce(&'a Value) -> Option<T>,
    ) -> Result<T, FileError> {
        let missing = || FileError::Missing { place: self.place(key), expected };
        let value = self.optional(key).ok_or_else(missing)?;
        read(value).ok_or_else(|| FileError::wrong(self.place(key), value, expected))
    }

    /// Refuses a key that looks like a misspelling of one of `known`, since leaving out
    /// `min_copies` or a `primary` would change the plan. Others are somebody's notes, and are
    /// added to `ignored`.
    pub fn check_keys(
        &self,
        known: &[&str],
        ignored: &mut BTreeSet<String>,
    ) -> Result<(), FileError> {
        for key in self.record.keys().filter(|key| !known.contains(key)) {
            let absent =
                known.iter().copied().filter(|&it| self.record.keys().all(|key| key != it));
            if let Some(meant) = nearest(key, absent).map(str::to_owned) {
                return Err(FileError::Misspelt { place: self.place(&printable(key)), meant });
            }
            ignored.insert(printable(key));
        }
        Ok(())
    }
}
