//! Keeps shard connections open between transfers, which saves a handshake and TCP's slow start.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use caravan_core::RoverId;
use caravan_policy::balance::RequestTotals;
use caravan_protocol::channel::Channel;
use caravan_protocol::handshake::{Dialler, Purpose};
use parking_lot::Mutex;

const KEPT_FOR: Duration = Duration::from_secs(5);

pub struct Pool {
    dialler: Arc<Dialler>,
    idle: Mutex<Vec<(RoverId, Instant, Channel)>>,
    /// The fetches that each holder has yet to hear the latency of.
    timings: Mutex<BTreeMap<RoverId, RequestTotals>>,
}

impl Pool {
    pub fn new(dialler: Arc<Dialler>) -> Self {
        Self { dialler, idle: Mutex::default(), timings: Mutex::default() }
    }

    pub(super) async fn take(&self, rover: RoverId, address: SocketAddr) -> io::Result<Channel> {
        if let Some((.., channel)) = self.idle.lock().extract_if(.., |(to, ..)| *to == rover).next()
        {
            return Ok(channel);
        }
        let (channel, answered) =
            self.dialler.dial(address, &Purpose::Shards).await.map_err(io::Error::other)?;
        // Addresses pass from rover to rover, and a shard must be on the one that is counted for it.
        if answered == rover {
            Ok(channel)
        } else {
            Err(io::Error::other("another rover answered"))
        }
    }

    pub(super) fn put_back(&self, rover: RoverId, channel: Channel) {
        self.idle.lock().push((rover, Instant::now(), channel));
    }

    pub(super) fn add_timing(&self, rover: RoverId, latency: Duration) {
        let tally = self.take_timings(rover) + RequestTotals::one(latency);
        self.timings.lock().insert(rover, tally);
    }

    pub(super) fn take_timings(&self, rover: RoverId) -> RequestTotals {
        self.timings.lock().remove(&rover).unwrap_or_default()
    }

    pub fn close(&self, rover: RoverId) {
        self.take_timings(rover);
        self.idle.lock().retain(|(to, ..)| *to != rover);
    }

    pub fn close_idle(&self) {
        self.idle.lock().retain(|(_, since, _)| since.elapsed() < KEPT_FOR);
    }
}
