//! The filter that needs only GPS: the rover keeps its speed, and turns as the gyro says.
//!
//! Turning the velocity, rather than keeping a heading, makes reversing and turning on the spot
//! need no special case.

use std::time::Duration;

use super::Motion;
use super::average::RunningMean;
use super::kalman::Kalman;
use super::receiver::{EAST, Measurement, NORTH, Position};
use super::rest::{RESTING_SPEED, RESTING_TURN, is_bias_error};
use crate::geo::{EastNorth, LatLon};
use crate::units::{Metres, MetresPerSec, Time};

// Where each error starts in the covariance. The first two have an east and a north part.
const PLACE: usize = 0;
const VELOCITY: usize = 2;
const BIAS: usize = 4;

/// In m/s, before any fix has shown a velocity.
const UNKNOWN_SPEED: f64 = 30.0;
/// In rad/s, before anything is learned; and how fast the bias wanders, in rad/s per √s.
const UNKNOWN_BIAS: f64 = 0.05;
const BIAS_WANDER: f64 = 1e-4;
/// In m²/s³. A rover may set off or swerve however long it has been steady.
const LEAST_AGILITY: f64 = 0.01;
/// A manoeuvre lasts some seconds, so in a gap its effect builds up faster than white noise would.
const MANOEUVRE_SECONDS: f64 = 4.0;
/// A miss of this many standard deviations is a manoeuvre, if it takes no more than this in m/s².
const MANOEUVRE_SIGMAS: f64 = 4.0;
const HARDEST_ACCELERATION: f64 = 10.0;
/// After this many seconds without a fix, the old velocity says less and less: it fades with the
/// same time constant, so that the estimate doesn't run off for ever.
const COASTING_SECONDS: f64 = 30.0;

/// The gyro's reading about the upward axis, in rad/s anticlockwise.
#[derive(Clone, Copy, Debug)]
pub(super) struct YawRate(pub f64);

#[derive(Clone, Debug)]
pub(super) struct Kinematic {
    at: Time,
    last_fix: Time,
    place: LatLon,
    velocity: EastNorth,
    gyro: Option<YawRate>,
    bias: f64,
    errors: Kalman<5>,
    /// How fast the velocity has lately strayed from this model, in m²/s³: along the track and across.
    along: RunningMean,
    across: RunningMean,
    /// The sum of the corrections not yet learned from, and the seconds that they span.
    unlearned: EastNorth,
    unlearned_seconds: f64,
    /// Whether the last fix was far from what this model expected.
    was_surprised: bool,
}

impl Kinematic {
    pub fn new(at: Time, place: LatLon) -> Self {
        let agility = RunningMean::new(0.5, 30.0);
        Self {
            at,
            last_fix: at,
            place,
            velocity: EastNorth::default(),
            gyro: None,
            bias: 0.0,
            errors: Kalman::new([0.0, 0.0, UNKNOWN_SPEED, UNKNOWN_SPEED, UNKNOWN_BIAS]),
            along: agility,
            across: agility,
            unlearned: EastNorth::default(),
            unlearned_seconds: 0.0,
            was_surprised: false,
        }
    }

    /// The time that [`Self::motion`] is for.
    pub fn at(&self) -> Time {
        self.at
    }

    pub fn since_fix(&self, at: Time) -> Duration {
        at - self.last_fix
    }

    /// The gyro's bias about the upward axis, in rad/s.
    pub fn bias(&self) -> f64 {
        self.bias
    }

    /// Whether the gyro's bias could be all that a `reading` shows.
    pub fn may_be_bias(&self, YawRate(reading): YawRate) -> bool {
        is_bias_error(reading - self.bias, self.errors.variance(BIAS))
    }

    pub fn forget_bias(&mut self) {
        self.bias = 0.0;
        self.errors.reset(BIAS, UNKNOWN_BIAS);
    }

    pub fn motion(&self) -> Motion {
        let sigma = |first| self.errors.level_variance(first).sqrt();
        Motion {
            place: self.place,
            velocity: self.velocity,
            place_sigma: Metres(sigma(PLACE)),
            velocity_sigma: MetresPerSec(sigma(VELOCITY)),
        }
    }

    pub fn motion_at(&self, at: Time) -> Motion {
        let mut later = self.clone();
        later.advance(at);
        later.motion()
    }

