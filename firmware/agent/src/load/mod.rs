//! Measures what the core's [`Balancer`](caravan_core::Balancer) needs: what is served
//! here, and how busy the robot keeps the machine. At rest it tells the core nothing.

mod counters;

use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use caravan_core::balance::{self, Served};
use caravan_core::{Event, ShardId};
use caravan_policy::balance::RequestTotals;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::sleep;

use self::counters::Counters;
use crate::blocking::blocking;
use crate::driver::{Core, Driver};

/// Reads are gathered for this long, so that the core and the flight log get few events.
const GATHER: Duration = Duration::from_millis(200);
const SAMPLE_EVERY: Duration = Duration::from_secs(1);

/// Counts the reads that peers make here.
#[derive(Default)]
pub struct LoadMeter {
    unreported: Mutex<(BTreeMap<ShardId, Served>, RequestTotals)>,
    has_served: Notify,
}

impl LoadMeter {
    /// Starts the tasks that report to the core.
    pub fn start(driver: &Driver) -> Arc<Self> {
        let meter = Arc::new(Self::default());
        tokio::spawn(meter.clone().report_reads(driver.clone()));
        tokio::spawn(report_interference(driver.clone()));
        meter
    }

    /// A peer has read `bytes` of `shard`, and says how long its earlier reads here took.
    pub fn on_served(&self, shard: ShardId, bytes: u64, earlier: RequestTotals) {
        let (shards, totals) = &mut *self.unreported.lock();
        let served = shards.entry(shard).or_insert(Served { shard, requests: 0, bytes: 0 });
        (served.requests, served.bytes) = (served.requests + 1, served.bytes + bytes);
        *totals = *totals + earlier;
        self.has_served.notify_one();
    }

    async fn report_reads(self: Arc<Self>, driver: Driver) {
        loop {
            self.has_served.notified().await;
            sleep(GATHER).await;
            let (shards, totals) = std::mem::take(&mut *self.unreported.lock());
            if !shards.is_empty() {
                let served = balance::Event::Served(shards.into_values().collect(), totals);
                driver.event(Event::Balance(served)).await;
            }
        }
    }
}

async fn report_interference(driver: Driver) -> io::Result<()> {
    let is_wanted = |core: &Core| core.rover.balancer().is_watching(core.now());
    let sample = || blocking(|| io::Result::Ok((Instant::now(), Counters::read(Path::new("/")))));
    loop {
        driver.until(is_wanted).await;
        let mut last = sample().await?;
        while driver.with(move |core| is_wanted(core)).await {
            sleep(SAMPLE_EVERY).await;
            let (then, earlier) = std::mem::replace(&mut last, sample().await?);
            let interference = last.1.since(&earlier, last.0 - then);
            driver.event(Event::Balance(balance::Event::Interference(interference))).await;
        }
    }
}
