//! Frequency Sensitive Replica Management, as published by Zhou, Lu, Hou and Zhan.
//!
//! Only replicas count, every operation is worth the same, and each scan starts the counts afresh.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Method, ReplicaSet, Step, Usage, move_to_front};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Counters<R> {
    /// The paper's r_in, w_in and w_out.
    own_reads: f64,
    own_writes: f64,
    others_writes: f64,
    /// Its r_out, the latest reader first.
    readers: Vec<(R, f64)>,
    /// Uses a second in the period before this one.
    last_rate: Option<f64>,
}

impl<R: Copy + PartialEq> Counters<R> {
    pub fn new() -> Self {
        Self {
            own_reads: 0.0,
            own_writes: 0.0,
            others_writes: 0.0,
            readers: Vec::new(),
            last_rate: None,
        }
    }

    pub fn count(&mut self, usage: Usage<R>) {
        match usage {
            Usage::Read => self.own_reads += 1.0,
            Usage::Write => self.own_writes += 1.0,
            Usage::WritesElsewhere(writes) => self.others_writes += writes as f64,
            Usage::Reported(rover, reads) => {
                *move_to_front(&mut self.readers, rover, || 0.0) += reads
            }
        }
    }

    /// The first of add, delete and move that applies and can succeed.
    pub fn scan(&mut self, set: &ReplicaSet<'_, R>) -> Option<Step<R>> {
        let fresh = Self { last_rate: self.last_rate, ..Self::new() };
        let Self { own_reads, own_writes, others_writes, readers, .. } =
            std::mem::replace(self, fresh);
        let first_above = |least: f64| {
            let mut above = readers.iter().filter(|&&(_, reads)| reads > least);
            above.find(|&&(rover, _)| (set.can_take)(rover)).map(|&(rover, _)| rover)
        };
        let can_leave = own_reads < others_writes && Method::Fsrm.can_spare(set.replicas, set.min);
        let leave = can_leave.then_some(Step::Leave);
        if set.replicas < set.max {
            return first_above(own_writes + others_writes).map(Step::Add).or(leave);
        }
        let away = first_above(own_reads).map(Step::Move);
        if set.was_refused { away.or(leave) } else { leave.or(away) }
    }

    /// In seconds, after a `period` with so many `uses`.
    pub fn next_period(&mut self, period: Duration, uses: f64) -> f64 {
        let rate = uses / period.as_secs_f64();
        let factor = match self.last_rate.replace(rate) {
            _ if uses == 0.0 => 2.0,
            None => 1.0,
            Some(0.0) => 0.5,
            Some(before) => before / rate,
        };
        period.as_secs_f64() * factor
    }
}
