//! The circumstances in which a rate was measured, and how alike two such situations are.
//!
//! Distances enter only as ratios and rates not at all, so a corridor and an airfield, or a modem
//! and loopback, look the same from here.

use serde::{Deserialize, Serialize};

use super::ends::Relative;
use super::mix;
use crate::units::Metres;

/// Within about this share of the radio's range, distance hardly matters.
const NEAR: f64 = 0.03;

/// A position is half trusted when its sigma is this share of the distance.
const BLUR: f64 = 1.0;

/// Below about this many metres a second, a direction of travel means little.
const CRAWL: f64 = 0.05;

/// Over how many octaves of distance the rate changes.
const DISTANCE_SPAN: f64 = 2.0;

/// The size of a shadow or a good spot, as a share of its distance.
const PLACE_SPAN: f64 = 0.5;

/// How much the direction of travel matters: a rover's body shades its antenna.
const HEADING_WEIGHT: f64 = 0.3;

/// How many seconds a passing disturbance lasts.
const SPELL_SPAN: f64 = 4.0;

/// How many seconds a change of the link's level lasts.
const LEVEL_SPAN: f64 = 60.0;

/// How many seconds a place stays as it was.
const PLACE_LIFE: f64 = 3600.0;

/// How many seconds a rover of unknown position is taken to stay in one place.
const UNPLACED_SPAN: f64 = 20.0;

/// When and where a link was used, or might be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Situation {
    /// In seconds on the forecaster's clock; negative before a restart.
    pub(super) time: f64,
    /// The distance: 0 side by side, and about 1 more for each doubling.
    pub(super) octaves: f64,
    /// Towards the peer, of length near 1 when that is far.
    bearing: [f64; 2],
    /// Of the relative velocity, of length near 1 when that is clear.
    heading: [f64; 2],
    /// In the geometry, from 0 (no position) to 1.
    pub(super) trust: f64,
}

impl Situation {
    pub(super) fn new(time: f64, relative: Option<Relative>, range: Metres) -> Self {
        let Some(relative) = relative else {
            return Self { time, ..Self::default() };
        };
        let near = NEAR * range.0;
        let distance = relative.distance() + near;
        let speed = relative.speed() + relative.velocity_sigma + CRAWL;
        let blur = relative.place_sigma / (BLUR * distance);
        Self {
            time,
            octaves: libm::log2(distance / near),
            bearing: [relative.offset.east / distance, relative.offset.north / distance],
            heading: [relative.velocity.east / speed, relative.velocity.north / speed],
            trust: 1.0 / (1.0 + blur * blur),
        }
    }

    /// From 0 to 1 for each of: the same distance, the same place and direction of travel, the same
    /// few seconds, and the same few minutes.
    ///
    /// Each is a positive-definite kernel. They are rational, because exponentials would be most
    /// of a forecast's cost.
    #[inline]
    pub(super) fn kernels(&self, other: &Self) -> [f64; 4] {
        let squared = |x: f64| x * x;
        let apart = |a: [f64; 2], b: [f64; 2]| squared(a[0] - b[0]) + squared(a[1] - b[1]);
        let trust = self.trust * other.trust;
        let doubt = (1.0 - self.trust) * (1.0 - other.trust);
        let octaves = squared(self.octaves - other.octaves);
        let place = (0.5 * octaves + apart(self.bearing, other.bearing)).sqrt();
        let heading = HEADING_WEIGHT * apart(self.heading, other.heading);
        let seconds = (self.time - other.time).abs();
        // The fourth power of this, inverted, falls much as exp(-gap / span) does.
        let soften = |gap: f64, span: f64| 1.0 + gap * (0.25 / span);
        let fade = |softened: f64| 1.0 / squared(squared(softened));
        let place = soften(place, PLACE_SPAN) * soften(heading, 1.0) * soften(seconds, PLACE_LIFE);
        let unplaced = if doubt > 0.0 { doubt * fade(soften(seconds, UNPLACED_SPAN)) } else { 0.0 };
        [
            trust * fade(soften(octaves, squared(DISTANCE_SPAN))),
            trust * fade(place) + unplaced,
            fade(soften(seconds, SPELL_SPAN)),
            fade(soften(seconds, LEVEL_SPAN)),
        ]
    }

    /// The situation a `share` of the way to `other`.
    pub(super) fn towards(&self, other: &Self, share: f64) -> Self {
        let trust = mix(self.trust, other.trust, share);
        let placed = if trust > 0.0 { share * other.trust / trust } else { share };
        let pair = |a: [f64; 2], b: [f64; 2]| [mix(a[0], b[0], placed), mix(a[1], b[1], placed)];
        Self {
            time: mix(self.time, other.time, share),
            octaves: mix(self.octaves, other.octaves, placed),
            bearing: pair(self.bearing, other.bearing),
            heading: pair(self.heading, other.heading),
            trust,
        }
    }

    pub(super) fn is_valid(&self) -> bool {
        self.time.abs() < 1e14
            && (0.0..64.0).contains(&self.octaves)
            && (0.0..=1.0).contains(&self.trust)
            && self.bearing.iter().chain(&self.heading).all(|part| part.abs() < 2.0)
    }
}
