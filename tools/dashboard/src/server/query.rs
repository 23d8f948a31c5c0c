//! Reads what a request asks for from its query.

use std::borrow::Cow;
use std::collections::BTreeMap;

use caravan_core::Name;
use caravan_protocol::api::overview::Search;

use super::guard::Refusal;
use crate::page::{MAX_SEARCH, View};

pub struct Query<'a>(BTreeMap<Cow<'a, str>, Cow<'a, str>>);

impl<'a> Query<'a> {
    pub fn new(query: &'a str) -> Self {
        let pairs = form_urlencoded::parse(query.as_bytes());
        Self(pairs.filter(|(_, value)| !value.is_empty()).collect())
    }

    pub fn view(&self) -> Result<View, Refusal> {
        Ok(View::new(self.0.get("rover").map(ToString::to_string), self.number("width")?))
    }

    pub fn search(&self) -> Result<Search, Refusal> {
        let words = self.0.get("words").map_or("", |words| words.trim());
        if words.chars().count() > MAX_SEARCH {
            return Err(Refusal::Query("words"));
        }
        Ok(Search {
            folder: self.name("folder")?,
            words: words.to_owned(),
            at_risk: self.0.contains_key("at-risk"),
            after: self.name("after")?,
        })
    }

    pub fn number(&self, key: &'static str) -> Result<Option<u32>, Refusal> {
        self.0.get(key).map(|value| value.parse().map_err(|_| Refusal::Query(key))).transpose()
    }

    /// Names travel in hex, since they needn't be text.
    fn name(&self, key: &'static str) -> Result<Option<Name>, Refusal> {
        let decode = |value: &Cow<str>| Name::new(hex::decode(&**value).ok()?).ok();
        self.0.get(key).map(|value| decode(value).ok_or(Refusal::Query(key))).transpose()
    }
}
