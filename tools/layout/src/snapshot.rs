//! The fleet at one moment: its rovers, the links between them, and every stripe.

use std::collections::{BTreeMap, BTreeSet};

use caravan_core::catalog::ActivePlan;
use caravan_core::{Holders, RoverId, Slot, StripeId, StripeState};
use caravan_policy::units::BytesPerSec;
use caravan_protocol::api::layout::{LayoutStatus, RoverRoom};

/// No link is taken to be slower than this, which keeps every cost finite.
const SLOWEST: BytesPerSec = BytesPerSec(1e3);

#[derive(Clone, Default)]
pub struct Snapshot {
    pub names: BTreeMap<RoverId, String>,
    /// The rovers that are running, and in some other's reach.
    pub present: BTreeMap<RoverId, RoverRoom>,
    /// Those in reach of the agent that was asked.
    pub near: BTreeSet<RoverId>,
    pub drained: BTreeSet<RoverId>,
    pub lost: BTreeSet<RoverId>,
    pub rates: BTreeMap<(RoverId, RoverId), BytesPerSec>,
    /// Without the shards of rovers that are lost.
    pub stripes: BTreeMap<StripeId, StripeState>,
    pub undertaking: ActivePlan,
}

#[derive(Debug, thiserror::Error)]
pub enum RoverNameError {
    #[error("no rover is called {0}; the fleet has {1}")]
    Unknown(String, String),
    #[error("several rovers are called {0}; name one by its id: {1}")]
    Shared(String, String),
}

impl Snapshot {
    /// The first of `statuses` is that of the agent that listed the stripes.
    pub fn new(statuses: Vec<LayoutStatus>, stripes: Vec<StripeState>) -> Self {
        let first = &statuses[0];
        let mut fleet = Self {
            drained: first.drained.clone(),
            undertaking: first.undertaking.clone(),
            ..Self::default()
        };
        for status in &statuses {
            fleet.names.extend(status.names.clone());
            fleet.present.insert(status.me.rover, status.me);
            for &(peer, _, rate) in &status.peers {
                fleet.present.entry(peer.rover).or_insert(peer);
                fleet.rates.insert((status.me.rover, peer.rover), rate);
                fleet.rates.entry((peer.rover, status.me.rover)).or_insert(rate);
            }
        }
        fleet.guess_links(&statuses.iter().map(|status| status.me.rover).collect());
        fleet.near = first.peers.iter().map(|peer| peer.0.rover).chain([first.me.rover]).collect();
        fleet.lost =
            first.lost.iter().copied().filter(|it| !fleet.present.contains_key(it)).collect();
        fleet.stripes = stripes.iter().map(|it| (it.id, it.without(&fleet.lost))).collect();
        fleet
    }

    pub fn name(&self, rover: RoverId) -> String {
        self.names.get(&rover).cloned().unwrap_or_else(|| rover.to_string())
    }

    pub fn list(&self, rovers: impl IntoIterator<Item = RoverId>) -> String {
        let names: BTreeSet<_> = rovers.into_iter().map(|rover| self.name(rover)).collect();
        Vec::from_iter(names).join(", ")
    }

    /// The rover with this name or id. Letter case matters only where it tells two apart, and a
    /// rover that is present goes before one whose name it has taken over.
    pub fn find(&self, text: &str) -> Result<RoverId, RoverNameError> {
        let text = caravan_cli::output::printable(text.trim());
        let is_meant = |rover: RoverId, name: &str| {
            name.to_lowercase() == text.to_lowercase() || rover.to_string() == text
        };
        let rank = |rover: &RoverId| (self.names[rover] != text, !self.is_present(*rover));
        let mut meant = Vec::from_iter(self.names.keys().copied());
        meant.retain(|&rover| is_meant(rover, &self.names[&rover]));
        let best = meant.iter().map(rank).min();
        meant.retain(|rover| Some(rank(rover)) == best);
        match meant[..] {
            [rover] => Ok(rover),
            [] => Err(RoverNameError::Unknown(text, self.list(self.names.keys().copied()))),
            _ => {
                let ids = Vec::from_iter(meant.iter().map(ToString::to_string));
                Err(RoverNameError::Shared(text, ids.join(", ")))
            }
        }
    }

