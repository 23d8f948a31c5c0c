//! What journals hold. This is a disk format and a wire format, and never changes: a newer kind of
//! fact is an [`Extension`](crate::Extension).

use caravan_policy::groups::GroupId;
use serde::{Deserialize, Serialize};

use crate::{BootId, BundleId, Name, Pin, RoverId, Slot, Stripe, StripeId, VersionId};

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
    /// A stripe's shards are pinned, or no longer.
    Pinned(StripeId, Pinning),
    /// A rover is to take no more shards, or may again.
    Drained {
        /// The rover.
        rover: RoverId,
        /// As for [`Forgotten`](Self::Forgotten): odd means drained.
        turn: u32,
    },
    /// A bundle is to be spread before those with a lower number. Most have none, which is zero.
    Urgent(BundleId, u8),
    /// A bundle holds a version of a shared file.
    Shared(BundleId, Sharing),
    /// A rover is to keep a replica of a shared file, or no longer.
    Replica {
        /// The file.
        name: Name,
        /// The rover.
        rover: RoverId,
        /// As for [`Forgotten`](Self::Forgotten): odd means that it is.
        turn: u32,
    },
    /// An operator's plan has begun or ended.
    Planned(ActivePlan),
}

/// The fleet's latest layout plan. The greatest wins.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ActivePlan {
    /// Rises with each plan. A plan applies only to the version that it was made from.
    pub version: u32,
    /// Tells the plan from any other.
    pub plan: u64,
    /// How far it has got.
    pub stage: Stage,
    /// The rovers that it drains, which a cancel opens again.
    pub drains: Vec<RoverId>,
}

/// How far a plan has got.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Stage {
    /// It is being applied, or waits to be resumed.
    Running,
    /// It is complete.
    #[default]
    Done,
    /// It was stopped for good.
    Cancelled,
}

impl ActivePlan {
    /// Whether this is `plan`, and still under way.
    pub fn is_running(&self, plan: u64) -> bool {
        (self.plan, self.stage) == (plan, Stage::Running)
    }
}

/// The latest word on where a stripe's shards should be. The highest `turn` wins.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pinning {
    /// How often an operator has spoken, and how often a policy has since. So an operator overrules
    /// all that a policy said without having heard of it. The journal breaks ties.
    pub turn: (u32, u32, BootId),
    /// The pin.
    pub pin: Option<Pin>,
}

/// What makes a bundle a version of a shared file. Its code says the fewest replicas to keep.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sharing {
    /// The file.
    pub name: Name,
    /// The most replicas to keep.
    pub most: u8,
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

impl Holding {
    /// Adds it to one holding for each rover, and returns whether it is its rover's latest.
    pub(super) fn merge_into(self, all: &mut Vec<Self>) -> bool {
        match all.iter_mut().find(|old| old.rover == self.rover) {
            Some(old) if (old.turn, &old.slots) >= (self.turn, &self.slots) => return false,
            Some(old) => *old = self,
            None => all.push(self),
        }
        true
    }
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
