//! Reads what a request asks for from its query.

use std::borrow::Cow;
use std::collections::BTreeMap;

use caravan_core::Name;
use caravan_protocol::api::overview::Search;

use super::guard::RequestError;
use crate::page::{MAX_SEARCH, TabOptions};

pub struct QueryString<'a>(BTreeMap<Cow<'a, str>, Cow<'a, str>>);

impl<'a> QueryString<'a> {
    pub fn new(query: &'a str) -> Self {
        let pairs = form_urlencoded::parse(query.as_bytes());
        Self(pairs.filter(|(_, value)| !value.is_empty()).collect())
    }

    pub fn view(&self) -> Result<TabOptions, RequestError> {
        Ok(TabOptions::new(self.0.get("rover").map(ToString::to_string), self.number("width")?))
    }

    pub fn search(&self) -> Result<Search, RequestError> {
        let words = self.0.get("words").map_or("", |words| words.trim());
        if words.chars().count() > MAX_SEARCH {
            return Err(RequestError::Query("words"));
        }
        Ok(Search {
            folder: self.name("folder")?,
            words: words.to_owned(),
            at_risk: self.0.contains_key("at-risk"),
            after: self.name("after")?,
        })
    }

    pub fn number(&self, key: &'static str) -> Result<Option<u32>, RequestError> {
        self.0.get(key).map(|value| value.parse().map_err(|_| RequestError::Query(key))).transpose()
    }

    /// Names travel in hex, since they needn't be text.
    fn name(&self, key: &'static str) -> Result<Option<Name>, RequestError> {
        let decode = |value: &Cow<str>| Name::new(hex::decode(&**value).ok()?).ok();
        self.0.get(key).map(|value| decode(value).ok_or(RequestError::Query(key))).transpose()
    }
}
