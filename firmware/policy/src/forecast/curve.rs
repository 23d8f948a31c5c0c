//! Bandwidth against distance over all links: the starting point for each one.

use serde::{Deserialize, Serialize};

use super::situation::Situation;
use super::{MAX_RATE, MIN_RATE};

const KNOTS: usize = 16;
const KNOTS_PER_OCTAVE: f64 = 1.5;

/// In bytes a second, side by side, before anything is measured: a Pi 4's radio, shared.
const FIRST_GUESS: f64 = 8e6;

/// What is left of the rate for each doubling of the distance, until measurements say otherwise.
const FALL_PER_OCTAVE: f64 = 0.87;

/// What a measurement counts for at the next knot.
const SMOOTHING: f64 = 0.4;

/// The most samples that a knot remembers, so that it follows a change of site or radio.
const DEPTH: f64 = 100.0;

/// A mean that forgets beyond [`DEPTH`] samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Mean {
    rate: f64,
    weight: f64,
}

impl Mean {
    fn add(&mut self, rate: f64, weight: f64) {
        if weight > 0.0 {
            self.weight = (self.weight + weight).min(DEPTH);
            self.rate += (rate - self.rate) * (weight / self.weight);
            self.rate = self.rate.clamp(MIN_RATE, MAX_RATE);
        }
    }
}

/// What working links have carried.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct FleetRates {
    knots: [Mean; KNOTS],
    anywhere: Mean,
}

impl FleetRates {
    pub(super) fn add(&mut self, situation: &Situation, rate: f64) {
        let (knot, share) = locate(situation);
        self.knots[knot].add(rate, situation.trust * (1.0 - share));
        self.knots[knot + 1].add(rate, situation.trust * share);
        self.anywhere.add(rate, 1.0);
    }

    /// The mean rate, at whatever distance.
    pub(super) fn anywhere(&self) -> f64 {
        if self.anywhere.weight > 0.0 { self.anywhere.rate } else { FIRST_GUESS / 2.0 }
    }

    /// Smooths the knots, and carries them to distances that were never tried.
    pub(super) fn curve(&self) -> Curve {
        let fall = libm::pow(FALL_PER_OCTAVE, 1.0 / KNOTS_PER_OCTAVE);
        let anywhere = self.anywhere();
        // The guess has next to no weight: it only serves while no sample has had a position.
        let (mut guess, mut sums, mut weights) = (2.0 * anywhere, [0.0; KNOTS], [1e-30; KNOTS]);
        let (mut sum, mut weight) = (0.0, 0.0);
        for (at, knot) in self.knots.iter().enumerate() {
            sum = sum * SMOOTHING * fall + knot.rate * knot.weight.sqrt();
            weight = weight * SMOOTHING + knot.weight.sqrt();
            sums[at] = sum + guess * weights[at];
            weights[at] += weight;
            guess *= fall;
        }
        (sum, weight) = (0.0, 0.0);
        for (at, knot) in self.knots.iter().enumerate().rev() {
            sums[at] += sum;
            weights[at] += weight;
            sum = (sum + knot.rate * knot.weight.sqrt()) * SMOOTHING / fall;
            weight = (weight + knot.weight.sqrt()) * SMOOTHING;
        }
        Curve { rates: std::array::from_fn(|at| sums[at] / weights[at]), anywhere }
    }

    pub(super) fn is_valid(&self) -> bool {
        self.knots.iter().chain([&self.anywhere]).all(|mean| {
            *mean == Mean::default()
                || (0.0..=DEPTH).contains(&mean.weight)
                    && (MIN_RATE..=MAX_RATE).contains(&mean.rate)
        })
    }
}

/// A rate above zero for every distance.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Curve {
    rates: [f64; KNOTS],
    anywhere: f64,
}

impl Curve {
    /// In bytes a second.
    pub(super) fn at(&self, situation: &Situation) -> f64 {
        let (knot, share) = locate(situation);
        let placed = self.rates[knot] * (1.0 - share) + self.rates[knot + 1] * share;
        placed * situation.trust + self.anywhere * (1.0 - situation.trust)
    }
}

/// The knot at or before the situation's distance, and the share of the way to the next.
fn locate(situation: &Situation) -> (usize, f64) {
    let position = situation.octaves * KNOTS_PER_OCTAVE;
    let knot = (position as usize).min(KNOTS - 2);
    (knot, (position - knot as f64).min(1.0))
}
