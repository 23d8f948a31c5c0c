//! Averages of numbers over time, and of several estimates.

use super::Motion;
use crate::geo::EastNorth;
use crate::units::{Metres, MetresPerSec};

/// A mean that learns quickly from its first values and then forgets old ones slowly.
#[derive(Clone, Copy, Debug)]
pub(super) struct RunningMean {
    mean: f64,
    count: f64,
    memory: f64,
}

impl RunningMean {
    /// Starts from a `guess`, worth one value, and remembers about `memory` values.
    pub const fn new(guess: f64, memory: f64) -> Self {
        Self { mean: guess, count: 1.0, memory }
    }

    pub fn add(&mut self, value: f64) {
        self.count = (self.count + 1.0).min(self.memory);
        self.mean += (value - self.mean) / self.count;
    }

    pub fn get(self) -> f64 {
        self.mean
    }
}

/// The same estimate, `factor` times as uncertain.
pub(super) fn widen(motion: Motion, factor: f64) -> Motion {
    Motion {
        place_sigma: Metres(motion.place_sigma.0 * factor),
        velocity_sigma: MetresPerSec(motion.velocity_sigma.0 * factor),
        ..motion
    }
}

/// Joins two estimates that rest on the same fixes, and so can't be taken as independent. Their
/// squared precisions as weights let a clearly surer one all but decide.
pub(super) fn fuse(first: Motion, second: Motion) -> Motion {
    let share = |first: f64, second: f64| {
        let ratio = second * second / (first * first);
        1.0 / (1.0 + ratio * ratio)
    };
    let moving = mix(first, second, share(first.velocity_sigma.0, second.velocity_sigma.0));
    let placed = mix(first, second, share(first.place_sigma.0, second.place_sigma.0));
    Motion { place: placed.place, place_sigma: placed.place_sigma, ..moving }
}

/// The estimate that is `second` with probability `share` and otherwise `first`. Their
/// disagreement counts as uncertainty.
pub(super) fn mix(first: Motion, second: Motion, share: f64) -> Motion {
    let sigma = |first: f64, second: f64, apart: EastNorth| {
        let between = share * (1.0 - share) * apart.dot(apart) / 2.0;
        ((1.0 - share) * first * first + share * second * second + between).sqrt()
    };
    let apart = first.place.offset_to(second.place);
    let parting = second.velocity - first.velocity;
    Motion {
        place: first.place.moved_by(apart * share),
        velocity: first.velocity + parting * share,
        place_sigma: Metres(sigma(first.place_sigma.0, second.place_sigma.0, apart)),
        velocity_sigma: MetresPerSec(sigma(
            first.velocity_sigma.0,
            second.velocity_sigma.0,
            parting,
        )),
    }
}
