//! Any number of latencies in a few kilobytes.

use std::time::Duration;

/// Each doubling is cut in two to the power of this many buckets.
const PRECISION: u32 = 6;

/// Latencies, to within a microsecond and 1%.
#[derive(Clone, Debug, Default)]
pub struct Histogram {
    buckets: Vec<u64>,
    count: u64,
    total: Duration,
}

impl Histogram {
    /// Counts one.
    pub fn add(&mut self, latency: Duration) {
        let micros = latency.as_micros() as u64;
        let dropped = (micros | 1).ilog2().saturating_sub(PRECISION);
        self.fill(((u64::from(dropped) << PRECISION) + (micros >> dropped)) as usize, 1);
        self.total += latency;
    }

    /// Counts all of `other`'s.
    pub(super) fn merge(&mut self, other: &Self) {
        other.buckets.iter().enumerate().for_each(|(bucket, &count)| self.fill(bucket, count));
        self.total += other.total;
    }

    /// How many there are.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// In milliseconds; not a number if there are none.
    pub fn mean(&self) -> f64 {
        1e3 * self.total.as_secs_f64() / self.count as f64
    }

    /// The milliseconds that this share of them are within; not a number if there are none.
    pub fn quantile(&self, share: f64) -> f64 {
        let mut wanted = share * self.count as f64;
        let reached = self.buckets.iter().position(|&count| {
            wanted -= count as f64;
            count > 0 && wanted <= 0.0
        });
        reached.map_or(f64::NAN, |bucket| {
            let dropped = (bucket >> PRECISION).saturating_sub(1);
            let kept = (bucket - (dropped << PRECISION)) as f64;
            (kept + 0.5) * (1u64 << dropped) as f64 / 1e3
        })
    }

    fn fill(&mut self, bucket: usize, count: u64) {
        self.buckets.resize(self.buckets.len().max(bucket + 1), 0);
        self.buckets[bucket] += count;
        self.count += count;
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
