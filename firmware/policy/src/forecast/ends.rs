//! The geometry of a link, now and a little later.

use serde::{Deserialize, Serialize};

use crate::geo::EastNorth;
use crate::motion::Motion;
use crate::units::Metres;

/// An error in the velocity lasts about this many seconds, so a parked rover doesn't drift away.
const ERROR_SPAN: f64 = 30.0;

/// The two rovers of a link, as of one moment.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ends {
    /// This rover.
    pub own: Motion,
    /// The other.
    pub peer: Motion,
}

impl Ends {
    /// How far apart they are.
    pub fn distance(&self) -> Metres {
        Metres(self.own.place.offset_to(self.peer.place).length())
    }
}

/// The peer as seen from this rover, in metres and seconds. It makes no difference which of the
/// two is moving.
#[derive(Clone, Copy, Debug)]
pub(super) struct Relative {
    pub(super) offset: EastNorth,
    pub(super) velocity: EastNorth,
    pub(super) place_sigma: f64,
    pub(super) velocity_sigma: f64,
}

impl Relative {
    /// `None` without positions, or with numbers that no rover on Earth could report.
    pub(super) fn of(ends: Option<Ends>) -> Option<Self> {
        let Ends { own, peer } = ends?;
        let both = |east, north| EastNorth { east, north }.length();
        let relative = Self {
            offset: own.place.offset_to(peer.place),
            velocity: peer.velocity - own.velocity,
            place_sigma: both(own.place_sigma.0, peer.place_sigma.0),
            velocity_sigma: both(own.velocity_sigma.0, peer.velocity_sigma.0),
        };
        let metres = relative.distance() + relative.place_sigma;
        (metres + relative.speed() + relative.velocity_sigma < 1e8).then_some(relative)
    }

    pub(super) fn distance(&self) -> f64 {
        self.offset.length()
    }

    pub(super) fn speed(&self) -> f64 {
        self.velocity.length()
    }

    /// How fast the distance grows.
    pub(super) fn parting_speed(&self) -> f64 {
        let distance = self.distance();
        if distance > 0.0 { self.offset.dot(self.velocity) / distance } else { self.speed() }
    }

    /// The best guess for `seconds` later, if a velocity lasts for `steadiness` seconds on average.
    ///
    /// The two factors are rational fits to the mean and variance of a random walk whose velocity
    /// forgets itself at that rate.
    pub(super) fn after(&self, seconds: f64, steadiness: f64) -> Self {
        let turns = seconds / steadiness;
        let driven = seconds / (1.0 + turns * (0.5 + 0.5 * turns / (3.0 + turns)));
        let strayed = self.velocity.dot(self.velocity) * seconds * seconds * turns
            / (3.0 + turns * (2.25 + turns));
        let drift = self.velocity_sigma * seconds.min(ERROR_SPAN);
        Self {
            offset: self.offset + self.velocity * driven,
            place_sigma: (self.place_sigma * self.place_sigma + drift * drift + strayed).sqrt(),
            ..*self
        }
    }
}