    /// Moves on to `to`, turning as the gyro last said. An earlier time changes nothing.
    pub fn advance(&mut self, to: Time) {
        let seconds = (to - self.at).as_secs_f64();
        if seconds == 0.0 {
            return;
        }
        self.at = to;
        let age = self.since_fix(to).as_secs_f64();
        let fading = (age - COASTING_SECONDS).clamp(0.0, seconds);
        let kept = libm::exp(-fading / COASTING_SECONDS);
        let reach = seconds - fading + COASTING_SECONDS * (1.0 - kept);
        let before = self.velocity;
        if let Some(YawRate(rate)) = self.gyro {
            self.turn((rate - self.bias) * seconds, seconds);
        }
        self.place = self.place.moved_by((before + self.velocity) * (reach / 2.0));

        let build_up = (2.0 * age - seconds).clamp(1.0, MANOEUVRE_SECONDS);
        for axis in 0..2 {
            self.errors.couple(PLACE + axis, VELOCITY + axis, seconds);
        }
        for (direction, agility) in self.track_axes().into_iter().zip([self.along, self.across]) {
            let variance = agility.get().max(LEAST_AGILITY) * build_up * seconds;
            let EastNorth { east, north } = direction;
            let moved = [(PLACE, east * seconds / 2.0), (PLACE + 1, north * seconds / 2.0)];
            self.errors
                .disturb(&[moved[0], moved[1], (VELOCITY, east), (VELOCITY + 1, north)], variance);
            self.errors.disturb(&moved, variance / 3.0);
        }
        self.velocity = self.velocity * kept;
    }

    /// Moves on to `to`, having turned as the `gyro` says.
    pub fn steer(&mut self, to: Time, gyro: Option<YawRate>) {
        self.gyro = gyro;
        self.advance(to);
    }

    fn turn(&mut self, angle: f64, seconds: f64) {
        let (sin, cos) = libm::sincos(angle);
        self.velocity = self.velocity * cos + left_of(self.velocity) * sin;
        // A rotation is three shears.
        let shear = -libm::tan(angle.clamp(-2.0, 2.0) / 2.0);
        self.errors.couple(VELOCITY, VELOCITY + 1, shear);
        self.errors.couple(VELOCITY + 1, VELOCITY, sin);
        self.errors.couple(VELOCITY, VELOCITY + 1, shear);
        let swing = left_of(self.velocity) * -seconds;
        self.errors.couple(VELOCITY, BIAS, swing.east);
        self.errors.couple(VELOCITY + 1, BIAS, swing.north);
        self.errors.add_noise(BIAS, BIAS_WANDER * BIAS_WANDER * seconds);
    }

    /// Carries on from a better estimate for the time `at`.
    pub fn adopt(&mut self, at: Time, motion: Motion) {
        (self.at, self.place, self.velocity) = (at, motion.place, motion.velocity);
        for axis in 0..2 {
            self.errors.reset(PLACE + axis, motion.place_sigma.0);
            self.errors.reset(VELOCITY + axis, motion.velocity_sigma.0);
        }
    }

    /// Moves on to `to` at rest, when all that the gyro reads is its bias.
    pub fn rest(&mut self, to: Time, YawRate(rate): YawRate) {
        let seconds = (to - self.at).as_secs_f64();
        self.at = self.at.max(to);
        self.gyro = None;
        self.velocity = EastNorth::default();
        for axis in 0..2 {
            self.errors.reset(VELOCITY + axis, RESTING_SPEED);
            // The receiver's wander has to be followed, or it would look like a jump in the end.
            self.errors.add_noise(PLACE + axis, 0.001 * seconds);
        }
        self.errors.add_noise(BIAS, BIAS_WANDER * BIAS_WANDER * seconds);
        self.errors.observe_or_reset(BIAS, rate - self.bias, RESTING_TURN * RESTING_TURN);
        self.correct();
    }

