//! Which file each request is for, and whether it reads or writes.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

/// The file of rank r is asked for in proportion to 1 / r to this power, as in YCSB.
const SKEW: f64 = 0.99;

/// How requests fall on files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AccessPattern {
    /// A few files draw most of them.
    Zipfian,
    /// The same, by how lately each was written. Writes go to the oldest.
    Latest,
    /// All files alike.
    Uniform,
    /// Zipfian, with other files at the top every so often.
    Shifting,
}

impl AccessPattern {
    const ALL: [Self; 4] = [Self::Zipfian, Self::Latest, Self::Uniform, Self::Shifting];
}

impl fmt::Display for AccessPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["zipfian", "latest", "uniform", "shifting"][*self as usize])
    }
}

impl FromStr for AccessPattern {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let name = text.trim().to_ascii_lowercase();
        let named = |it: &Self| it.to_string() == name.trim_end_matches("-first");
        Self::ALL.into_iter().find(named).ok_or("use zipfian, latest, uniform or shifting")
    }
}

/// One read or write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileRequest {
    /// The file's number. Files count as written in that order before the load began.
    pub file: usize,
    /// Whether it is a write.
    pub write: bool,
}

/// An endless series of requests. Workloads with the same seed favour the same files.
#[derive(Clone, Debug)]
pub struct RequestGenerator {
    read_share: f64,
    shift_every: Duration,
    seed: u64,
    /// The weights of the ranks up to each.
    cumulative: Vec<f64>,
    /// The files by rank, as of this many shifts.
    ranked: (u128, Vec<usize>),
    newest: usize,
    rng: Pcg64Mcg,
}

impl RequestGenerator {
    /// For at least one file, and a `read_share` from 0 to 1.
    pub fn new(files: usize, read_share: f64, shift_every: Duration, seed: u64) -> Self {
        let weights = (1..=files).map(|rank| libm::pow(rank as f64, -SKEW));
        let cumulative = weights.scan(0.0, |sum, weight| {
            *sum += weight;
            Some(*sum)
        });
        Self {
            read_share,
            shift_every,
            seed,
            cumulative: cumulative.collect(),
            ranked: (0, shuffled(files, seed)),
            newest: files - 1,
            rng: Pcg64Mcg::seed_from_u64(!seed),
        }
    }

    /// The next request, when `pattern` has been going for `elapsed`.
    pub fn next(&mut self, pattern: AccessPattern, elapsed: Duration) -> FileRequest {
        let (files, write) = (self.cumulative.len(), !self.rng.random_bool(self.read_share));
        let file = match pattern {
            AccessPattern::Uniform => self.rng.random_range(0..files),
            AccessPattern::Latest if write => (self.newest + 1) % files,
            AccessPattern::Latest => (self.newest + files - self.rank()) % files,
            AccessPattern::Zipfian => self.by_rank(0),
            AccessPattern::Shifting => {
                self.by_rank(elapsed.as_nanos() / self.shift_every.as_nanos())
            }
        };
        FileRequest { file, write }
    }

    /// A new version of `file` has been stored.
    pub fn on_stored(&mut self, file: usize) {
        if file == (self.newest + 1) % self.cumulative.len() {
            self.newest = file;
        }
    }

    /// The time from one request to the next, for `rate` a second that come at random.
    pub fn pause(&mut self, rate: f64) -> Duration {
        Duration::from_secs_f64(-libm::log(1.0 - self.rng.random::<f64>()) / rate)
    }

    fn by_rank(&mut self, shifts: u128) -> usize {
        if self.ranked.0 != shifts {
            let seed = self.seed ^ (shifts as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            self.ranked = (shifts, shuffled(self.cumulative.len(), seed));
        }
        let rank = self.rank();
        self.ranked.1[rank]
    }

    fn rank(&mut self) -> usize {
        let last = self.cumulative.len() - 1;
        let drawn = self.rng.random::<f64>() * self.cumulative[last];
        self.cumulative.partition_point(|&sum| sum < drawn).min(last)
    }
}

fn shuffled(files: usize, seed: u64) -> Vec<usize> {
    let mut order = Vec::from_iter(0..files);
    order.shuffle(&mut Pcg64Mcg::seed_from_u64(seed));
    order
}

#[cfg(test)]
mod tests {
    use super::*;

    const SHIFT: Duration = Duration::from_secs(10);

    /// The two most read files, each with its share of the reads.
    fn favourites(
        workload: &mut RequestGenerator,
        pattern: AccessPattern,
        at: Duration,
    ) -> [(usize, f64); 2] {
        let requests = Vec::from_iter((0..40_000).map(|_| workload.next(pattern, at)));
        let (mut counts, reads) = ([0; 512], requests.iter().filter(|it| !it.write));
        reads.clone().for_each(|read| counts[read.file] += 1);
        assert!((37_800..38_200).contains(&reads.count()));
        let mut ranked = Vec::from_iter(counts.into_iter().enumerate());
        ranked.sort_by_key(|&(_, count)| -count);
        [0, 1].map(|rank| (ranked[rank].0, f64::from(ranked[rank].1) / 38_000.0))
    }

    #[test]
    fn each_pattern_has_its_own_favourites() {
        let workload = &mut RequestGenerator::new(512, 0.95, SHIFT, 1);
        let [(top, first), (_, second)] =
            favourites(workload, AccessPattern::Zipfian, Duration::ZERO);
        assert!((first - 0.142).abs() < 0.01 && (second - 0.072).abs() < 0.01, "{first} {second}");
        assert_eq!(favourites(workload, AccessPattern::Zipfian, SHIFT)[0].0, top);
        assert_eq!(favourites(workload, AccessPattern::Shifting, SHIFT / 2)[0].0, top);
        assert_ne!(favourites(workload, AccessPattern::Shifting, SHIFT)[0].0, top);
        assert!(favourites(workload, AccessPattern::Uniform, SHIFT)[0].1 < 0.004);

        assert_eq!(favourites(workload, AccessPattern::Latest, SHIFT).map(|it| it.0), [511, 510]);
        workload.on_stored(0);
        assert_eq!(favourites(workload, AccessPattern::Latest, SHIFT).map(|it| it.0), [0, 511]);
    }
}
