//! What one rover senses: a noisy GPS behind the production filter, and a battery.

use std::time::Duration;

use caravan_policy::geo::{EastNorth, LatLon};
use caravan_policy::motion::{Filter, Motion};
use caravan_policy::readings::Fix;
use caravan_policy::units::{Metres, MetresPerSec, Time};

use super::noise::Noise;
use super::paths::Trajectories;

/// Any place would do: rovers only look at where they are from each other.
const ORIGIN: LatLon = LatLon { lat: 0.0, lon: 0.0 };
/// A receiver's error wanders over about this many seconds, with this share of jitter on top.
const WANDER_SECONDS: f64 = 30.0;
const JITTER: f64 = 0.2;
/// The error of its velocity in metres a second, for each metre of error in its place.
const VELOCITY_ERROR: f64 = 0.05;

const IDLE_WATTS: f64 = 4.0;
const DRIVING_JOULES_PER_METRE: f64 = 8.0;
const RADIO_WATTS: f64 = 1.5;

/// A receiver that gives a fix on every whole second.
pub(super) struct SimGps {
    filter: Filter,
    next_fix: u64,
    /// The standard deviation along each axis.
    error: Metres,
    noise: Noise,
}

impl SimGps {
    pub fn new(error: Metres, noise: Noise) -> Self {
        Self { filter: Filter::default(), next_fix: 0, error, noise }
    }

    pub fn estimate(&mut self, now: Time, paths: &Trajectories, rover: usize) -> Option<Motion> {
        while let at = Time::ZERO + Duration::from_secs(self.next_fix)
            && at <= now
        {
            if let Some(fix) = self.fix(self.next_fix, ORIGIN, paths, rover) {
                self.filter.on_fix(at, &fix);
            }
            self.next_fix += 1;
        }
        self.filter.estimate(now)
    }

    /// What the receiver says at this second, with the field's corner at `origin`.
    pub fn fix(
        &self,
        second: u64,
        origin: LatLon,
        paths: &Trajectories,
        rover: usize,
    ) -> Option<Fix> {
        let time = second as f64;
        let place = paths.pose(time, rover)?.place;
        // The velocity is that of the last second, so a fix reveals nothing about the next.
        let before = paths.pose((time - 1.0).max(0.0), rover).map_or(place, |pose| pose.place);
        let error = |source: u64, draw: &dyn Fn(Noise) -> f64| {
            let axis = |axis| self.error.0 * draw(self.noise.at(source).at(axis));
            EastNorth { east: axis(0), north: axis(1) }
        };
        let fresh = |noise: Noise| noise.at(second).normal();
        let wander = error(0, &|noise| noise.wave(time / WANDER_SECONDS));
        let velocity = place - before + error(1, &fresh) * VELOCITY_ERROR;
        Some(Fix {
            place: origin.moved_by(place + wander + error(2, &fresh) * JITTER),
            speed: Some(MetresPerSec(velocity.length())),
            course: Some(velocity.course()),
            accuracy: None,
        })
    }
}

/// A pack that feeds the computer, the wheels and the radio. All three amounts are in joules.
pub(super) struct SimBattery {
    full: f64,
    at_start: f64,
    spent_on_shards: f64,
}

impl SimBattery {
    pub fn new(watt_hours: f64, charge: f64) -> Self {
        let full = watt_hours * 3600.0;
        Self { full, at_start: full * charge, spent_on_shards: 0.0 }
    }

    /// From 0 to 1, after running for `seconds` and driving for `metres`.
    pub fn charge(&self, seconds: f64, metres: f64) -> f64 {
        let spent = IDLE_WATTS * seconds + DRIVING_JOULES_PER_METRE * metres + self.spent_on_shards;
        ((self.at_start - spent) / self.full).max(0.0)
    }

    pub fn on_airtime(&mut self, airtime: Duration) {
        self.spent_on_shards += RADIO_WATTS * airtime.as_secs_f64();
    }

    /// The share of its starting charge that went on shards.
    pub fn share_spent_on_shards(&self) -> f64 {
        self.spent_on_shards / self.at_start
    }
}
