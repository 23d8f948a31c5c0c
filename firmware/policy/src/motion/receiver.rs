//! Learns how noisy the GPS receiver is, and turns its fixes into measurements.
//!
//! Most of a receiver's error wanders over minutes. No filter can average that away, so it is
//! added to the estimate's uncertainty at the end. The filters see only the jitter from one fix to
//! the next, which is learned from how well successive fixes agree.

use super::Motion;
use super::average::RunningMean;
use crate::geo::{EastNorth, LatLon};
use crate::readings::Fix;
use crate::units::{Metres, Time};

/// For a receiver that states no accuracy.
const USUAL_ACCURACY: Metres = Metres(2.5);
const WORST_ACCURACY: Metres = Metres(10_000.0);
/// Bounds on the noise that is learned, in metres and in m/s.
const LEAST_JITTER: f64 = 0.1;
const LEAST_SPEED_NOISE: f64 = 0.03;
const MOST_SPEED_NOISE: f64 = 0.3;
/// In m/s. A greater speed is a garbled one.
const TOP_SPEED: f64 = 600.0;
/// Fixes further apart, in seconds, say more about the rover's moves than about noise.
const LONGEST_COMPARISON: f64 = 2.5;
/// A position this many standard deviations from where it should be has jumped.
const JUMP: f64 = 6.0;
/// In m/s². What a rover might do that the estimate knows nothing of.
const SUDDEN_ACCELERATION: f64 = 5.0;
/// A jump that lasts for this many seconds is believed.
const LONGEST_DOUBT: f64 = 3.5;

pub(super) const EAST: EastNorth = EastNorth { east: 1.0, north: 0.0 };
pub(super) const NORTH: EastNorth = EastNorth { east: 0.0, north: 1.0 };

/// What to make of a fix's position.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Position {
    /// It follows on from the earlier ones.
    Plausible(LatLon),
    /// It jumped, as when a signal is reflected.
    Suspect,
    /// It jumped and has stayed there, so the estimate is what was wrong.
    Moved(LatLon),
}

/// The velocity measured along one direction.
#[derive(Clone, Copy, Debug)]
pub(super) struct Component {
    pub direction: EastNorth,
    pub speed: f64,
    pub variance: f64,
}

/// A fix as the filters take it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Measurement {
    pub position: Position,
    pub position_variance: f64,
    /// The variance of how far the position has strayed from the velocity since the last fix.
    pub stray_variance: f64,
    pub velocity: [Option<Component>; 2],
}

#[derive(Clone, Copy, Debug)]
struct Previous {
    at: Time,
    place: LatLon,
    velocity: Option<EastNorth>,
    /// The mean velocity since the fix before.
    chord: Option<EastNorth>,
    /// How far the position moved since the fix before, beyond what the velocity explains.
    excess: EastNorth,
}

#[derive(Clone, Debug)]
pub(super) struct Receiver {
    accuracy: Metres,
    previous: Option<Previous>,
    doubted_since: Option<Time>,
    /// How far off the last fix was if it is doubted, and otherwise zero.
    doubted_jump: Metres,
    /// Squares along one axis: of the position's jitter, of the reported velocity's distance from
    /// the chord, and of its change. Either of the last two bounds the velocity's noise.
    jitter: RunningMean,
    mismatch: RunningMean,
    change: RunningMean,
    /// In m² a fix. Jitter takes back each excess with the next, and this is the part that stays:
    /// large while a receiver settles, or reports no speed for a rover that creeps.
    stray: RunningMean,
}

impl Default for Receiver {
    fn default() -> Self {
        Self {
            accuracy: USUAL_ACCURACY,
            previous: None,
            doubted_since: None,
            doubted_jump: Metres(0.0),
            jitter: RunningMean::new(1.0, 30.0),
            mismatch: RunningMean::new(0.04, 30.0),
            change: RunningMean::new(0.04, 30.0),
            stray: RunningMean::new(0.0, 30.0),
        }
    }
}

impl Receiver {
    /// The error that the filters can't see: what successive fixes share, and the chance that a
    /// doubted one is right.
    pub fn unseen_error(&self) -> Metres {
        Metres(libm::hypot(self.accuracy.0, self.doubted_jump.0 / 3.0))
    }

