//! The estimates that an IMU adds to GPS, for as long as its samples keep coming.

use super::Motion;
use super::alignment::Alignment;
use super::average::{fuse, widen};
use super::imu::{GRAVITY, Step};
use super::inertial::InitialState;
use super::kinematic::{Kinematic, YawRate};
use super::receiver::Measurement;
use super::rest::{CREEP, GpsMotion, RestDetector, RestEvidence};
use crate::geo::EastNorth;
use crate::units::Time;

/// An accelerometer whose mean is further from gravity, as a share of it, is broken or being shaken
/// too hard to show which way is up.
const GRAVITY_TOLERANCE: f64 = 0.3;
/// The time constant, in seconds, with which the count of lost tracks decays.
const FAILURE_DECAY: f64 = 120.0;

#[derive(Clone, Debug)]
pub(super) struct Aided {
    steered: Kinematic,
    rest: RestDetector,
    /// `None` until the IMU has shown which way is up, and again whenever it loses track.
    alignment: Option<Alignment>,
    /// How often it has lately lost track. Each time counts against its next attempt.
    failures: f64,
}

impl Aided {
    /// Starts from what GPS alone has shown.
    pub fn new(unaided: &Kinematic) -> Self {
        Self {
            steered: unaided.clone(),
            rest: RestDetector::default(),
            alignment: None,
            failures: 0.0,
        }
    }

    /// The time of the last reading.
    pub fn at(&self) -> Time {
        self.steered.at()
    }

    /// Takes in a step, with what GPS says of the rover if its last fix is recent.
    pub fn on_step(&mut self, step: &Step, pace: Option<GpsMotion>) {
        self.rest.add_step(step);
        self.failures *= 1.0 - step.seconds / FAILURE_DECAY;
        let Some(alignment) = &mut self.alignment else {
            self.steered.steer(step.end, None);
            let felt = self.rest.mean_accel().filter(|_| pace.is_some());
            let gravity = felt.filter(|g| (g.length() / GRAVITY - 1.0).abs() < GRAVITY_TOLERANCE);
            self.alignment = gravity.map(|gravity| {
                let (motion, up) = (self.steered.motion(), gravity.normalize());
                Alignment::new(&InitialState {
                    at: step.end,
                    motion,
                    up,
                    yaw_bias: self.steered.bias(),
                })
            });
            return;
        };
        let (leader, gyro) = (alignment.leader(), self.rest.mean_gyro().unwrap_or(step.gyro()));
        let rate = step.gyro().dot(leader.up());
        let motion = alignment.motion(step.end);
        self.rest.judge(
            step,
            RestEvidence {
                pace: pace.unwrap_or(GpsMotion::Unknown),
                may_have_stopped: motion.velocity.length() < CREEP + 3.0 * motion.velocity_sigma.0,
                turning: !(leader.may_be_bias(gyro)
                    && self.steered.may_be_bias(YawRate(gyro.dot(leader.up())))),
            },
        );
        alignment.on_step(step, self.rest.is_resting());
        if self.rest.is_resting() {
            self.steered.rest(step.end, YawRate(rate));
        } else {
            self.steered.steer(step.end, Some(YawRate(rate)));
        }
    }

    pub fn observe(&mut self, at: Time, fix: &Measurement) {
        self.steered.observe(at, fix);
        if let Some(alignment) = &mut self.alignment {
            alignment.observe(at, fix);
        }
        if self.alignment.take_if(|alignment| alignment.is_lost()).is_some() {
            self.rest = RestDetector::default();
            self.steered.forget_bias();
            self.failures += 1.0;
        }
    }

    /// Improves on the `unaided` estimate for `at`, a time close to the last step's. An IMU that
    /// keeps disagreeing with GPS makes its filters unsure, and so counts for little.
    pub fn improve(&self, at: Time, unaided: Motion) -> Motion {
        let Some(alignment) = &self.alignment else { return unaided };
        let steered = fuse(unaided, self.steered.motion_at(at));
        let motion = fuse(steered, widen(alignment.motion(at), 1.0 + 4.0 * self.failures));
        if self.rest.is_resting() {
            Motion { velocity: EastNorth::default(), ..motion }
        } else {
            motion
        }
    }
}
