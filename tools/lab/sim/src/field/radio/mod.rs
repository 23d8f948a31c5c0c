//! What a link carries: a level that falls with distance, and fades as its ends move.
//!
//! The numbers in [`OUTDOORS`] are fitted to a vehicle passing four 802.11n access points at up to
//! 160 m (FEUP testbed, University of Porto, github.com/adamiaonr/wifi-vehicles, CC BY 4.0). That
//! distance is scaled to the scenario's range, and each link's best rate to its bandwidth.

#[cfg(test)]
mod tests;

use caravan_policy::units::{BytesPerSec, Metres};

use super::noise::{Noise, NoiseStream};
use super::paths::Pose;

/// A level is the natural logarithm of a rate's share of the best rate.
#[derive(Debug)]
struct RadioFit {
    /// The mean level side by side.
    near: f64,
    /// How much lower that is at the edge of the range.
    fall: f64,
    /// The standard deviation about the mean.
    fading: f64,
    /// After this many metres of driving, the fading's autocorrelation is 1/e.
    fading_metres: f64,
}

const OUTDOORS: RadioFit = RadioFit { near: -0.56, fall: 2.83, fading: 1.23, fading_metres: 33.3 };

/// Below this level nothing gets through. It is 2%: Wi-Fi's slowest rate, against the recording's best.
const FLOOR: f64 = -3.912;

/// Waves whose sum has a roughly exponential autocorrelation: the length of each, in
/// `fading_metres`, and its share of the variance.
const WAVES: [(f64, f64); 3] = [(0.22, 0.3), (0.9, 0.3), (2.3, 0.4)];

// The recording has no parked rovers and no heartbeats, so these three are assumptions.
/// Parked rovers fade as if they drove this many metres a second between them.
const PARKED_FADING_SPEED: f64 = 0.2;
/// The share of broadcasts that a strong link loses, and one that is just above the floor.
const USUAL_LOSS: f64 = 0.05;
const WORST_LOSS: f64 = 0.5;

pub(super) struct RadioModel {
    pub range: Metres,
    best: BytesPerSec,
    fading: Noise,
    loss: Noise,
}

/// Two rovers at one moment, each with its number.
#[derive(Clone, Copy)]
pub(super) struct LinkEnds {
    pub time: f64,
    pub from: (usize, Pose),
    pub to: (usize, Pose),
}

impl RadioModel {
    pub fn new(range: Metres, best: BytesPerSec, noise: Noise) -> Self {
        Self {
            range,
            best,
            fading: noise.of(NoiseStream::Fading),
            loss: noise.of(NoiseStream::Loss),
        }
    }

    pub fn is_within_range(&self, one: Pose, other: Pose) -> bool {
        let offset = other.place - one.place;
        offset.dot(offset) <= self.range.0 * self.range.0
    }

    /// The same both ways.
    pub fn bandwidth(&self, link: LinkEnds) -> BytesPerSec {
        BytesPerSec(self.level(link).map_or(0.0, |level| self.best.0 * libm::exp(level.min(0.0))))
    }

    /// Whether a broadcast is heard. Wi-Fi sends those once, where it would repeat other frames.
    pub fn carries_broadcast(&self, link: LinkEnds) -> bool {
        self.level(link).is_some_and(|level| {
            let weakness = (1.0 - (level - FLOOR)).max(0.0);
            let draw = self.loss.at(link.from.0 as u64).at(link.to.0 as u64).at(link.time as u64);
            draw.uniform() >= USUAL_LOSS + (WORST_LOSS - USUAL_LOSS) * weakness
        })
    }

    /// `None` while the link is down.
    fn level(&self, link: LinkEnds) -> Option<f64> {
        let (from, to) = (link.from.1, link.to.1);
        if !self.is_within_range(from, to) {
            return None;
        }
        let RadioFit { near, fall, fading, .. } = OUTDOORS;
        let mean = near - fall * (to.place - from.place).length() / self.range.0;
        Some(mean + fading * self.fade(link)).filter(|&level| level >= FLOOR)
    }

    /// In standard deviations.
    fn fade(&self, LinkEnds { time, from, to }: LinkEnds) -> f64 {
        let pair = self.fading.at(from.0.min(to.0) as u64).at(from.0.max(to.0) as u64);
        let driven = from.1.odometer + to.1.odometer + PARKED_FADING_SPEED * time;
        let wave = |(index, (length, share)): (u64, (f64, f64))| {
            let wave = pair.at(index);
            share.sqrt() * wave.wave(wave.uniform() + driven / (length * OUTDOORS.fading_metres))
        };
        (0..).zip(WAVES).map(wave).sum()
    }
}
