//! What the sensors report, in SI units and free of any device's format.

use serde::{Deserialize, Serialize};

use crate::geo::LatLon;
use crate::units::{Metres, MetresPerSec};

/// One epoch of a GPS receiver that has a lock.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fix {
    /// Where the receiver is.
    pub place: LatLon,
    /// Speed over ground.
    pub speed: Option<MetresPerSec>,
    /// Direction of travel, in degrees clockwise from north.
    pub course: Option<f64>,
    /// The standard deviation of `place`, where the receiver gives or implies one.
    pub accuracy: Option<Metres>,
}

/// One IMU sample, in the sensor's own axes, however the board is mounted.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ImuSample {
    /// Specific force in m/s²: about 9.81 along the upward axis at rest.
    pub accel: [f64; 3],
    /// Rate of turn in rad/s.
    pub gyro: [f64; 3],
}

/// The state of the rover's battery.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Battery {
    /// From 0 (empty) to 1 (full).
    pub charge: f64,
    /// The pack's voltage, where it is measured.
    pub volts: Option<f64>,
}
