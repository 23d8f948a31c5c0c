//! The one rule for which holders count, and so for how safe a stripe is.
//!
//! A shard counts while its holder claims it in the catalog and isn't lost. A holder withdraws its
//! claim to a shard that is damaged or missing, so those never count.

use std::collections::{BTreeMap, BTreeSet};

use caravan_policy::groups::GroupId;

use crate::{Code, RoverId, Safety, Slot, StripeState};

/// What one rover believes of the others. [`Rover::presence`](crate::Rover::presence) gives it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Presence {
    /// The rovers that don't count: those silent for their whole grace period, and the `forgotten`.
    pub lost: BTreeSet<RoverId>,
    /// Those that an operator has declared lost, or that have reported their card gone.
    pub forgotten: BTreeSet<RoverId>,
    /// This rover and those in its reach, each with its group.
    pub in_reach: BTreeMap<RoverId, GroupId>,
}

/// How safe a stripe is. For a bundle, each figure is that of its weakest stripe.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Assessment {
    /// Counting every holder that isn't lost. This is what `survives` reports.
    pub certain: Safety,
    /// Counting also the silent holders that may yet come back.
    pub possible: Safety,
    /// Counting only the holders in reach.
    pub in_reach: Safety,
    /// Like `certain`, but counting lost groups instead of lost rovers.
    pub of_groups: Safety,
    /// How many losses it is meant to survive.
    pub target: u8,
    /// The code that the shards which count amount to.
    pub code: Option<Code>,
    /// The holders that don't count.
    pub lost: BTreeSet<RoverId>,
    /// For each rover and slot that count, in how many stripes they do.
    pub shards: BTreeMap<(RoverId, Slot), u32>,
}

impl StripeState {
    /// How safe it is.
    pub fn assess(&self, presence: &Presence) -> Assessment {
        let counted = self.without(&presence.lost);
        let (holders, group_now) = (&counted.holders, |it| presence.in_reach.get(&it).copied());
        Assessment {
            certain: holders.safety(),
            possible: self.holders.among(|rover| !presence.forgotten.contains(&rover)).safety(),
            in_reach: holders.among(|rover| group_now(rover).is_some()).safety(),
            of_groups: counted.group_safety(group_now),
            target: self.code.parity(),
            code: holders.code(),
            lost: self.groups.keys().filter(|it| presence.lost.contains(it)).copied().collect(),
            shards: holders.iter().map(|shard| (shard, 1)).collect(),
        }
    }
}

impl Assessment {
    /// Whether it is certain to survive as many losses as it is meant to.
    pub fn is_safe(&self) -> bool {
        self.certain >= Safety::surviving(self.target)
    }

    /// Takes in another stripe of the same bundle.
    pub(crate) fn add(&mut self, other: &Self) {
        (self.certain, self.code) = (self.certain, self.code).min((other.certain, other.code));
        self.possible = self.possible.min(other.possible);
        self.in_reach = self.in_reach.min(other.in_reach);
        self.of_groups = self.of_groups.min(other.of_groups);
        self.target = self.target.max(other.target);
        self.lost.extend(&other.lost);
        for (&shard, stripes) in &other.shards {
            *self.shards.entry(shard).or_default() += stripes;
        }
    }
}
