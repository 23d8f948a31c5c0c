//! The filter that integrates the whole IMU: a strapdown navigator with an error-state covariance.
//!
//! World axes are east, north and up. The Earth's turning is far below a cheap gyro's noise.

use glam::{DMat3, DQuat, DVec3};

use super::Motion;
use super::imu::{GRAVITY, Step};
use super::kalman::{Innovation, Kalman};
use super::mounting::Mounting;
use super::receiver::{EAST, Measurement, NORTH, Position};
use super::rest::{RESTING_SPEED, RESTING_TURN, is_bias_error};
use crate::geo::{EastNorth, LatLon};
use crate::units::{Metres, MetresPerSec, Time};

/// Where each error starts in the covariance.
pub(super) mod error {
    /// East and north.
    pub const PLACE: usize = 0;
    /// In world axes.
    pub const VELOCITY: usize = 2;
    /// A small rotation about the world's axes.
    pub const ATTITUDE: usize = 5;
    /// In the board's axes.
    pub const GYRO_BIAS: usize = 8;
    /// In the board's axes.
    pub const ACCEL_BIAS: usize = 11;
    pub const GYRO_SCALE: usize = 14;
    pub const LAG: usize = 15;
    /// The board's pitch and yaw on the rover, and its distance ahead of the axle.
    pub const MOUNTING: usize = 16;
    pub const COUNT: usize = 19;
}
use error::{ACCEL_BIAS, ATTITUDE, GYRO_BIAS, GYRO_SCALE, LAG, PLACE, VELOCITY};

pub(super) type ErrorState = Kalman<{ error::COUNT }>;

/// How errors grow even on a smooth ride: the first, how many, and their own unit per √s.
const WANDER: [(usize, usize, f64); 6] = [
    (PLACE, 2, 0.03),
    (VELOCITY, 3, 0.03),
    (ATTITUDE, 3, 7e-4),
    (GYRO_BIAS, 3, 1e-4),
    (ACCEL_BIAS, 3, 2e-3),
    (LAG, 1, 2e-3),
];
/// The share of the samples' jitter that is noise. The rest is vibration, which sums to zero.
const NOISY_SHARE: f64 = 0.6;
/// Rise over run.
const USUAL_SLOPE: f64 = 0.2;

/// What is known as a navigator starts.
#[derive(Clone, Copy, Debug)]
pub(super) struct InitialState {
    pub at: Time,
    pub motion: Motion,
    /// In the board's axes.
    pub up: DVec3,
    /// The gyro's bias about `up`.
    pub yaw_bias: f64,
}

#[derive(Clone, Debug)]
pub(super) struct Inertial {
    at: Time,
    place: LatLon,
    velocity: DVec3,
    /// Smoothed over a few steps.
    acceleration: DVec3,
    /// From the board's axes to the world's.
    attitude: DQuat,
    gyro_bias: DVec3,
    accel_bias: DVec3,
    /// What the gyro's rate about the vertical must be multiplied by.
    gyro_scale: f64,
    /// How many seconds old a fix is at the time that it is stamped with.
    lag: f64,
    mounting: Option<Mounting>,
    errors: ErrorState,
}

impl Inertial {
    /// A navigator that takes the board to be turned by `heading` ± `heading_sigma` radians.
    pub fn new(start: &InitialState, heading: f64, heading_sigma: f64) -> Self {
        let Motion { place, velocity, place_sigma, velocity_sigma } = start.motion;
        let mut sigmas = [0.0; error::COUNT];
        sigmas[PLACE..][..2].fill(place_sigma.0);
        sigmas[VELOCITY..][..3].fill(velocity_sigma.0 + 0.3);
        sigmas[ATTITUDE..][..3].copy_from_slice(&[0.2, 0.2, heading_sigma]);
        // What an MPU-6050 may have out of the box, and a receiver on a slow serial line.
        sigmas[GYRO_BIAS..][..3].fill(0.1);
        sigmas[ACCEL_BIAS..][..3].fill(0.4);
        sigmas[GYRO_SCALE] = 0.02;
        sigmas[LAG] = 0.2;
        Self {
            at: start.at,
            place,
            velocity: DVec3::new(velocity.east, velocity.north, 0.0),
            acceleration: DVec3::ZERO,
            attitude: DQuat::from_rotation_z(heading)
                * DQuat::from_rotation_arc(start.up, DVec3::Z),
            gyro_bias: start.up * start.yaw_bias,
            accel_bias: DVec3::ZERO,
            gyro_scale: 1.0,
            lag: 0.0,
            mounting: None,
            errors: Kalman::new(sigmas),
        }
    }

