//! Stops a rover from making again and again a shard that its receiver drops as surplus.
//!
//! That happens in a star or a chain. The sender takes the holders that it can't hear for lost,
//! while the receiver is in touch with them. The sender learns which layouts that applies to, and
//! leaves stripes that are laid out so alone. It tries again, with exponential backoff, in case a
//! holder has since been lost to everyone.

use std::collections::{BTreeMap, BTreeSet};

use caravan_policy::units::Time;
use serde::{Deserialize, Serialize};

use crate::view::RoverView;
use crate::{Code, RoverId, ShardId, Transfer};

/// The shortest and the longest rest, in grace periods.
const REST: (u32, u32) = (8, 64);
/// A shard may have to be sent again because it was damaged, so once proves nothing.
const REPEATS: u8 = 2;
const REMEMBERED: usize = 256;

/// All that decides whether a repair is surplus.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Layout {
    pub code: Code,
    pub counted: BTreeSet<RoverId>,
    pub written_off: BTreeSet<RoverId>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct UnwantedCopies {
    /// Shards that were stored while holders were written off, and when.
    stored: BTreeMap<(ShardId, RoverId), Time>,
    /// How often a shard has had to be stored again for each layout, and when it last was.
    repeats: BTreeMap<Layout, (u8, Time)>,
}

impl UnwantedCopies {
    /// Takes note that the receiver didn't have the shard, and now has.
    pub fn on_stored(&mut self, now: Time, transfer: &Transfer, layout: &Layout) {
        if layout.written_off.is_empty() {
            return;
        }
        let copy = (transfer.shard, transfer.to);
        if self.stored.remove(&copy).is_some() {
            if self.repeats.len() == REMEMBERED {
                self.repeats.pop_first();
            }
            let (count, at) = self.repeats.entry(layout.clone()).or_default();
            (*count, *at) = (count.saturating_add(1), now);
        }
        if self.stored.len() < REMEMBERED {
            self.stored.insert(copy, now);
        }
    }

    /// Until when stripes of this layout are to be left alone, if they are.
    pub fn rests_until(&mut self, view: RoverView<'_>, layout: &Layout) -> Option<Time> {
        if layout.written_off.is_empty() {
            return None;
        }
        if self.stored.len() == REMEMBERED {
            self.stored.retain(|_, at| view.now - *at < view.settings.grace);
        }
        let &(count, at) = self.repeats.get(layout)?;
        let doubled =
            REST.0.saturating_mul(2_u32.saturating_pow(count.checked_sub(REPEATS)?.into()));
        let until = at + view.settings.grace.saturating_mul(doubled.min(REST.1));
        (view.now < until).then_some(until)
    }
}
