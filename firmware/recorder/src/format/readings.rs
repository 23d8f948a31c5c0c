//! The messages that hold positions and the sensors' readings.

use std::time::Duration;

use caravan_core::RoverId;
use caravan_policy::geo::{EastNorth, LatLon};
use caravan_policy::units::Metres;

use super::schema::message;

message! {
    /// A position, in the shape that Foxglove draws on its map.
    "foxglove.LocationFix" LocationFix {
        /// The same as the message's log time.
        timestamp: Timestamp,
        /// The id of the rover that is there.
        frame_id: String,
        /// Degrees north.
        latitude: f64,
        /// Degrees east.
        longitude: f64,
        /// Always 0: Caravan follows no heights.
        altitude: f32,
        /// In square metres: east, north and up, row by row.
        position_covariance: [f32; 9],
        /// 1 where the covariance is an estimate, and 0 where it is unknown.
        position_covariance_type: u32,
        /// In metres a second.
        velocity: Option<Vector3>,
    }

    /// A time since 1970.
    "time" Timestamp {
        /// Whole seconds.
        sec: u64,
        /// And nanoseconds.
        nsec: u32,
    }

    /// A vector over the ground.
    "foxglove.Vector3" Vector3 {
        /// East.
        x: f32,
        /// North.
        y: f32,
        /// Up.
        z: f32,
    }

    /// A sample of the IMU, in the sensor's own axes.
    "caravan.Imu" Imu {
        /// Specific force in m/s².
        accel: [f32; 3],
        /// Rate of turn in rad/s.
        gyro: [f32; 3],
    }

    /// The state of the battery.
    "caravan.Battery" Battery {
        /// From 0 to 1.
        charge: f64,
        /// The pack's voltage.
        volts: Option<f64>,
    }

    /// How a sensor is doing.
    "caravan.Health" Health {
        /// gps, imu or battery.
        sensor: String,
        /// Whether readings are arriving.
        working: bool,
        /// What `caravan status` says of it.
        detail: String,
    }
}

impl LocationFix {
    pub(crate) fn new(
        since_1970: Duration,
        rover: RoverId,
        place: LatLon,
        sigma: Option<Metres>,
        velocity: Option<EastNorth>,
    ) -> Self {
        let variance = sigma.map_or(0.0, |sigma| (sigma.0.powi(2) as f32).min(f32::MAX));
        Self {
            timestamp: Timestamp { sec: since_1970.as_secs(), nsec: since_1970.subsec_nanos() },
            frame_id: rover.to_string(),
            latitude: place.lat,
            longitude: place.lon,
            altitude: 0.0,
            position_covariance: [variance, 0.0, 0.0, 0.0, variance, 0.0, 0.0, 0.0, 0.0],
            position_covariance_type: sigma.is_some().into(),
            velocity: velocity.map(|it| Vector3 { x: it.east as f32, y: it.north as f32, z: 0.0 }),
        }
    }
}
