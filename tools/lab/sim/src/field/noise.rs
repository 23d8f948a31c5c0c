//! Randomness as a function of what it is for, so that asking in another order changes nothing.

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

/// What a run draws random numbers for.
#[derive(Clone, Copy)]
pub(crate) enum NoiseStream {
    Paths,
    Fading,
    Loss,
    Gps,
    Batteries,
    Cards,
    Workload,
    RoverLosses,
}

/// A random number, and the root of a tree of others.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Noise(pub u64);

impl Noise {
    /// The root seed for one of the runs of a study, which are numbered from zero.
    pub fn of_run(seed: u64, run: usize) -> Self {
        Self(0).at(seed).at(run as u64)
    }

    pub fn of(self, purpose: NoiseStream) -> Self {
        self.at(purpose as u64)
    }

    /// The branch with this number, by SplitMix64's steps.
    pub fn at(self, branch: u64) -> Self {
        let mix = |value: u64, shift: u32, odd: u64| (value ^ (value >> shift)).wrapping_mul(odd);
        let start = self.0.wrapping_add(branch.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        Self(mix(mix(mix(start, 30, 0xbf58_476d_1ce4_e5b9), 27, 0x94d0_49bb_1331_11eb), 31, 1))
    }

    pub fn rng(self) -> Pcg64Mcg {
        Pcg64Mcg::seed_from_u64(self.0)
    }

    /// From 0 to 1.
    pub fn uniform(self) -> f64 {
        (self.0 >> 11) as f64 / (1_u64 << 53) as f64
    }

    /// Mean 0 and variance 1. The sum of eight bytes is bell-shaped enough, and quick.
    pub fn normal(self) -> f64 {
        let sum: u32 = self.0.to_le_bytes().into_iter().map(u32::from).sum();
        (f64::from(sum) - 8.0 * 127.5) / (8.0 * 65_535.0 / 12.0_f64).sqrt()
    }

    /// Mean 0 and variance 1 everywhere, changing smoothly, with a correlation length of about one
    /// unit (value noise).
    pub fn wave(self, position: f64) -> f64 {
        let knot = position as u64;
        let after = position - knot as f64;
        let before = 1.0 - after;
        (before * self.at(knot).normal() + after * self.at(knot + 1).normal())
            / (before * before + after * after).sqrt()
    }
}
