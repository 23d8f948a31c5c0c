//! Measures what the core's [`Balancer`](caravan_core::balance::Balancer) needs: what is served
//! here, and how busy the robot keeps the machine. At rest it tells the core nothing.

mod counters;

use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use caravan_core::balance::{self, Served};
use caravan_core::{Event, ShardId};
use caravan_policy::balance::Tally;
use tokio::sync::Notify;
use tokio::time::sleep;

use self::counters::Counters;
use crate::{Agent, blocking};

/// Reads are gathered for this long, so that the core and the flight log get few events.
const GATHER: Duration = Duration::from_millis(200);
const SAMPLE_EVERY: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct State {
    untold: Mutex<(BTreeMap<ShardId, Served>, Tally)>,
    has_served: Notify,
}

impl State {
    /// A peer has read `bytes` of `shard`, and says how long its earlier reads here took.
    pub fn on_served(&self, shard: ShardId, bytes: u64, earlier: Tally) {
        let (shards, tally) = &mut *self.untold();
        let served = shards.entry(shard).or_insert(Served { shard, requests: 0, bytes: 0 });
        (served.requests, served.bytes) = (served.requests + 1, served.bytes + bytes);
        *tally = *tally + earlier;
        self.has_served.notify_one();
    }

    fn untold(&self) -> MutexGuard<'_, (BTreeMap<ShardId, Served>, Tally)> {
        self.untold.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Starts its tasks, once the agent listens. The catalog may still be loading.
pub fn start(agent: &Arc<Agent>) {
    tokio::spawn(tell_of_reads(agent.clone()));
    tokio::spawn(tell_of_interference(agent.clone()));
}

async fn tell_of_reads(agent: Arc<Agent>) {
    loop {
        agent.balance.has_served.notified().await;
        sleep(GATHER).await;
        let (shards, tally) = std::mem::take(&mut *agent.balance.untold());
        if !shards.is_empty() {
            let served = balance::Event::Served(shards.into_values().collect(), tally);
            agent.driver.event(Event::Balance(served)).await;
        }
    }
}

async fn tell_of_interference(agent: Arc<Agent>) {
    let mut last: Option<(Instant, Counters)> = None;
    loop {
        sleep(SAMPLE_EVERY).await;
        let earlier = last.take();
        if agent.driver.with(|driver| driver.rover.balancer().is_watching(driver.now())).await {
            let read = || io::Result::Ok((Instant::now(), Counters::read(Path::new("/"))));
            last = blocking(read).await.ok();
        }
        if let Some(((then, earlier), (now, later))) = earlier.zip(last.as_ref()) {
            let interference = later.since(&earlier, *now - then);
            agent.driver.event(Event::Balance(balance::Event::Interference(interference))).await;
        }
    }
}
