//! Tells from the IMU when the rover stands still.
//!
//! A smooth ride at a steady speed feels just like rest, so calm alone proves nothing. Rest begins
//! when GPS agrees, or when this rover is known to shake far more whenever it moves. It then lasts
//! until the IMU feels a change or GPS objects.

use std::collections::VecDeque;

use glam::DVec3;

use super::Motion;
use super::average::RunningMean;
use super::imu::Step;

/// In m/s. No greater speed is put down to GPS noise.
pub(super) const CREEP: f64 = 0.25;
/// How much a rover at rest still rocks, in m/s and in rad/s.
pub(super) const RESTING_SPEED: f64 = 0.03;
pub(super) const RESTING_TURN: f64 = 0.005;
/// How many steps are judged together.
const WINDOW: usize = 8;
/// The most that a rover at rest shakes, engine included, in m/s² and in rad/s.
const CALM_ACCEL: f64 = 0.25;
const CALM_GYRO: f64 = 0.04;
/// The smallest changes that end a rest, in the same units.
const NUDGE_ACCEL: f64 = 0.05;
const NUDGE_GYRO: f64 = 0.01;
/// A rover that shakes this many times less than it does on the move may have stopped.
const CONTRAST: f64 = 4.0;
/// A turn on the spot that stays perfectly even for this many seconds is really gyro bias.
const LONGEST_EVEN_TURN: f64 = 20.0;
/// The most bias that an MPU-6050 may have about any direction, in rad/s.
const LARGEST_BIAS: f64 = 0.6;

/// Whether the gyro's `excess` over a bias of this `variance` is too small to prove a turn.
pub(super) fn is_bias_error(excess: f64, variance: f64) -> bool {
    excess.abs() < NUDGE_GYRO + 3.0 * variance.sqrt()
}

/// What GPS says of the rover just now.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum GpsMotion {
    Standing,
    Moving,
    /// There is no recent fix, or it could mean either.
    Unknown,
}

impl GpsMotion {
    pub fn of(motion: Motion) -> Self {
        let (speed, sigma) = (motion.velocity.length(), motion.velocity_sigma.0);
        if speed > 0.05 + 3.0 * sigma {
            Self::Moving
        } else if speed < (2.5 * sigma).min(CREEP) && sigma < 2.0 * CREEP {
            Self::Standing
        } else {
            Self::Unknown
        }
    }
}

/// What the other parts of the filter believe.
#[derive(Clone, Copy, Debug)]
pub(super) struct RestEvidence {
    pub pace: GpsMotion,
    /// The estimated velocity is too small or too unsure to rule out rest.
    pub may_have_stopped: bool,
    /// The gyro reads more than its bias can explain.
    pub turning: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct RestDetector {
    accel: Window,
    gyro: Window,
    /// The logarithm of the shake while moving, so that a few jolts don't set it.
    moving_shake: Option<RunningMean>,
    calm_seconds: f64,
    /// What the accelerometer and the gyro read as the present rest began.
    rest: Option<(MeanAndShake, MeanAndShake)>,
}

impl RestDetector {
    /// The recent mean specific force, once there are enough steps.
    pub fn mean_accel(&self) -> Option<DVec3> {
        self.accel.level().map(|level| level.mean)
    }

    /// The recent mean rate of turn, once there are enough steps.
    pub fn mean_gyro(&self) -> Option<DVec3> {
        self.gyro.level().map(|level| level.mean)
    }

    pub fn is_resting(&self) -> bool {
        self.rest.is_some()
    }

    pub fn add_step(&mut self, step: &Step) {
        self.accel.add(step.accel());
        self.gyro.add(step.gyro());
    }

    /// Decides whether the rover rested in the `step` that was last added.
    pub fn judge(&mut self, step: &Step, evidence: RestEvidence) {
        let (Some(accel), Some(gyro)) = (self.accel.level(), self.gyro.level()) else { return };
        let shake = libm::log(accel.shake.max(1e-3));
        if evidence.pace == GpsMotion::Moving {
            self.moving_shake.get_or_insert(RunningMean::new(shake, 300.0)).add(shake);
        }
        let calm = accel.shake < CALM_ACCEL
            && gyro.shake < CALM_GYRO
            && evidence.pace != GpsMotion::Moving;
        self.calm_seconds = if calm { self.calm_seconds + step.seconds } else { 0.0 };

        if let Some((rest_accel, rest_gyro)) = self.rest {
            let nudged = rest_accel.is_left(step.accel(), accel.mean, NUDGE_ACCEL)
                || rest_gyro.is_left(step.gyro(), gyro.mean, NUDGE_GYRO);
            if nudged || !calm {
                self.rest = None;
            }
            return;
        }
        let is_quieter =
            self.moving_shake.is_some_and(|usual| shake < usual.get() - libm::log(CONTRAST));
        let stopped =
            evidence.pace == GpsMotion::Standing || (is_quieter && evidence.may_have_stopped);
        let only_bias = self.calm_seconds > LONGEST_EVEN_TURN && gyro.mean.length() < LARGEST_BIAS;
        let even = self.accel.is_even(accel, NUDGE_ACCEL) && self.gyro.is_even(gyro, NUDGE_GYRO);
        if calm && even && stopped && (!evidence.turning || only_bias) {
            self.rest = Some((accel, gyro));
        }
    }
}

#[derive(Clone, Copy, Debug)]
struct MeanAndShake {
    mean: DVec3,
    /// The root mean square distance from `mean`.
    shake: f64,
}

impl MeanAndShake {
    /// Whether a sensor has left this level, either suddenly or little by little.
    fn is_left(self, latest: DVec3, recent: DVec3, nudge: f64) -> bool {
        latest.distance(self.mean) > nudge + 3.0 * self.shake
            || recent.distance(self.mean) > nudge + self.shake
    }
}

#[derive(Clone, Debug, Default)]
struct Window(VecDeque<DVec3>);

impl Window {
    fn add(&mut self, value: DVec3) {
        if self.0.len() == WINDOW {
            self.0.pop_front();
        }
        self.0.push_back(value);
    }

    fn level(&self) -> Option<MeanAndShake> {
        (self.0.len() == WINDOW).then(|| {
            let mean = self.0.iter().sum::<DVec3>() / WINDOW as f64;
            let squares: f64 = self.0.iter().map(|value| value.distance_squared(mean)).sum();
            MeanAndShake { mean, shake: (squares / WINDOW as f64).sqrt() }
        })
    }

    /// Whether the shake is noise about one level, and not the start or end of a move.
    fn is_even(&self, level: MeanAndShake, nudge: f64) -> bool {
        let half = WINDOW / 2;
        let late = self.0.iter().skip(half).sum::<DVec3>() / half as f64;
        let latest = self.0[WINDOW - 1];
        late.distance(level.mean) < nudge / 10.0 + level.shake / 3.0
            && latest.distance(level.mean) < nudge / 10.0 + 1.5 * level.shake
    }
}
