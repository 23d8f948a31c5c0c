//! A world whose links can be partitioned, cut one way, and made lossy.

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
    /// For each rover, a bit for each rover that can't hear it.
    deaf: [u8; 8],
    rng: Pcg64Mcg,
}

impl FaultyLinks {
    pub fn new(rovers: usize, seed: u64) -> Self {
        let rng = Pcg64Mcg::seed_from_u64(seed);
        Self { noise: 0.0, batteries: vec![1.0; rovers], sides: 0, deaf: [0; 8], rng }
    }

    pub fn partition(&mut self, sides: u8) {
        self.sides = sides;
        self.deaf.fill(0);
    }

    pub fn cut(&mut self, from: usize, to: usize) {
        self.deaf[from] |= 1 << to;
    }

    /// Leaves only the links between `hub` and each other rover.
    pub fn star(&mut self, hub: usize) {
        self.partition(0);
        self.deaf.fill(!(1 << hub));
        self.deaf[hub] = 0;
    }

    /// Leaves only the links between rovers that are next to each other in `order`.
    pub fn chain(&mut self, order: &[usize]) {
        self.partition(0);
        self.deaf.fill(u8::MAX);
        for pair in order.windows(2) {
            self.deaf[pair[0]] &= !(1 << pair[1]);
            self.deaf[pair[1]] &= !(1 << pair[0]);
        }
    }

    /// Whether any frame can get from one rover to the other.
    pub fn carries(&self, from: usize, to: usize) -> bool {
        ((self.sides >> from ^ self.sides >> to) | self.deaf[from] >> to) & 1 == 0
    }

    pub fn joins(&self, one: usize, other: usize) -> bool {
        one == other || self.carries(one, other) && self.carries(other, one)
    }
}

impl World for FaultyLinks {
    fn bandwidth(&mut self, _: Time, from: usize, to: usize) -> BytesPerSec {
        BytesPerSec(if self.carries(from, to) { BANDWIDTH * (1.0 - self.noise) } else { 0.0 })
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