    /// Takes in a fix made at `at`.
    pub fn observe(&mut self, at: Time, fix: &Measurement) {
        self.advance(at);
        let seconds = self.since_fix(at).as_secs_f64();
        let knew_velocity = self.errors.variance(VELOCITY) < UNKNOWN_SPEED * UNKNOWN_SPEED / 4.0;
        let before = self.velocity;
        let variance = fix.position_variance;
        self.allow_for_manoeuvre(fix, seconds.min(MANOEUVRE_SECONDS));
        match fix.position {
            Position::Plausible(place) => {
                let miss = self.place.offset_to(place);
                for (index, miss) in [(PLACE, miss.east), (PLACE + 1, miss.north)] {
                    self.errors.add_noise(index, fix.stray_variance);
                    self.errors.observe(&[(index, 1.0)], miss, variance);
                }
            }
            Position::Moved(place) => {
                self.place = place;
                for axis in 0..2 {
                    self.errors.reset(PLACE + axis, variance.sqrt());
                    self.errors.reset(VELOCITY + axis, UNKNOWN_SPEED);
                }
            }
            Position::Suspect => {}
        }
        for part in fix.velocity.iter().flatten() {
            let terms = [(VELOCITY, part.direction.east), (VELOCITY + 1, part.direction.north)];
            self.errors.observe(&terms, part.speed - part.direction.dot(before), part.variance);
        }
        self.correct();
        self.last_fix = self.last_fix.max(at);

        if knew_velocity && matches!(fix.position, Position::Plausible(_)) {
            self.learn_agility(self.velocity - before, seconds);
        }
    }

    /// In a filter that is in balance, corrections are as large as the disturbances were. Those of
    /// a fast receiver are summed to about a second's worth, or it would hide how they add up.
    fn learn_agility(&mut self, correction: EastNorth, seconds: f64) {
        self.unlearned = self.unlearned + correction;
        self.unlearned_seconds += seconds;
        if self.unlearned_seconds > 0.9 {
            let sum = std::mem::take(&mut self.unlearned);
            let seconds = std::mem::take(&mut self.unlearned_seconds);
            let exposure = seconds * seconds.min(MANOEUVRE_SECONDS);
            let [ahead, left] = self.track_axes().map(|axis| sum.dot(axis));
            self.along.add(ahead * ahead / exposure);
            self.across.add(left * left / exposure);
        }
    }

    /// A rover that has long been steady may still set off or swerve at once. Where `fix` shows
    /// that, this makes room for it, so that it isn't held off as an outlier.
    fn allow_for_manoeuvre(&mut self, fix: &Measurement, seconds: f64) {
        let (miss, noise) = match (fix.velocity, fix.position) {
            ([Some(first), Some(second)], _) if first.variance < 1.0 => {
                let velocity = first.direction * first.speed + second.direction * second.speed;
                (velocity - self.velocity, first.variance + self.errors.level_variance(VELOCITY))
            }
            (_, Position::Plausible(place)) if seconds > 0.0 => {
                let noise = fix.position_variance + self.errors.level_variance(PLACE);
                let seconds = seconds.max(1.0);
                (self.place.offset_to(place) * (1.0 / seconds), noise / (seconds * seconds))
            }
            _ => return,
        };
        let surprising = miss.dot(miss) > MANOEUVRE_SIGMAS * MANOEUVRE_SIGMAS * noise;
        // An impossible change is a garbled fix, unless the next one repeats it.
        let possible = miss.length() < HARDEST_ACCELERATION * seconds || self.was_surprised;
        if surprising && possible {
            for axis in 0..2 {
                self.errors.disturb(
                    &[(PLACE + axis, seconds / 2.0), (VELOCITY + axis, 1.0)],
                    miss.dot(miss),
                );
                self.errors.add_noise(PLACE + axis, miss.dot(miss) * seconds * seconds / 12.0);
            }
        }
        self.was_surprised = surprising;
    }

    fn correct(&mut self) {
        let [east, north, east_speed, north_speed, bias] = self.errors.take_correction();
        self.place = self.place.moved_by(EastNorth { east, north });
        self.velocity = self.velocity + EastNorth { east: east_speed, north: north_speed };
        self.bias += bias;
    }

    /// Unit vectors along the track and to its left.
    fn track_axes(&self) -> [EastNorth; 2] {
        let speed = self.velocity.length();
        if speed < 1e-6 {
            return [EAST, NORTH];
        }
        let ahead = self.velocity * (1.0 / speed);
        [ahead, left_of(ahead)]
    }
}

fn left_of(vector: EastNorth) -> EastNorth {
    EastNorth { east: -vector.north, north: vector.east }
}
