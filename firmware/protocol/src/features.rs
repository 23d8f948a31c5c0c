//! What a release can do beyond the first one. Agents tell each other when they connect.

use std::collections::{BTreeMap, BTreeSet};

use caravan_core::{Extension, Kind, Printable};
use serde::{Deserialize, Serialize};

use crate::api::Upgrade;
use crate::channel::Extended;

/// An agent with this feature takes messages of any kind, and passes on those it doesn't know.
pub const EXTENSIONS: &str = "extensions";
/// It reports damaged shards and a card that has gone, and acts on such reports.
pub const CARD_FAULTS: &str = "card-faults";
/// It takes one entry for a run that compaction has dropped, and applies the deletes in it.
pub const COMPACTION: &str = "compaction";

/// Each feature of this release, and what a rover without it misses.
const OURS: [(&str, &str); 3] = [
    (EXTENSIONS, "passing on messages from later releases"),
    (CARD_FAULTS, "no longer counting shards that are damaged, or on a card that has gone"),
    (COMPACTION, "compacting the catalog, which keeps growing on every rover until then"),
];

/// The names of an agent's features. An agent of the first release sends none.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Features(pub BTreeSet<String>);

impl Kind for Features {
    const KIND: u32 = 65;
}

impl Features {
    pub fn ours() -> Self {
        Self(OURS.iter().map(|&(name, _)| name.to_owned()).collect())
    }

    /// `frame`, followed by these features.
    pub fn after<T>(&self, frame: T) -> Extended<T> {
        Extended(frame, vec![Extension::new(self)])
    }

    /// A frame, and the features that follow it.
    pub fn split<T>(frame: Extended<T>) -> (T, Self) {
        let features = frame.all().next().unwrap_or_default();
        (frame.0, features)
    }
}

/// The rovers that lack a feature which this release or any of the others has.
pub fn upgrades(rovers: &[(String, Features)]) -> Vec<Upgrade> {
    let mut all = BTreeMap::new();
    for name in rovers.iter().flat_map(|(_, features)| &features.0) {
        all.insert(name.as_str(), format!("the feature `{}`", Printable(name.as_bytes())));
    }
    all.extend(OURS.map(|(name, missed)| (name, missed.to_owned())));
    let upgrade = |(rover, features): &(String, Features)| {
        let missing = all.iter().filter(|&(&name, _)| !features.0.contains(name));
        Upgrade { rover: rover.clone(), misses: missing.map(|(_, text)| text.clone()).collect() }
    };
    let mut upgrades = Vec::from_iter(rovers.iter().map(upgrade));
    upgrades.retain(|upgrade| !upgrade.misses.is_empty());
    upgrades.sort_by(|one, other| one.rover.cmp(&other.rover));
    upgrades
}

#[test]
fn older_rovers_are_named_and_so_is_this_one_beside_a_newer() {
    let mut newer = Features::ours();
    newer.0.insert("teleport".into());
    let fleet = [("me", Features::ours()), ("old", Features::default()), ("new", newer)];
    let found = upgrades(&fleet.map(|(name, features)| (name.to_owned(), features)));
    let counts = Vec::from_iter(found.iter().map(|it| (&*it.rover, it.misses.len())));
    assert_eq!(counts, [("me", 1), ("old", OURS.len() + 1)]);
    assert_eq!(found[0].misses, ["the feature `teleport`"]);
}
