//! What the mover sees of the rest of the rover.

use caravan_policy::forecast::Forecast;
use caravan_policy::groups::GroupId;
use caravan_policy::units::Time;

use crate::groups::Groups;
use crate::neighbours::{Links, Neighbour, Neighbours};
use crate::{RoverId, Settings};

/// A rover with no more charge than this may stop at any moment.
const LAST_CHARGE: f64 = 0.08;

#[derive(Clone, Copy)]
pub(crate) struct Scene<'a> {
    pub now: Time,
    pub me: RoverId,
    pub battery: Option<f64>,
    /// Whether it has had time to find its peers, and isn't copying their catalog.
    pub up_to_date: bool,
    pub settings: &'a Settings,
    pub neighbours: &'a Neighbours,
    pub links: &'a Links,
    pub groups: &'a Groups,
    pub foresight: Option<&'a dyn Foresight>,
}

impl Scene<'_> {
    /// Whether `rover` is this one, or in reach.
    pub(super) fn is_near(&self, rover: RoverId) -> bool {
        rover == self.me || self.peer(rover).is_some()
    }

    /// Whether `rover` is near, and its battery is running out.
    pub(super) fn is_dying(&self, rover: RoverId) -> bool {
        let battery = if rover == self.me {
            self.battery
        } else {
            self.peer(rover).and_then(Neighbour::battery)
        };
        battery.is_some_and(|charge| charge <= LAST_CHARGE)
    }

    /// The group of a rover that is near.
    pub(super) fn group_of(&self, rover: RoverId) -> Option<GroupId> {
        let own = (rover == self.me).then(|| self.groups.standing());
        own.or(self.peer(rover).map(Neighbour::standing)).map(|standing| standing.group)
    }

    fn peer(&self, rover: RoverId) -> Option<&Neighbour> {
        self.neighbours.get(rover).filter(|peer| peer.is_in_reach())
    }
}

/// Knows what links will really do. A simulator offers one to find the best that placement could do.
pub trait Foresight {
    /// The truth about sending `bytes` to `peer` now, in place of the forecast.
    fn forecast(&self, peer: RoverId, bytes: u64) -> Option<Forecast>;
}
