//! Cleans IMU samples and sums them into steps, so that the filters' work doesn't follow the rate.

use std::collections::VecDeque;
use std::time::Duration;

use glam::{DMat3, DQuat, DVec3};

use crate::readings::ImuSample;
use crate::units::Time;

/// In m/s².
pub(super) const GRAVITY: f64 = 9.806_65;
/// A step ends with the first sample that makes it this many seconds long.
const STEP: f64 = 0.095;
/// An IMU that is silent for longer has stopped: too much may have happened unseen.
const LONGEST_SILENCE: Duration = Duration::from_millis(600);
/// A sample is checked against the median of this many, itself included.
const WINDOW: usize = 5;
/// A flipped top bit moves a reading by the sensor's full scale, which is at least 2 g or 250°/s.
const ACCEL_SPIKE: f64 = 1.5 * GRAVITY;
const GYRO_SPIKE: f64 = 3.0;
/// Beyond the range of any IMU, in m/s² and in rad/s.
const LARGEST_READING: f64 = 1000.0;

/// What the IMU felt over a tenth of a second, in the board's axes at the start of that time.
#[derive(Clone, Copy, Debug)]
pub(super) struct Step {
    pub end: Time,
    pub seconds: f64,
    pub turn: DQuat,
    /// The integral of specific force, in m/s.
    pub push: DVec3,
    /// The covariance that `turn` would have if all that is jagged in the samples were noise.
    pub turn_jitter: DMat3,
    /// The same for `push`.
    pub push_jitter: DMat3,
}

impl Step {
    fn empty(at: Time) -> Self {
        Self {
            end: at,
            seconds: 0.0,
            turn: DQuat::IDENTITY,
            push: DVec3::ZERO,
            turn_jitter: DMat3::ZERO,
            push_jitter: DMat3::ZERO,
        }
    }

    /// The mean rate of turn.
    pub fn gyro(&self) -> DVec3 {
        self.turn.to_scaled_axis() / self.seconds
    }

    /// The mean specific force, in the board's axes halfway through.
    pub fn accel(&self) -> DVec3 {
        DQuat::from_scaled_axis(self.turn.to_scaled_axis() * -0.5) * self.push / self.seconds
    }
}

/// Makes [`Step`]s from an unbroken run of samples.
#[derive(Clone, Debug)]
pub(super) struct Integrator {
    accel: Channel,
    gyro: Channel,
    last_sample: Time,
    step: Step,
}

impl Integrator {
    pub fn new(at: Time) -> Self {
        Self {
            accel: Channel::default(),
            gyro: Channel::default(),
            last_sample: at,
            step: Step::empty(at),
        }
    }

    pub fn has_stopped(&self, at: Time) -> bool {
        at - self.last_sample > LONGEST_SILENCE
    }

    /// Takes in a sample, and returns the step that it completes.
    pub fn add(&mut self, at: Time, sample: &ImuSample) -> Option<Step> {
        // A chip that has reset reads all zeros, which gravity rules out.
        let in_range = sample.accel.iter().chain(&sample.gyro).all(|v| v.abs() < LARGEST_READING);
        if !in_range || sample.accel == [0.0; 3] || at < self.last_sample {
            return None;
        }
        self.last_sample = at;
        let accel = self.accel.add(sample.accel, ACCEL_SPIKE);
        let gyro = self.gyro.add(sample.gyro, GYRO_SPIKE);
        let (Some(accel), Some(gyro)) = (accel, gyro) else {
            self.step = Step::empty(at);
            return None;
        };
        self.extend(at, accel, gyro);
        (self.step.seconds >= STEP).then(|| std::mem::replace(&mut self.step, Step::empty(at)))
    }

    fn extend(&mut self, to: Time, accel: Reading, gyro: Reading) {
        let step = &mut self.step;
        let seconds = (to - step.end).as_secs_f64();
        let half_turn = DQuat::from_scaled_axis(gyro.mean * (seconds / 2.0));
        let halfway = step.turn * half_turn;
        step.push += halfway * accel.mean * seconds;
        step.turn = halfway * half_turn;
        step.push_jitter += outer_square(accel.jitter * seconds);
        step.turn_jitter += outer_square(gyro.jitter * seconds);
        step.seconds += seconds;
        step.end = to;
    }
}

fn outer_square(vector: DVec3) -> DMat3 {
    DMat3::from_cols(vector * vector.x, vector * vector.y, vector * vector.z)
}

/// One three-axis sensor between its last two samples.
#[derive(Clone, Copy, Debug)]
struct Reading {
    mean: DVec3,
    /// The second difference, scaled so that white noise keeps its size.
    jitter: DVec3,
}

/// The latest samples of one three-axis sensor.
#[derive(Clone, Debug, Default)]
struct Channel {
    raw: VecDeque<[f64; 3]>,
    cleaned: Option<[DVec3; 2]>,
}

impl Channel {
    /// `None` until there are enough samples to tell a spike.
    fn add(&mut self, sample: [f64; 3], spike: f64) -> Option<Reading> {
        self.raw.push_back(sample);
        if self.raw.len() < WINDOW {
            return None;
        }
        let new = DVec3::from_array(std::array::from_fn(|axis| {
            let mut values: [f64; WINDOW] = std::array::from_fn(|age| self.raw[age][axis]);
            values.sort_unstable_by(f64::total_cmp);
            let median = values[WINDOW / 2];
            if (sample[axis] - median).abs() > spike { median } else { sample[axis] }
        }));
        self.raw.pop_front();
        let [older, old] = self.cleaned.unwrap_or([new; 2]);
        self.cleaned = Some([old, new]);
        Some(Reading { mean: (old + new) / 2.0, jitter: (new - 2.0 * old + older) / 6f64.sqrt() })
    }
}
