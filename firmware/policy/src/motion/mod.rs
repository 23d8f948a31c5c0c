//! Where a rover is and how it moves.
//!
//! [`Filter`] keeps up to three Kalman filters and gives most weight to the most certain:
//!
//! 1. `kinematic`, from GPS alone: the rover keeps its velocity.
//! 2. The same, with the velocity turned by the gyro.
//! 3. `inertial`, which integrates the whole IMU and so also follows braking and reversing, once
//!    `alignment` has found which way the board points and `mounting` which way the rover rolls.
//!
//! Readings reach them through `receiver` and `imu`, which set aside the faulty ones. `aided` holds
//! the last two filters, and tells them when `rest` finds the rover standing still.

mod aided;
mod alignment;
mod average;
mod filter;
mod imu;
mod inertial;
mod kalman;
mod kinematic;
mod mounting;
mod receiver;
mod rest;
#[cfg(test)]
mod simulated;
#[cfg(test)]
mod tests;

use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::filter::Filter;
use crate::geo::{EastNorth, LatLon};
use crate::units::{Metres, MetresPerSec};

/// A rover's estimated position and velocity at one moment.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Motion {
    /// Where it is.
    pub place: LatLon,
    /// In metres a second.
    pub velocity: EastNorth,
    /// The standard deviation of `place` along each axis.
    pub place_sigma: Metres,
    /// The standard deviation of `velocity` along each axis.
    pub velocity_sigma: MetresPerSec,
}

impl Motion {
    /// The estimate `span` later, if the rover keeps its velocity.
    pub fn after(self, span: Duration) -> Self {
        let seconds = span.as_secs_f64();
        Self {
            place: self.place.moved_by(self.velocity * seconds),
            place_sigma: Metres(libm::hypot(self.place_sigma.0, self.velocity_sigma.0 * seconds)),
            ..self
        }
    }
}
