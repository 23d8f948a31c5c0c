//! Finds which way the board points, with a bank of navigators that start from different headings.
//!
//! Gravity shows which way is up, but only a change of velocity that both the IMU and GPS see shows
//! the heading, and a Kalman filter finds it only from a near guess. The course over ground won't
//! do as one: the board may face any way, and the rover may be reversing.

use std::f64::consts::TAU;

use super::Motion;
use super::average::{RunningMean, mix, widen};
use super::imu::Step;
use super::inertial::{Inertial, InitialState};
use super::receiver::Measurement;
use crate::units::Time;

const HEADINGS: u8 = 6;
/// A hypothesis is dropped when its log likelihood is this far behind the leader's,
const PRUNE_BELOW: f64 = 20.0;
/// or when it has come within this many radians of the leader.
const SAME_ATTITUDE: f64 = 0.1;
/// A leader whose squared misses are this many times what it expects has lost track.
const LOST: f64 = 4.0;
/// The most that one miss counts for, so that a single bad fix decides nothing.
const WORST_MISS: f64 = 25.0;

#[derive(Clone, Debug)]
struct Hypothesis {
    navigator: Inertial,
    /// The log likelihood of the fixes so far, less the leader's.
    score: f64,
    /// The mean squared miss, over what the navigator expected.
    overconfidence: RunningMean,
}

/// The hypotheses that are left: at least one, the leader first.
#[derive(Clone, Debug)]
pub(super) struct Alignment(Vec<Hypothesis>);

impl Alignment {
    pub fn new(start: &InitialState) -> Self {
        let spacing = TAU / f64::from(HEADINGS);
        let hypothesis = |index| Hypothesis {
            navigator: Inertial::new(start, f64::from(index) * spacing, spacing / 2.0),
            score: 0.0,
            overconfidence: RunningMean::new(1.0, 40.0),
        };
        Self((0..HEADINGS).map(hypothesis).collect())
    }

    pub fn leader(&self) -> &Inertial {
        &self.0[0].navigator
    }

    pub fn is_lost(&self) -> bool {
        self.0[0].overconfidence.get() > LOST
    }

    pub fn on_step(&mut self, step: &Step, resting: bool) {
        for hypothesis in &mut self.0 {
            hypothesis.navigator.on_step(step, resting);
        }
    }

    pub fn observe(&mut self, at: Time, fix: &Measurement) {
        for hypothesis in &mut self.0 {
            for innovation in hypothesis.navigator.observe(at, fix) {
                let miss = innovation.squared.min(WORST_MISS);
                hypothesis.score -= (miss + libm::log(innovation.expected)) / 2.0;
                hypothesis.overconfidence.add(miss);
            }
        }
        self.0.sort_by(|a, b| b.score.total_cmp(&a.score));
        let mut others = self.0.split_off(1);
        let leader = &mut self.0[0];
        others.retain_mut(|hypothesis| {
            hypothesis.score -= leader.score;
            hypothesis.score > -PRUNE_BELOW
                && hypothesis.navigator.angle_to(&leader.navigator) > SAME_ATTITUDE
        });
        leader.score = 0.0;
        self.0.append(&mut others);
    }

    /// The hypotheses' estimates, weighted by their likelihood.
    pub fn motion(&self, at: Time) -> Motion {
        let leader = &self.0[0];
        let (mut motion, mut total) = (leader.navigator.motion(at), 1.0);
        for hypothesis in &self.0[1..] {
            let weight = libm::exp(hypothesis.score);
            total += weight;
            motion = mix(motion, hypothesis.navigator.motion(at), weight / total);
        }
        widen(motion, leader.overconfidence.get().max(1.0).sqrt())
    }
}
