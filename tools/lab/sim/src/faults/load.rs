//! Read load, which keeps balancing at work through the faults.

use std::time::Duration;

use caravan_core::balance::{self, Served};
use caravan_core::{Event, ShardId};
use caravan_policy::balance::RequestTotals;

use super::{CHUNK, FaultRun};

/// Short, so that rounds begin and end while faults are injected.
const PERIOD: Duration = Duration::from_secs(3);
/// How often a second each bundle's shards are read. Its id picks one.
const RATES: [f64; 4] = [0.0, 1.0, 2.0, 4.0];
const LATENCY: Duration = Duration::from_millis(10);

pub(super) fn settings() -> balance::Settings {
    balance::Settings { period: PERIOD, ..balance::Settings::default() }
}

impl FaultRun {
    /// Has every rover report `span` of reads of those of its shards that are `in_demand`.
    pub(super) fn serve(&mut self, span: Duration, in_demand: impl Fn(ShardId) -> bool) {
        for rover in self.fleet.rovers() {
            let serve = |shard: ShardId| {
                let reads =
                    RATES[shard.stripe.bundle.0 as usize % RATES.len()] * span.as_secs_f64();
                let (requests, bytes) = (reads.ceil() as u32, (reads * CHUNK as f64) as u64);
                (requests > 0 && in_demand(shard)).then_some(Served { shard, requests, bytes })
            };
            let served = Vec::from_iter(self.fleet.card(rover).shards().filter_map(serve));
            if !served.is_empty() {
                let event = balance::Event::Served(served, RequestTotals::one(LATENCY));
                self.fleet.handle(rover, Event::Balance(event));
            }
        }
    }
}
