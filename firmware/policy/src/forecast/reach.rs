//! How far the radio reaches, learned from where links broke and where they didn't.
//!
//! Distance is cut into rings, each about 4% wider than the last. Each ring counts the links that
//! crossed it alive and those that broke in it on their way out. The product of the rings' survival
//! rates (the Kaplan-Meier estimate) is the chance that a link reaches so far. The nominal range
//! only seeds the counts.

use serde::{Deserialize, Serialize};

use crate::units::Metres;

const RINGS_PER_OCTAVE: f64 = 16.0;

/// From a 32nd of the nominal range to 32 times it.
const RINGS: usize = 160;

/// The ring that starts at the nominal range.
const NOMINAL: usize = RINGS / 2;

/// The chances of breaking that are assumed well within the nominal range, in the rings around it,
/// and beyond. A link that gets past those has shown the setting to be wrong.
const INNER_HAZARD: f64 = 0.0005;
const EDGE_HAZARDS: [f64; 6] = [0.02, 0.08, 0.3, 0.55, 0.5, 0.3];
const OUTER_HAZARD: f64 = 0.03;

/// How many links the assumption counts for.
const ASSUMED_LINKS: f64 = 0.25;

/// The share of a ring's hazard that is assumed of the next, which few links live to try.
const CARRY: f64 = 0.7;

/// The most links that a ring remembers, so that it follows a change of site.
const DEPTH: f64 = 30.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Ring {
    tried: f64,
    broke: f64,
}

impl Ring {
    fn add(&mut self, broke: bool) {
        let keep = ((DEPTH - 1.0) / self.tried).min(1.0);
        *self =
            Self { tried: self.tried * keep + 1.0, broke: self.broke * keep + f64::from(broke) };
    }
}

/// What all links together have shown of the radio's reach.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Reach {
    pub(super) range: Metres,
    rings: Vec<Ring>,
}

impl Reach {
    pub(super) fn new(range: Metres) -> Self {
        Self { range, rings: vec![Ring::default(); RINGS] }
    }

    /// Notes a link alive at `distance`. Its `frontier` is the first ring not yet credited to it.
    pub(super) fn worked_at(&mut self, distance: f64, frontier: &mut usize) {
        let ring = position(distance, self.range) as usize;
        self.rings[ring.min(*frontier)..ring].iter_mut().for_each(|ring| ring.add(false));
        // The slack keeps GPS jitter from crossing the same rings again and again.
        *frontier = (*frontier).clamp(ring, ring + 3);
    }

    /// Notes a link that broke at `distance` while its ends were parting.
    pub(super) fn broke_at(&mut self, distance: f64, frontier: &mut usize) {
        self.worked_at(distance, frontier);
        self.rings[position(distance, self.range) as usize].add(true);
    }

    pub(super) fn survival(&self) -> Survival {
        let mut shares = [1.0; RINGS + 1];
        let mut hazard = 0.0;
        for (at, ring) in self.rings.iter().enumerate() {
            let nominal = match (at + EDGE_HAZARDS.len() / 2).checked_sub(NOMINAL) {
                Some(edge) => EDGE_HAZARDS.get(edge).copied().unwrap_or(OUTER_HAZARD),
                None => INNER_HAZARD,
            };
            let each = 1.0 / (ring.tried + ASSUMED_LINKS);
            hazard = ring.broke * each + nominal.max(CARRY * hazard) * (ASSUMED_LINKS * each);
            shares[at + 1] = shares[at] * (1.0 - hazard);
        }
        let breaks: f64 = self.rings.iter().map(|ring| ring.broke).sum();
        Survival { range: self.range, shares, witnessed: breaks / (breaks + ASSUMED_LINKS) }
    }

    pub(super) fn is_valid(&self) -> bool {
        let valid =
            |ring: &Ring| ring.tried <= DEPTH + 1.0 && (0.0..=ring.tried).contains(&ring.broke);
        self.rings.len() == RINGS && self.rings.iter().all(valid)
    }
}

/// The chance that a link reaches each distance. It is never quite zero.
pub(super) struct Survival {
    range: Metres,
    shares: [f64; RINGS + 1],
    /// From 0, where this rests on the nominal range alone, to 1 once links were seen to break.
    pub(super) witnessed: f64,
}

impl Survival {
    pub(super) fn at(&self, distance: f64) -> f64 {
        let position = position(distance, self.range);
        let ring = position as usize;
        let share = position - ring as f64;
        self.shares[ring] * (1.0 - share) + self.shares[ring + 1] * share
    }

    /// The distance that half of all links reach.
    pub(super) fn median(&self) -> Metres {
        let ring = self.shares.partition_point(|&share| share > 0.5) as f64 - 0.5;
        Metres(self.range.0 * libm::exp2((ring - NOMINAL as f64) / RINGS_PER_OCTAVE))
    }
}

/// In rings from the innermost, with a fraction.
fn position(distance: f64, range: Metres) -> f64 {
    let octaves = libm::log2((distance / range.0).max(1e-9));
    (NOMINAL as f64 + RINGS_PER_OCTAVE * octaves).clamp(0.0, RINGS as f64 - 1e-6)
}
