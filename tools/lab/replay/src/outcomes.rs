//! Holds each placement of one run until the log shows what came of it.

use std::collections::{BTreeMap, VecDeque};

use caravan_recorder::format::{Rate, Transfer};

use crate::comparison::Variants;
use crate::findings::{Explanation, RatedPeer, RunningMean};

/// A rate is reported at the end of the second that it covers.
const RATE_DELAY: f64 = 1.0;
/// A transfer whose end hasn't been seen after this many seconds ended in a gap of the log.
const LONGEST_TRANSFER: f64 = 3600.0;

#[derive(Default)]
pub struct Outcomes {
    waiting: VecDeque<(Explanation, Option<Variants>)>,
    /// Those of the waiting placements, once they have ended.
    transfers: BTreeMap<u64, Option<Transfer>>,
    /// Each peer's seconds and Mbit/s, since the oldest waiting placement.
    rates: BTreeMap<String, VecDeque<(f64, f64)>>,
}

impl Outcomes {
    pub fn on_placement(&mut self, placed: Explanation, variants: Option<Variants>) {
        let transfers = placed.candidates.iter().filter_map(|it| it.candidate.transfer);
        self.transfers.extend(transfers.map(|id| (id, None)));
        self.waiting.push_back((placed, variants));
    }

    pub fn on_transfer(&mut self, transfer: Transfer) {
        if let Some(outcome) = self.transfers.get_mut(&transfer.id) {
            *outcome = Some(transfer);
        }
    }

    pub fn on_rate(&mut self, now: f64, rate: Rate) {
        let oldest = self.waiting.front().map_or(now, |(placed, _)| placed.heading.seconds);
        let rates = self.rates.entry(rate.rover).or_default();
        rates.drain(..rates.partition_point(|&(time, _)| time <= oldest));
        rates.push_back((now, rate.mbps));
    }

    /// The oldest placement, if there is no more to learn of it by `now`.
    pub fn take_settled(&mut self, now: f64) -> Option<(Explanation, Option<Variants>)> {
        let (oldest, _) = self.waiting.front()?;
        let placed_at = oldest.heading.seconds;
        let end = |rated: &RatedPeer| placed_at + rated.candidate.horizon_seconds + RATE_DELAY;
        let is_open = |rated: &RatedPeer| {
            let transfer = rated.candidate.transfer.and_then(|id| self.transfers.get(&id));
            now <= end(rated) || transfer.is_some_and(Option::is_none)
        };
        if now < placed_at + LONGEST_TRANSFER && oldest.candidates.iter().any(is_open) {
            return None;
        }

        let (mut placed, variants) = self.waiting.pop_front()?;
        for rated in &mut placed.candidates {
            rated.outcome = rated.candidate.transfer.and_then(|id| self.transfers.remove(&id)?);
            let Some(rates) = self.rates.get(&rated.candidate.rover) else { continue };
            let later = rates.range(rates.partition_point(|&(time, _)| time <= placed_at)..);
            let mut mean = RunningMean::default();
            let within = later.take_while(|(time, _)| *time <= end(rated));
            within.for_each(|&(_, mbps)| mean.add(mbps));
            rated.measured_mbps = mean.get();
        }
        Some((placed, variants))
    }
}
