//! The entry that stands for a run of entries which compaction has dropped from a journal.

use serde::{Deserialize, Serialize};

use super::{Entry, Fact, Head};
use crate::{BootId, BundleId, Kind};

/// Far beyond any journal's length, and low enough that no sum of heads overflows.
const MAX_SEQ: u64 = 1 << 40;

/// The fact that a journal's entries, from this one's place on, concerned only bundles that are gone.
#[derive(Serialize, Deserialize)]
pub(super) struct Skip {
    /// The last place that it stands for. It names the journal, because a rover that finds a gap in
    /// its log publishes the facts after it again, and in that other journal this skips nothing.
    pub through: Head,
    /// Tombstones that cover all those bundles, so that it needs no other entry to be understood.
    pub gone: Vec<BundleRange>,
}

impl Kind for Skip {
    const KIND: u32 = 69;
}

/// Bundles whose ids are in a row, as those of one boot are. It includes both ends.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct BundleRange {
    pub first: BundleId,
    pub last: BundleId,
}

impl Skip {
    pub fn of(fact: &Fact) -> Option<Self> {
        fact.extension()?.read()
    }

    fn last_seq_in(&self, journal: BootId) -> Option<u64> {
        (self.through.boot == journal && self.through.seq <= MAX_SEQ).then_some(self.through.seq)
    }
}

impl Entry {
    /// The last place in its journal that it stands for. That is its own, unless it replaces
    /// entries that compaction has dropped.
    pub fn last_seq(&self) -> u64 {
        let through = Skip::of(&self.fact).and_then(|skip| skip.last_seq_in(self.at.boot));
        through.unwrap_or(0).max(self.at.seq)
    }

    /// Whether it stands for the place `seq` of its journal.
    pub(super) fn covers(&self, seq: u64) -> bool {
        (self.at.seq..=self.last_seq()).contains(&seq)
    }

    /// The start of `page` with an entry for every place, for a peer that knows nothing of
    /// compaction. It fits a message, and the peer asks again for the rest.
    pub fn one_for_each_place(page: &[Self]) -> Vec<Self> {
        let copies = page.iter().flat_map(|entry| {
            (entry.at.seq..=entry.last_seq())
                .map(|seq| Self { at: Head { seq, ..entry.at }, fact: entry.fact.clone() })
        });
        let mut bytes = 0;
        let fits = |entry: &Self| {
            let has_room = bytes < Self::PAGE_BYTES;
            bytes += entry.encoded_len();
            has_room
        };
        copies.take_while(fits).collect()
    }
}
