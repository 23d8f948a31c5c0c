//! Pins: how a policy asks the mover to have a stripe's shards on certain rovers.
//!
//! A pin states a result and not the steps to it, and it is a fact in the catalog. So the mover
//! goes on with it after any restart, and trimming keeps what it would otherwise call surplus.

use serde::{Deserialize, Serialize};

use crate::{Holders, RoverId, Safety, Slot};

/// Where a stripe's shards should be.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pin {
    /// Who asks.
    pub purpose: Purpose,
    /// The shards to make and keep.
    pub shards: Holders,
    /// Other shards go once those that are pinned and held are this safe by themselves. Until
    /// then the stripe keeps a full set, and is repaired, like any other.
    pub floor: Safety,
    /// How much of that must be promised, if less: a plan that works round a holder that is away
    /// can ask for no more than the rovers in reach had.
    pub promised: Option<Safety>,
    /// Who should send which shard. A receiver without a route uses its best link.
    pub routes: Vec<Route>,
    /// The most bytes a second that each copy may take.
    pub cap: Option<u64>,
}

/// The policies that pin, from the least pressing to the most. Placement and repair go before all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Purpose {
    /// Evening out the load, or returning to the layout that a stripe had before a repair.
    Balance,
    /// A shared file's replicas.
    Replicas,
    /// An operator's plan.
    Plan,
}

/// The way that one copy should take.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Route {
    /// The shard.
    pub slot: Slot,
    /// Its sender.
    pub from: RoverId,
    /// Its receiver.
    pub to: RoverId,
}

impl Pin {
    /// A pin with no routes and no cap.
    pub fn new(purpose: Purpose, shards: Holders, floor: Safety) -> Self {
        Self { purpose, shards, floor, promised: None, routes: Vec::new(), cap: None }
    }

    /// Whether it only returns a stripe to an earlier layout. A move for balance has a route.
    pub(crate) fn restores(&self) -> bool {
        self.purpose == Purpose::Balance && self.routes.is_empty()
    }

    /// One pin that keeps what all of a stripe's pins keep, under the most pressing purpose.
    ///
    /// Balancing only moves a full set about, so its pin is void beside any other.
    pub(crate) fn combine(pins: impl IntoIterator<Item = Self>) -> Option<Self> {
        pins.into_iter().reduce(|one, other| {
            let (mut first, second) =
                if one.purpose >= other.purpose { (one, other) } else { (other, one) };
            if second.purpose != Purpose::Balance {
                second.shards.iter().for_each(|(rover, slot)| first.shards.insert(rover, slot));
            }
            first
        })
    }
}
