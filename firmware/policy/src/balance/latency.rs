//! Foreground latency, and how much a move adds to it.

use std::ops::Add;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::units::Time;

/// The usual latency is a mean over about this many seconds.
const MEMORY: f64 = 4.0;

/// Kinds of request. Each is compared only with its own usual latency.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RequestKind {
    /// Part of a shard held here, as its reader timed it.
    Serve,
    /// A file read through this rover.
    Read,
    /// A file written through this rover.
    Write,
}

/// Some requests.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RequestTotals {
    /// How many.
    pub requests: u32,
    /// Their latencies, added up.
    pub time: Duration,
}

impl RequestTotals {
    /// A single request.
    pub fn one(time: Duration) -> Self {
        Self { requests: 1, time }
    }
}

impl Add for RequestTotals {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let requests = self.requests.saturating_add(other.requests);
        Self { requests, time: self.time.saturating_add(other.time) }
    }
}

/// The requests at one end of a move while it ran.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ObservedLatency {
    requests: f64,
    extra_seconds: f64,
}

impl ObservedLatency {
    /// The mean rise in latency at both ends, in seconds; `None` if nothing was asked of them.
    pub fn rise(self, other_end: Self) -> Option<f64> {
        let extra = self.extra_seconds + other_end.extra_seconds;
        Some(extra / (self.requests + other_end.requests)).filter(|rise| rise.is_finite())
    }
}

/// One rover's foreground latency.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct LatencyBaseline {
    /// For each kind of work, outside moves: how many requests, their mean in seconds, and as of when.
    usual: [(f64, f64, Time); 3],
}

impl LatencyBaseline {
    /// Counts requests that no move disturbed.
    pub fn count(&mut self, now: Time, work: RequestKind, totals: RequestTotals) {
        if totals.requests > 0 {
            let (requests, mean, at) = &mut self.usual[work as usize];
            let earlier =
                *requests * libm::exp(-(now - std::mem::replace(at, now)).as_secs_f64() / MEMORY);
            *requests = earlier + f64::from(totals.requests);
            *mean = (*mean * earlier + totals.time.as_secs_f64()) / *requests;
        }
    }

    /// Adds to `observed` how much longer than usual these requests took.
    pub fn compare(
        &self,
        work: RequestKind,
        totals: RequestTotals,
        observed: &mut ObservedLatency,
    ) {
        if let Some(usual) = self.usual(work) {
            let requests = f64::from(totals.requests);
            observed.requests += requests;
            observed.extra_seconds += totals.time.as_secs_f64() - requests * usual.as_secs_f64();
        }
    }

    /// The mean latency outside moves, once there is one.
    pub fn usual(&self, work: RequestKind) -> Option<Duration> {
        let (requests, mean, _) = self.usual[work as usize];
        Duration::try_from_secs_f64(mean).ok().filter(|_| requests > 0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rise_is_weighted_by_the_shares_of_reads_and_writes() {
        let each = |requests: u32, millis| RequestTotals {
            requests,
            time: requests * Duration::from_millis(millis),
        };
        let (mut watch, mut observed) = (LatencyBaseline::default(), ObservedLatency::default());
        watch.count(Time::ZERO, RequestKind::Read, each(50, 10));
        watch.count(Time::ZERO, RequestKind::Write, each(50, 100));
        assert_eq!(observed.rise(ObservedLatency::default()), None);

        watch.compare(RequestKind::Read, each(9, 12), &mut observed);
        watch.compare(RequestKind::Write, each(1, 150), &mut observed);
        watch.compare(RequestKind::Serve, each(99, 500), &mut observed);
        let rise = observed.rise(ObservedLatency::default()).unwrap();
        assert!((rise - (0.9 * 0.002 + 0.1 * 0.05)).abs() < 1e-9, "{rise}");
    }
}
