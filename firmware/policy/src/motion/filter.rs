//! Turns sensor readings into one estimate.

use super::Motion;
use super::kalman::Kalman;
use crate::geo::{EastNorth, LatLon};
use crate::readings::{Fix, ImuSample};
use crate::units::{Metres, MetresPerSec, Time};

/// Estimates a rover's [`Motion`] from its GPS fixes. Feed it readings in time order.
#[derive(Clone, Debug, Default)]
pub struct Filter(Option<Track>);

#[derive(Clone, Debug)]
struct Track {
    at: Time,
    place: LatLon,
    velocity: EastNorth,
    errors: Kalman<4>,
}

impl Track {
    fn advance(&mut self, to: Time) {
        let dt = (to - self.at).as_secs_f64();
        self.at = self.at.max(to);
        self.place = self.place.moved_by(self.velocity * dt);
        for axis in 0..2 {
            self.errors.couple(axis, axis + 2, dt);
            self.errors.disturb(&[(axis, dt / 2.0), (axis + 2, 1.0)], dt);
        }
    }
}

impl Filter {
    /// Takes in a GPS fix.
    pub fn on_fix(&mut self, at: Time, fix: &Fix) {
        let track = self.0.get_or_insert_with(|| Track {
            at,
            place: fix.place,
            velocity: EastNorth::default(),
            errors: Kalman::new([100.0, 100.0, 20.0, 20.0]),
        });
        track.advance(at);
        let miss = track.place.offset_to(fix.place);
        let sigma = fix.accuracy.map_or(2.5, |accuracy| accuracy.0);
        track.errors.observe(&[(0, 1.0)], miss.east, sigma * sigma);
        track.errors.observe(&[(1, 1.0)], miss.north, sigma * sigma);
        if let (Some(speed), Some(course)) = (fix.speed, fix.course) {
            let miss = EastNorth::from_course(speed.0, course) - track.velocity;
            track.errors.observe(&[(2, 1.0)], miss.east, 0.01);
            track.errors.observe(&[(3, 1.0)], miss.north, 0.01);
        }
        let [east, north, east_speed, north_speed] = track.errors.take_correction();
        track.place = track.place.moved_by(EastNorth { east, north });
        track.velocity = track.velocity + EastNorth { east: east_speed, north: north_speed };
    }

    /// Takes in an IMU sample, which so far only moves the estimate on in time.
    pub fn on_imu(&mut self, at: Time, _sample: &ImuSample) {
        if let Some(track) = &mut self.0 {
            track.advance(at);
        }
    }

    /// The estimate for `at`, or `None` before the first fix.
    pub fn estimate(&self, at: Time) -> Option<Motion> {
        let mut track = self.0.clone()?;
        track.advance(at);
        Some(Motion {
            place: track.place,
            velocity: track.velocity,
            place_sigma: Metres(track.errors.variance(0).sqrt()),
            velocity_sigma: MetresPerSec(track.errors.variance(2).sqrt()),
        })
    }
}
