//! What journals hold. This is a disk format and a wire format: new variants go at the end.

use caravan_policy::groups::GroupId;
use serde::{Deserialize, Serialize};

use crate::{BootId, BundleId, Name, RoverId, Slot, Stripe, StripeId, VersionId};

/// Something that a rover has done.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Fact {
    /// A rover goes by a name.
    Named {
        /// The rover.
        rover: RoverId,
        /// How many times it had started; the latest name wins.
        epoch: u32,
        /// The name.
        name: String,
    },
    /// A stripe was written, and with it any files that it lists.
    Stripe(Stripe),
    /// A rover holds these shards of a stripe, and no others.
    Holds(StripeId, Holding),
    /// These versions are deleted, for good.
    Deleted(Vec<(Name, VersionId)>),
    /// A put ended before its last stripe.
    Abandoned(BundleId),
    /// The files left in a pack are now as safe in another.
    Emptied {
        /// The pack that can go.
        old: BundleId,
        /// Its successor.
        new: BundleId,
    },
    /// A rover is declared lost, or says that it isn't after all.
    Forgotten {
        /// The rover.
        rover: RoverId,
        /// How often either has been said of it; the latest word wins, and odd means lost.
        turn: u32,
    },
}

/// What one rover holds of one stripe. Only that rover writes it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Holding {
    /// The holder.
    pub rover: RoverId,
    /// The holder's epoch and its place in that boot's journal; the latest holding wins.
    pub turn: (u32, u64),
    /// The group that it was in.
    pub group: GroupId,
    /// The shards.
    pub slots: Vec<Slot>,
}

/// A place in a journal. As a journal's head, it says that all entries up to here are known.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Head {
    /// The journal.
    pub boot: BootId,
    /// Counted from one.
    pub seq: u64,
}

/// A fact in its place.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    /// The place.
    pub at: Head,
    /// The fact.
    pub fact: Fact,
}

impl Entry {
    /// A message ends once its entries have this many bytes.
    pub(crate) const PAGE_BYTES: usize = 128 << 10;

    pub(crate) fn encoded_len(&self) -> usize {
        postcard::serialize_with_flavor(self, postcard::ser_flavors::Size::default()).unwrap_or(0)
    }

    /// Cuts `entries` into runs that each fit a message.
    pub(crate) fn pages(entries: &[Self]) -> impl Iterator<Item = &[Self]> {
        let mut bytes = 0;
        entries.split_inclusive(move |entry| {
            bytes += entry.encoded_len();
            let full = bytes >= Self::PAGE_BYTES;
            bytes = if full { 0 } else { bytes };
            full
        })
    }
}