    /// In the board's axes.
    pub fn up(&self) -> DVec3 {
        self.attitude.inverse() * DVec3::Z
    }

    /// Whether the gyro's bias could be all that a `reading` shows.
    pub fn may_be_bias(&self, reading: DVec3) -> bool {
        let excess = reading - self.gyro_bias;
        (0..3).all(|axis| is_bias_error(excess[axis], self.errors.variance(GYRO_BIAS + axis)))
    }

    /// The angle between this navigator's attitude and `other`'s.
    pub fn angle_to(&self, other: &Self) -> f64 {
        self.attitude.angle_between(other.attitude)
    }

    /// The motion that a fix stamped `at` should show, for a time close to the last step's.
    pub fn motion(&self, at: Time) -> Motion {
        let ahead = self.lead(at);
        let sigma = |first| self.errors.level_variance(first).sqrt();
        let velocity = self.velocity + self.acceleration * ahead;
        Motion {
            place: self.place.moved_by(level(self.velocity + velocity) * (ahead / 2.0)),
            velocity: level(velocity),
            place_sigma: Metres(sigma(PLACE)),
            velocity_sigma: MetresPerSec(sigma(VELOCITY)),
        }
    }

    /// Seconds from the last step to the moment that a fix stamped `at` describes.
    fn lead(&self, at: Time) -> f64 {
        (at - self.at).as_secs_f64() - (self.at - at).as_secs_f64() - self.lag
    }

    pub fn on_step(&mut self, step: &Step, resting: bool) {
        let seconds = step.seconds;
        let axes = DMat3::from_quat(self.attitude);
        // The step was summed with the raw gyro, whose bias turned the push by half a step's worth.
        let unturn = DQuat::from_scaled_axis(self.gyro_bias * (-seconds / 2.0));
        let push = axes * (unturn * step.push - self.accel_bias * seconds);
        let rate = axes * (step.gyro() - self.gyro_bias);
        let gained = push - DVec3::Z * (GRAVITY * seconds);

        self.at = step.end;
        self.place = self.place.moved_by(level(self.velocity + gained / 2.0) * seconds);
        self.velocity += gained;
        self.acceleration = self.acceleration.lerp(gained / seconds, 0.5);
        let turn = rate * DVec3::new(1.0, 1.0, self.gyro_scale) * seconds;
        self.attitude = (DQuat::from_scaled_axis(turn) * self.attitude).normalize();

        // At rest the sideways push is only noise, which must not pass for news of the heading.
        self.spread_errors(step, axes, if resting { DVec3::Z * push.z } else { push }, rate.z);
        if resting {
            self.observe_rest(step);
        } else {
            self.observe_rolling(rate.z, seconds);
        }
        self.correct();
    }

    fn spread_errors(&mut self, step: &Step, axes: DMat3, push: DVec3, yaw_rate: f64) {
        let (errors, seconds) = (&mut self.errors, step.seconds);
        for axis in 0..2 {
            errors.couple(PLACE + axis, VELOCITY + axis, seconds);
        }
        for from in 0..3 {
            let tipped = DVec3::AXES[from].cross(push);
            for to in 0..3 {
                errors.couple(VELOCITY + to, ATTITUDE + from, tipped[to]);
                errors.couple(VELOCITY + to, ACCEL_BIAS + from, -axes.col(from)[to] * seconds);
            }
        }
        for from in 0..3 {
            for to in 0..3 {
                errors.couple(ATTITUDE + to, GYRO_BIAS + from, -axes.col(from)[to] * seconds);
            }
        }
        errors.couple(ATTITUDE + 2, GYRO_SCALE, yaw_rate * seconds);

        let in_world = |jitter: DMat3| axes * jitter * axes.transpose() * NOISY_SHARE;
        errors.add_correlated_noise(VELOCITY, in_world(step.push_jitter));
        errors.add_correlated_noise(ATTITUDE, in_world(step.turn_jitter));
        for (first, count, wander) in WANDER {
            for index in first..first + count {
                errors.add_noise(index, wander * wander * seconds);
            }
        }
    }

