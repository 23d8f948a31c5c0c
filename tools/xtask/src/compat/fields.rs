//! Collects the JSON fields that a host tool prints, to compare them with another's.

use std::collections::BTreeMap;
use std::mem::{Discriminant, discriminant};

use serde_json::Value;

/// Each field, such as `status.peers[].name`, with its JSON type once it has been other than null.
#[derive(Default)]
pub struct Fields(BTreeMap<String, Option<Discriminant<Value>>>);

impl Fields {
    pub fn note(&mut self, path: &str, value: &Value) {
        let kind = self.0.entry(path.into()).or_default();
        *kind = kind.or((!value.is_null()).then(|| discriminant(value)));
        match value {
            Value::Array(items) => items.iter().for_each(|it| self.note(&format!("{path}[]"), it)),
            Value::Object(fields) => {
                fields.iter().for_each(|(name, it)| self.note(&format!("{path}.{name}"), it))
            }
            _ => {}
        }
    }

    /// The fields that `newer` lacks or gives another type. An object that it never printed, as in
    /// a list that happened to be empty, can't be judged.
    pub fn lost_in(&self, newer: &Self) -> Vec<&str> {
        let is_lost = |path: &str, kind: &Option<_>| match newer.0.get(path) {
            Some(now) => kind.zip(*now).is_some_and(|(before, now)| before != now),
            None if path.ends_with("[]") => false,
            None => path
                .rsplit_once('.')
                .is_some_and(|(object, _)| matches!(newer.0.get(object), Some(Some(_)))),
        };
        self.0
            .iter()
            .filter(|(path, kind)| is_lost(path, kind))
            .map(|(path, _)| path.as_str())
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_renamed_or_retyped_field_is_lost_and_an_empty_list_loses_nothing() {
        let [mut old, mut new] = [Fields::default(), Fields::default()];
        old.note(
            "ls",
            &json!({"size": 1, "peers": [{"name": "a"}], "lost": [{"id": 1}], "gps": {"lat": 1}}),
        );
        new.note(
            "ls",
            &json!({"size": "1", "peers": [{"rover": "a"}], "lost": [], "gps": null, "more": 1}),
        );
        assert_eq!(old.lost_in(&new), ["ls.peers[].name", "ls.size"]);
    }
}
