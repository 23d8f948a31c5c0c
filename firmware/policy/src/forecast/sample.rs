//! What is remembered of a transfer.

use serde::{Deserialize, Serialize};

use super::MAX_RATE;
use super::situation::Situation;

/// The most measurements that a merged sample counts for, so that old ones give way.
const MAX_WEIGHT: f64 = 30.0;

/// The mean of one or more measurements in like situations.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Sample {
    pub(super) situation: Situation,
    /// In bytes a second.
    pub(super) rate: f64,
    /// The share of the measurements that were stalls.
    pub(super) stalled: f64,
    pub(super) weight: f64,
}

impl Sample {
    pub(super) fn new(situation: Situation, rate: f64) -> Self {
        Self { situation, rate, stalled: f64::from(rate == 0.0), weight: 1.0 }
    }

    pub(super) fn absorb(&mut self, other: &Self) {
        let share = other.weight / (self.weight + other.weight);
        self.situation = self.situation.towards(&other.situation, share);
        self.rate += share * (other.rate - self.rate);
        self.stalled += share * (other.stalled - self.stalled);
        self.weight = (self.weight + other.weight).min(MAX_WEIGHT);
    }

    pub(super) fn is_valid(&self) -> bool {
        self.situation.is_valid()
            && (0.0..=MAX_RATE).contains(&self.rate)
            && (0.0..=1.0).contains(&self.stalled)
            && (1.0..=MAX_WEIGHT).contains(&self.weight)
    }
}