    pub fn is_present(&self, rover: RoverId) -> bool {
        self.present.contains_key(&rover)
    }

    /// Whether `rover` can be given a shard, if it has room.
    pub fn is_open(&self, rover: RoverId) -> bool {
        self.why_closed(rover).is_none()
    }

    /// Why `rover` is not open, as the words that follow its name.
    pub fn why_closed(&self, rover: RoverId) -> Option<&'static str> {
        if !self.is_present(rover) {
            Some("is out of reach")
        } else if self.drained.contains(&rover) {
            Some("is drained; `caravan layout release` opens it")
        } else {
            None
        }
    }

    pub fn in_reach(&self, holders: &Holders) -> Holders {
        holders.among(|rover| self.is_present(rover))
    }

    /// The seconds that a byte takes from one rover to the other, if they have a link.
    pub fn cost(&self, from: RoverId, to: RoverId) -> Option<f64> {
        let rate = self.rates.get(&(from, to)).map(|rate| 1.0 / rate.0.max(SLOWEST.0));
        if from == to { Some(0.0) } else { rate }
    }

    /// The same, where a way through other rovers counts as two of the fleet's slowest link.
    pub fn distance(&self, from: RoverId, to: RoverId) -> f64 {
        self.cost(from, to).unwrap_or_else(|| 2.0 / self.slowest().0)
    }

    /// The rovers that are present, by how quickly they can send to `reader`.
    pub fn nearest_first(&self, reader: RoverId) -> Vec<RoverId> {
        let mut rovers =
            Vec::from_iter(self.present.keys().map(|&it| (self.distance(it, reader), it)));
        rovers.sort_by(|one, other| one.0.total_cmp(&other.0));
        rovers.into_iter().map(|(_, rover)| rover).collect()
    }

    /// The bytes of shards on each rover.
    pub fn used(&self) -> BTreeMap<RoverId, u64> {
        let mut used = BTreeMap::new();
        for stripe in self.stripes.values() {
            for (rover, slot) in stripe.holders.iter() {
                *used.entry(rover).or_default() += slot.len(stripe.len);
            }
        }
        used
    }

    /// How many stripes `rover` can't rebuild alone.
    pub fn lacked_by(&self, rover: RoverId) -> u64 {
        self.stripes.values().filter(|it| !suffices_alone(&it.holders, rover)).count() as u64
    }

    fn slowest(&self) -> BytesPerSec {
        let least = self.rates.values().map(|rate| rate.0).reduce(f64::min);
        BytesPerSec(least.unwrap_or(0.0).max(SLOWEST.0))
    }

    /// Two rovers that the laptop can't ask are taken to have a slow link. If they have none, the
    /// receiver takes the shard from another holder, or the plan is made again.
    fn guess_links(&mut self, answered: &BTreeSet<RoverId>) {
        let slowest = self.slowest();
        let silent =
            Vec::from_iter(self.present.keys().filter(|it| !answered.contains(it)).copied());
        for &from in &silent {
            for &to in silent.iter().filter(|&&to| to != from) {
                self.rates.insert((from, to), slowest);
            }
        }
    }
}

/// The room that a shard takes on a card, with its checksums and label.
pub fn footprint(stripe: &StripeState, slot: Slot) -> u64 {
    let len = slot.len(stripe.len);
    len + len / 1024 + 512
}

/// Whether `rover` has enough of `holders` to rebuild the stripe with no other.
pub fn suffices_alone(holders: &Holders, rover: RoverId) -> bool {
    holders.among(|holder| holder == rover).safety().is_readable()
}

/// The shards of `one` that `other` lacks.
pub fn except(one: &Holders, other: &Holders) -> Holders {
    one.iter().filter(|&(rover, slot)| !other.has(rover, slot)).collect()
}