    /// Judges a fix against the motion that was `expected` at its time.
    pub fn measure(&mut self, at: Time, fix: &Fix, expected: Option<Motion>) -> Measurement {
        let stated = fix.accuracy.filter(|accuracy| accuracy.0 > 0.0);
        let accuracy =
            stated.map_or(USUAL_ACCURACY, |stated| Metres(stated.0.min(WORST_ACCURACY.0)));
        // The learned jitter lags behind a receiver that says it has just got worse.
        let worsening = (accuracy.0 - self.accuracy.0).max(0.0);
        let position_variance =
            self.jitter.get().max(LEAST_JITTER * LEAST_JITTER) + worsening * worsening;
        let speed = fix.speed.map(|speed| speed.0).filter(|speed| (0.0..TOP_SPEED).contains(speed));
        let course = fix.course.filter(|course| course.is_finite());

        let position = self.judge(at, fix.place, position_variance, expected);
        if position != Position::Plausible(fix.place) {
            self.previous = None;
        }
        if position != Position::Suspect {
            self.accuracy = accuracy;
            let velocity = speed.zip(course).map(|(s, c)| EastNorth::from_course(s, c));
            self.learn(at, fix.place, velocity);
        }
        Measurement {
            position,
            position_variance,
            stray_variance: self.stray.get().max(0.0),
            velocity: self.components(speed, course, expected),
        }
    }

    fn judge(
        &mut self,
        at: Time,
        place: LatLon,
        variance: f64,
        expected: Option<Motion>,
    ) -> Position {
        self.doubted_jump = Metres(0.0);
        let Some(expected) = expected else { return Position::Moved(place) };
        let sigma = (expected.place_sigma.0 * expected.place_sigma.0 + variance).sqrt();
        let unseen =
            self.previous.map_or(0.0, |previous| (at - previous.at).as_secs_f64()).min(2.0);
        let reach = JUMP * sigma + SUDDEN_ACCELERATION * unseen * unseen / 2.0 + self.accuracy.0;
        let jump = expected.place.offset_to(place).length();
        if jump <= reach {
            self.doubted_since = None;
            return Position::Plausible(place);
        }
        if (at - *self.doubted_since.get_or_insert(at)).as_secs_f64() < LONGEST_DOUBT {
            self.doubted_jump = Metres(jump);
            return Position::Suspect;
        }
        self.doubted_since = None;
        Position::Moved(place)
    }

    fn learn(&mut self, at: Time, place: LatLon, velocity: Option<EastNorth>) {
        let mut latest =
            Previous { at, place, velocity, chord: None, excess: EastNorth::default() };
        if let Some(previous) = self.previous {
            let seconds = (at - previous.at).as_secs_f64();
            if seconds > 0.0 && seconds < LONGEST_COMPARISON {
                let chord = previous.place.offset_to(place) * (1.0 / seconds);
                let per_axis = |vector: EastNorth| vector.dot(vector) / 2.0;
                // The divisors are the variances of a first and a second difference.
                if let Some((before, now)) = previous.velocity.zip(velocity) {
                    let mismatch = chord - (before + now) * 0.5;
                    latest.excess = mismatch * seconds;
                    self.jitter.add(per_axis(latest.excess) / 2.0);
                    self.stray.add(per_axis(latest.excess) + latest.excess.dot(previous.excess));
                    self.mismatch.add(per_axis(mismatch) * 2.0);
                    self.change.add(per_axis(now - before) / 2.0);
                } else if let Some(before) = previous.chord {
                    self.jitter.add(per_axis((chord - before) * seconds) / 6.0);
                }
                latest.chord = Some(chord);
            }
        }
        self.previous = Some(latest);
    }

    fn components(
        &self,
        speed: Option<f64>,
        course: Option<f64>,
        expected: Option<Motion>,
    ) -> [Option<Component>; 2] {
        let sigma = self
            .mismatch
            .get()
            .min(self.change.get())
            .sqrt()
            .clamp(LEAST_SPEED_NOISE, MOST_SPEED_NOISE);
        let along = |direction, speed, sigma: f64| {
            Some(Component { direction, speed, variance: sigma * sigma })
        };
        let known =
            expected.filter(|motion| motion.velocity.length() > 2.0 * motion.velocity_sigma.0);
        match (speed, course, known) {
            (Some(speed), Some(course), _) => {
                let velocity = EastNorth::from_course(speed, course);
                [along(EAST, velocity.east, sigma), along(NORTH, velocity.north, sigma)]
            }
            (Some(speed), None, Some(known)) if speed > 2.0 * sigma => {
                // The direction is a guess, which may be off by enough to shorten the component.
                let direction = known.velocity * (1.0 / known.velocity.length());
                [along(direction, speed, sigma + known.velocity_sigma.0 / 2.0), None]
            }
            // Receivers leave out the course when they are slow. The speed still bounds each axis.
            (Some(speed), None, _) => {
                [EAST, NORTH].map(|axis| along(axis, 0.0, sigma + speed * (1.0 + speed)))
            }
            (None, Some(course), Some(known)) => {
                let across = EastNorth::from_course(1.0, course + 90.0);
                [along(across, 0.0, sigma + 0.05 * known.velocity.length()), None]
            }
            (None, ..) => [None, None],
        }
    }
}
