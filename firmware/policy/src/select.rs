//! Chooses the peers that receive a stripe's shards.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;
use std::fmt;
use std::str::FromStr;

use rand::Rng;
use serde::{Deserialize, Serialize};

use crate::forecast::{Forecast, Model};

/// An incumbent stays while its chance is at least this share of the best candidate's.
const LOYALTY: f64 = 0.9;

/// How candidates are scored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Policy {
    /// BADP's score, discounted by the chance of finishing, and loyal to a file's rovers.
    #[default]
    Caravan,
    /// Free space, battery and bandwidth, as published by Wu and others (2023).
    Badp,
    /// Any peer.
    Random,
    /// Most free space.
    Storage,
}

impl Policy {
    /// Every policy.
    pub const ALL: [Self; 4] = [Self::Caravan, Self::Badp, Self::Random, Self::Storage];

    /// The forecast that the policy uses unless told otherwise.
    pub fn model(self) -> Model {
        if self == Self::Badp { Model::Badp } else { Model::Caravan }
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Caravan => "caravan",
            Self::Badp => "badp",
            Self::Random => "random",
            Self::Storage => "storage",
        })
    }
}

impl FromStr for Policy {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let named = |policy: &Self| policy.to_string().eq_ignore_ascii_case(text.trim());
        Self::ALL.into_iter().find(named).ok_or_else(|| {
            format!("no policy is called {text:?}; use caravan, badp, random or storage")
        })
    }
}

/// A peer that could take a shard.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Candidate {
    /// Its free bytes, less those promised to it since it last reported.
    pub free: u64,
    /// Its charge, from 0 to 1.
    pub battery: f64,
    /// The link's forecast for this shard, behind the bytes already in flight.
    pub forecast: Forecast,
    /// Whether it took a shard of the same file's previous stripe.
    pub incumbent: bool,
}

/// Scores each candidate; higher is better. `beta` weighs free space against battery × bandwidth.
pub fn score(policy: Policy, beta: f64, candidates: &[Candidate], rng: &mut impl Rng) -> Vec<f64> {
    let power = |candidate: &Candidate| candidate.battery * candidate.forecast.bandwidth.0;
    let all_free: f64 = candidates.iter().map(|candidate| candidate.free as f64).sum();
    let all_power: f64 = candidates.iter().map(power).sum();
    let share = |part: f64, all: f64| if all > 0.0 { part / all } else { 0.0 };
    let published = |candidate: &Candidate| {
        beta * share(candidate.free as f64, all_free)
            + (1.0 - beta) * share(power(candidate), all_power)
    };
    let best_chance = candidates.iter().map(|each| each.forecast.chance).fold(0.0, f64::max);

    let one = |candidate: &Candidate| match policy {
        Policy::Caravan => {
            // A file scattered over many sets of rovers dies with any one of those sets, so a
            // sound incumbent outranks every newcomer: the published score is at most 1.
            let chance = candidate.forecast.chance;
            let stays = candidate.incumbent && chance >= LOYALTY * best_chance;
            published(candidate) * chance + f64::from(u8::from(stays))
        }
        Policy::Badp => published(candidate),
        Policy::Random => rng.random(),
        Policy::Storage => share(candidate.free as f64, all_free),
    };
    candidates.iter().map(one).collect()
}

/// The positions of the `count` highest scores, best first; the earlier wins a tie.
///
/// A min-heap of `count` entries holds the best so far, for O(L log `count`) over L scores.
pub fn best(count: usize, scores: &[f64]) -> Vec<usize> {
    let mut heap = BinaryHeap::with_capacity(count + 1);
    for (position, &score) in scores.iter().enumerate() {
        heap.push(Reverse((Score(score), Reverse(position))));
        if heap.len() > count {
            heap.pop();
        }
    }
    heap.into_sorted_vec().into_iter().map(|Reverse((_, Reverse(position)))| position).collect()
}

#[derive(PartialEq)]
struct Score(f64);

impl Eq for Score {}

impl Ord for Score {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.total_cmp(&other.0)
    }
}

impl PartialOrd for Score {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_pcg::Pcg32;

    use super::*;
    use crate::units::BytesPerSec;

    fn candidate(free: u64, battery: f64, bandwidth: f64, chance: f64) -> Candidate {
        let forecast = Forecast { bandwidth: BytesPerSec(bandwidth), breaks_in: None, chance };
        Candidate { free, battery, forecast, incumbent: false }
    }

    fn scores(policy: Policy, candidates: &[Candidate]) -> Vec<f64> {
        score(policy, 0.5, candidates, &mut Pcg32::seed_from_u64(1))
    }

    #[test]
    fn badp_follows_the_published_formula() {
        let two = [candidate(300, 1.0, 10.0, 0.1), candidate(100, 0.5, 20.0, 1.0)];
        assert_eq!(scores(Policy::Badp, &two), [0.625, 0.375]);
    }

    #[test]
    fn a_roomy_peer_loses_to_one_that_will_stay() {
        let two = [candidate(300, 1.0, 10.0, 0.1), candidate(100, 0.5, 20.0, 1.0)];
        assert_eq!(best(1, &scores(Policy::Caravan, &two)), [1]);
        assert_eq!(best(1, &scores(Policy::Storage, &two)), [0]);
    }

    #[test]
    fn an_incumbent_stays_until_its_link_is_in_doubt() {
        let newcomer = candidate(900, 1.0, 30.0, 1.0);
        for (chance, winner) in [(0.95, 1), (0.5, 0)] {
            let incumbent = Candidate { incumbent: true, ..candidate(100, 0.5, 10.0, chance) };
            assert_eq!(best(1, &scores(Policy::Caravan, &[newcomer, incumbent])), [winner]);
        }
    }

    #[test]
    fn the_heap_agrees_with_a_stable_sort() {
        let mut rng = Pcg32::seed_from_u64(7);
        for _ in 0..200 {
            let scores: Vec<f64> = (0..12).map(|_| f64::from(rng.random_range(0..6))).collect();
            let count = rng.random_range(0..15);
            let mut sorted: Vec<usize> = (0..scores.len()).collect();
            sorted.sort_by(|&a, &b| scores[b].total_cmp(&scores[a]));
            sorted.truncate(count);
            assert_eq!(best(count, &scores), sorted);
        }
    }
}
