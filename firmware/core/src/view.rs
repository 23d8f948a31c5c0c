//! What a rover knows of itself and the fleet, and the view of that which its policies get.

use caravan_policy::forecast::Forecast;
use caravan_policy::groups::GroupId;
use caravan_policy::units::{BytesPerSec, Time};
use serde::{Deserialize, Serialize};

use crate::gossip::Gossip;
use crate::groups::Groups;
use crate::neighbours::{Links, Neighbour, Neighbours};
use crate::{RoverId, Settings};

/// A rover with no more charge than this may stop at any moment.
const LAST_CHARGE: f64 = 0.08;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct RoverState {
    pub neighbours: Neighbours,
    pub links: Links,
    pub groups: Groups,
    pub gossip: Gossip,
    pub battery: Option<f64>,
    /// What its card has room for.
    pub card_room: u64,
    pub is_drained: bool,
}

impl RoverState {
    pub fn view<'a>(&'a self, now: Time, settings: &'a Settings) -> RoverView<'a> {
        let Self { neighbours, links, groups, gossip, .. } = self;
        RoverView {
            now,
            me: neighbours.hello().rover,
            battery: self.battery,
            room: self.room(),
            is_drained: self.is_drained,
            up_to_date: now >= neighbours.settled_at() && !gossip.is_pulling(),
            settings,
            neighbours,
            links,
            groups,
            foresight: None,
        }
    }

    /// A drained rover shows no room, so no policy anywhere gives it a shard.
    pub fn room(&self) -> u64 {
        if self.is_drained { 0 } else { self.card_room }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct RoverView<'a> {
    pub now: Time,
    pub me: RoverId,
    pub battery: Option<f64>,
    /// Its room for shards.
    pub room: u64,
    pub is_drained: bool,
    /// Whether it has had time to find its peers, and isn't copying their catalog.
    pub up_to_date: bool,
    pub settings: &'a Settings,
    pub neighbours: &'a Neighbours,
    pub links: &'a Links,
    pub groups: &'a Groups,
    pub foresight: Option<&'a dyn Foresight>,
}

impl RoverView<'_> {
    /// Whether `rover` is this one, or in reach.
    pub fn is_near(&self, rover: RoverId) -> bool {
        rover == self.me || self.peer(rover).is_some()
    }

    /// Whether `rover` is near, and its battery is running out.
    pub fn is_dying(&self, rover: RoverId) -> bool {
        let battery = if rover == self.me {
            self.battery
        } else {
            self.peer(rover).and_then(Neighbour::battery)
        };
        battery.is_some_and(|charge| charge <= LAST_CHARGE)
    }

    /// The group of a rover that is near.
    pub fn group_of(&self, rover: RoverId) -> Option<GroupId> {
        let own = (rover == self.me).then(|| self.groups.standing());
        own.or(self.peer(rover).map(Neighbour::standing)).map(|standing| standing.group)
    }

    /// What the link to `rover` is expected to deliver, allowing for the chance that it breaks.
    pub fn worth(&self, rover: RoverId) -> BytesPerSec {
        let describe = |peer| self.links.describe(self.settings, self.now, rover, peer).forecast;
        self.peer(rover).map(describe).map_or(BytesPerSec(0.0), Forecast::worth)
    }

    /// A rover that is in reach.
    pub fn peer(&self, rover: RoverId) -> Option<&Neighbour> {
        self.neighbours.get(rover).filter(|peer| peer.is_in_reach())
    }
}

/// Knows what links will really do. A simulator offers one to find the best that placement could do.
pub trait Foresight {
    /// The truth about sending `bytes` to `peer` now, in place of the forecast.
    fn forecast(&self, peer: RoverId, bytes: u64) -> Option<Forecast>;
}
