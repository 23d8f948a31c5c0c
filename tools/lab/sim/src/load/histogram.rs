//! Any number of latencies in a few kilobytes.

use std::time::Duration;

/// Latencies, to within a microsecond and 1%.
#[derive(Clone, Debug)]
pub struct Histogram {
    micros: hdrhistogram::Histogram<u32>,
    /// Keeps the mean exact.
    total: Duration,
}

impl Default for Histogram {
    fn default() -> Self {
        let micros = hdrhistogram::Histogram::new(2).expect("it supports two significant digits");
        Self { micros, total: Duration::ZERO }
    }
}

impl Histogram {
    /// Counts one.
    pub fn add(&mut self, latency: Duration) {
        self.micros += latency.as_micros() as u64;
        self.total += latency;
    }

    /// Counts all of `other`'s.
    pub(super) fn merge(&mut self, other: &Self) {
        self.micros += &other.micros;
        self.total += other.total;
    }

    /// How many there are.
    pub fn count(&self) -> u64 {
        self.micros.len()
    }

    /// In milliseconds; not a number if there are none.
    pub fn mean(&self) -> f64 {
        1e3 * self.total.as_secs_f64() / self.count() as f64
    }

    /// The milliseconds that this share of them are within; not a number if there are none.
    pub fn quantile(&self, share: f64) -> f64 {
        let micros = self.micros.median_equivalent(self.micros.value_at_quantile(share));
        if self.micros.is_empty() { f64::NAN } else { micros as f64 / 1e3 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_within_a_hundredth() {
        let (mut odd, mut even) = (Histogram::default(), Histogram::default());
        assert!(odd.quantile(0.5).is_nan());
        for millis in 1..=5000 {
            [&mut even, &mut odd][millis as usize % 2].add(Duration::from_millis(millis));
        }
        odd.merge(&even);
        for (share, millis) in [(0.0, 1.0), (0.01, 50.0), (0.5, 2500.0), (0.99, 4950.0)] {
            assert!((odd.quantile(share) / millis - 1.0).abs() < 0.01, "{share}");
        }
        assert!((odd.mean() - 2500.5).abs() < 1e-6);
    }
}
