//! Our method. Every rover that uses a file judges for itself whether to have a replica, since it
//! alone sees all of its reads. Only at MIN or MAX, where one rover's replica is another's place,
//! do readers report to the replicas, and a replica moves to one that clearly uses the file more.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::evidence::Cusum;
use super::{Prices, ReplicaSet, Step, Usage, move_to_front};

/// A period is meant to see this many uses.
const USES_PER_PERIOD: f64 = 8.0;
/// A report waits for this many copies' worth of use, so that it costs little beside that.
const REPORT: f64 = 1.5;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct CostAccount<R> {
    is_replica: bool,
    /// On whether to give the replica up, or else to get one.
    evidence: Cusum,
    is_decided: bool,
    /// What this rover's reads and writes are worth: in all on a replica, and elsewhere since it
    /// last reported.
    used: f64,
    /// The rovers that have reported, the latest first.
    others: Vec<(R, OtherUser)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct OtherUser {
    /// On whether to move there.
    evidence: Cusum,
    is_decided: bool,
    /// What this rover had used at the other's last report. The first only sets this, since nobody
    /// knows what span it covers.
    used: Option<f64>,
}

impl<R: Copy + PartialEq> CostAccount<R> {
    pub fn new(is_replica: bool) -> Self {
        let evidence = Cusum::default();
        Self { is_replica, evidence, is_decided: false, used: 0.0, others: Vec::new() }
    }

    pub fn count(&mut self, usage: Usage<R>, prices: Prices) {
        match usage {
            Usage::Read => {
                self.used += prices.read;
                self.weigh(prices.read * prices.read_link, 0.0);
            }
            // It goes to every other replica either way.
            Usage::Write => self.used += prices.write,
            Usage::WritesElsewhere(writes) => {
                self.weigh(0.0, writes as f64 * prices.write * prices.write_link)
            }
            Usage::Reported(rover, amount) if self.is_replica => {
                let new =
                    || OtherUser { evidence: Cusum::default(), is_decided: false, used: None };
                let other = move_to_front(&mut self.others, rover, new);
                if let Some(before) = other.used.replace(self.used) {
                    other.is_decided = other.evidence.weigh(self.used - before, amount);
                }
            }
            Usage::Reported(..) => {}
        }
    }

    /// Whether a scan may call for something.
    pub fn may_need_step(&self) -> bool {
        self.is_decided
            || self.others.iter().any(|(_, other)| other.is_decided)
            || (!self.is_replica && self.used >= REPORT)
    }

    pub fn scan(&mut self, set: &ReplicaSet<'_, R>) -> Option<Step<R>> {
        let (at_min, at_max) = (set.replicas <= set.min, set.replicas >= set.max);
        let is_decided = std::mem::take(&mut self.is_decided);
        if !self.is_replica {
            if is_decided && !at_max {
                return Some(Step::Join);
            }
            let used = (self.used >= REPORT).then(|| std::mem::take(&mut self.used));
            return used.filter(|_| at_min || at_max).map(Step::Report);
        }
        let mut better = None;
        for (rover, other) in &mut self.others {
            if std::mem::take(&mut other.is_decided) && (set.can_take)(*rover) {
                better = better.or(Some(*rover));
            }
        }
        if is_decided && !at_min {
            return Some(Step::Leave);
        }
        // With room for both, a replica that is worth its cost stays, and the other rover gets its own.
        let gives_way = at_max || (at_min && self.evidence.leans_to_changing());
        better.filter(|_| gives_way).map(Step::Move)
    }

    fn weigh(&mut self, with_replica: f64, without: f64) {
        self.is_decided = if self.is_replica {
            self.evidence.weigh(with_replica, without)
        } else {
            self.evidence.weigh(without, with_replica)
        };
    }
}

/// In seconds. It at most doubles, since a quiet period says little about the next.
pub(super) fn next_period(lasted: Duration, uses: f64) -> f64 {
    lasted.as_secs_f64() * USES_PER_PERIOD / uses.max(USES_PER_PERIOD / 2.0)
}
