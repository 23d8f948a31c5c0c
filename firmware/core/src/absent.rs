//! Tells a holder that is away from one that is lost.
//!
//! Rovers drive off and come back all day, and rebuilding their shards each time would waste the
//! air. So a holder counts until its grace period is over, unless the stripe can't afford to wait.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::{Purpose, RoverId, StripeState};

/// The holders that one rover has doubts about.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Absent {
    /// Silent for the whole grace period, or declared lost.
    pub lost: BTreeSet<RoverId>,
    /// Silent for a tenth of it, or about to run out of battery.
    pub doubtful: BTreeSet<RoverId>,
}

impl Absent {
    /// The holders of `stripe` to do without: the lost, and the doubtful too if one more loss
    /// besides them would destroy it.
    pub(crate) fn written_off(&self, stripe: &StripeState) -> BTreeSet<RoverId> {
        let is_absent = |rover| self.lost.contains(&rover) || self.doubtful.contains(&rover);
        let is_critical = stripe.holders.among(|rover| !is_absent(rover)).safety().survives() == 0;
        let holders = stripe.holders.iter().map(|(rover, _)| rover);
        let is_written_off =
            |&rover: &_| self.lost.contains(&rover) || is_critical && is_absent(rover);
        // A pin for balance is void without any one of its rovers, even one that has no shard yet.
        let pin = stripe.pin.iter().filter(|pin| pin.purpose == Purpose::Balance);
        let pinned = pin.flat_map(|pin| pin.shards.iter()).map(|(rover, _)| rover);
        holders.filter(is_written_off).chain(pinned.filter(|it| self.lost.contains(it))).collect()
    }
}
