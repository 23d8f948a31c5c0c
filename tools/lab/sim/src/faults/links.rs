//! A world whose links can be partitioned, cut one way, and made lossy.

use std::collections::BTreeSet;
use std::time::Duration;

use caravan_policy::units::{BytesPerSec, Time};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::fleet::World;

const BANDWIDTH: f64 = 3e6;
const LONGEST_DELAY: Duration = Duration::from_millis(2500);

pub(super) struct FaultyLinks {
    /// The chance that a datagram is lost, that it is repeated, and that anything is held up.
    pub noise: f64,
    pub batteries: Vec<f64>,
    /// One bit for each rover, which says what side of a partition it is on.
    sides: u8,
    one_way: BTreeSet<(usize, usize)>,
    rng: Pcg64Mcg,
}

impl FaultyLinks {
    pub fn new(rovers: usize, seed: u64) -> Self {
        let rng = Pcg64Mcg::seed_from_u64(seed);
        Self { noise: 0.0, batteries: vec![1.0; rovers], sides: 0, one_way: BTreeSet::new(), rng }
    }

    pub fn partition(&mut self, sides: u8) {
        self.sides = sides;
        self.one_way.clear();
    }

    pub fn cut(&mut self, from: usize, to: usize) {
        self.one_way.insert((from, to));
    }
}

impl World for FaultyLinks {
    fn bandwidth(&mut self, _: Time, from: usize, to: usize) -> BytesPerSec {
        let apart =
            (self.sides >> from ^ self.sides >> to) & 1 == 1 || self.one_way.contains(&(from, to));
        BytesPerSec(if apart { 0.0 } else { BANDWIDTH * (1.0 - self.noise) })
    }

    fn hearers(&mut self, now: Time, from: usize) -> Vec<usize> {
        let mut hearers: Vec<_> = (0..self.batteries.len())
            .filter(|&to| to != from && self.delivers(now, from, to))
            .collect();
        if self.rng.random_bool(self.noise) {
            hearers.extend_from_within(..);
        }
        hearers
    }

    fn delivers(&mut self, now: Time, from: usize, to: usize) -> bool {
        self.bandwidth(now, from, to).0 > 0.0 && !self.rng.random_bool(self.noise)
    }

    fn delay(&mut self) -> Duration {
        let is_late = self.rng.random_bool(self.noise / 2.0);
        if is_late { LONGEST_DELAY.mul_f64(self.rng.random()) } else { Duration::ZERO }
    }

    fn battery(&mut self, _: Time, rover: usize) -> Option<f64> {
        Some(self.batteries[rover])
    }
}
