//! How long rovers hold their course, and so how far ahead a straight line is worth believing.

use serde::{Deserialize, Serialize};

use crate::geo::EastNorth;

/// Velocities are compared this many seconds apart, or up to three times that.
const LAG: f64 = 5.0;

/// In seconds, before any rover has been watched.
const USUAL_STEADINESS: f64 = 100.0;

/// How many comparisons that assumption counts for.
const ASSUMED_COMPARISONS: f64 = 3.0;

/// About how many comparisons are remembered.
const DEPTH: f64 = 500.0;

/// Comparisons count for half at this relative speed, in metres a second, and less below it.
const SLOW: f64 = 0.3;

/// A link's relative velocity at some time, to be compared with a later one.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Course {
    pub(super) time: f64,
    pub(super) velocity: EastNorth,
}

/// The autocorrelation of relative velocity, over all links.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct CourseChanges {
    /// The weighted sum of the share of velocity lost each second.
    lost: f64,
    weight: f64,
}

impl CourseChanges {
    /// Compares `now` with a link's `earlier` course once that is old enough, and replaces it.
    pub(super) fn watch(&mut self, earlier: &mut Option<Course>, now: Course) {
        let then = *earlier.get_or_insert(now);
        let lag = now.time - then.time;
        if (0.0..LAG).contains(&lag) {
            return;
        }
        *earlier = Some(now);
        if (LAG..=3.0 * LAG).contains(&lag) {
            let (change, a, b) = (now.velocity - then.velocity, then.velocity, now.velocity);
            let energy = a.dot(a) + b.dot(b);
            let scale = 1.0 / (energy + 2.0 * SLOW * SLOW);
            let keep = 1.0 - energy * scale / DEPTH;
            self.lost = self.lost * keep + change.dot(change) * scale / lag;
            self.weight = self.weight * keep + energy * scale;
        }
    }

    /// For how many seconds a velocity lasts, on average.
    pub(super) fn steadiness(&self) -> f64 {
        let lost = self.lost + ASSUMED_COMPARISONS / USUAL_STEADINESS;
        (self.weight + ASSUMED_COMPARISONS) / lost
    }

    pub(super) fn is_valid(&self) -> bool {
        (0.0..=2.0 * DEPTH).contains(&self.weight) && (0.0..=self.weight).contains(&self.lost)
    }
}