    fn observe_rest(&mut self, step: &Step) {
        let excess = step.gyro() - self.gyro_bias;
        for axis in 0..3 {
            self.errors.observe(
                &[(VELOCITY + axis, 1.0)],
                -self.velocity[axis],
                RESTING_SPEED * RESTING_SPEED,
            );
            let jitter = step.turn_jitter.col(axis)[axis] / (step.seconds * step.seconds);
            self.errors.observe_or_reset(
                GYRO_BIAS + axis,
                excess[axis],
                jitter + RESTING_TURN * RESTING_TURN,
            );
        }
    }

    fn observe_rolling(&mut self, yaw_rate: f64, seconds: f64) {
        // Fixes have no height, so this alone keeps the climb rate from running away.
        let speed = level(self.velocity).length();
        let climb = 0.5 + USUAL_SLOPE * speed;
        self.errors.observe(&[(VELOCITY + 2, 1.0)], -self.velocity.z, climb * climb / seconds);
        let velocity_sigma = self.motion(self.at).velocity_sigma.0;
        match &mut self.mounting {
            Some(mounting) => {
                mounting.observe(&mut self.errors, self.attitude, self.velocity, yaw_rate, seconds)
            }
            None if speed > 0.1 + 3.0 * velocity_sigma => {
                self.mounting = Some(Mounting::new(&mut self.errors, self.attitude, self.velocity));
            }
            None => {}
        }
    }

    /// Takes in a fix stamped `at`, and returns how far off each of its parts was.
    pub fn observe(&mut self, at: Time, fix: &Measurement) -> Vec<Innovation> {
        let (expected, ahead) = (self.motion(at), self.lead(at));
        let mut innovations = Vec::new();
        let acceleration = level(self.acceleration);
        for part in fix.velocity.iter().flatten() {
            let direction = part.direction;
            let terms = [
                (VELOCITY, direction.east),
                (VELOCITY + 1, direction.north),
                (LAG, -direction.dot(acceleration)),
            ];
            let miss = part.speed - direction.dot(expected.velocity);
            // The acceleration that bridges the lag is itself only roughly known.
            let blur = 0.3 * ahead * acceleration.length();
            innovations.push(self.errors.observe(&terms, miss, part.variance + blur * blur));
        }
        for (axis, direction) in [EAST, NORTH].into_iter().enumerate() {
            match fix.position {
                Position::Plausible(place) => {
                    let terms = [
                        (PLACE + axis, 1.0),
                        (VELOCITY + axis, ahead),
                        (LAG, -direction.dot(expected.velocity)),
                    ];
                    let miss = direction.dot(expected.place.offset_to(place));
                    self.errors.add_noise(PLACE + axis, fix.stray_variance);
                    innovations.push(self.errors.observe(&terms, miss, fix.position_variance));
                }
                Position::Moved(place) => {
                    self.place = place.moved_by(expected.velocity * -ahead);
                    self.errors.reset(PLACE + axis, 1.0 + fix.position_variance.sqrt());
                }
                Position::Suspect => {}
            }
        }
        self.correct();
        innovations
    }

    fn correct(&mut self) {
        let correction = self.errors.take_correction();
        let vector = |first: usize| DVec3::from_slice(&correction[first..]);
        self.place = self.place.moved_by(level(vector(PLACE)));
        self.velocity += vector(VELOCITY);
        self.attitude = DQuat::from_scaled_axis(vector(ATTITUDE)) * self.attitude;
        self.gyro_bias += vector(GYRO_BIAS);
        self.accel_bias += vector(ACCEL_BIAS);
        self.gyro_scale = (self.gyro_scale + correction[GYRO_SCALE]).clamp(0.8, 1.2);
        self.lag = (self.lag + correction[LAG]).clamp(-1.0, 1.0);
        if let Some(mounting) = &mut self.mounting {
            mounting.correct(vector(error::MOUNTING));
        }
    }
}

/// The horizontal part of a vector in world axes.
pub(super) fn level(vector: DVec3) -> EastNorth {
    EastNorth { east: vector.x, north: vector.y }
}
