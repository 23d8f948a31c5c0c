//! Keeps shard connections open between transfers, which saves a handshake and TCP's slow start.

use std::io;
use std::net::SocketAddr;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use caravan_core::RoverId;

use crate::net::{Channel, Dialler, Purpose};

const KEPT_FOR: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Pool(Mutex<Vec<(RoverId, Instant, Channel)>>);

impl Pool {
    pub(super) async fn take(
        &self,
        dialler: &Dialler,
        rover: RoverId,
        address: SocketAddr,
    ) -> io::Result<Channel> {
        if let Some((.., channel)) = self.idle().extract_if(.., |(to, ..)| *to == rover).next() {
            return Ok(channel);
        }
        let (channel, answered) =
            dialler.dial(address, &Purpose::Shards).await.map_err(io::Error::other)?;
        // Addresses pass from rover to rover, and a shard must be on the one that is counted for it.
        if answered == rover {
            Ok(channel)
        } else {
            Err(io::Error::other("another rover answered"))
        }
    }

    pub(super) fn put_back(&self, rover: RoverId, channel: Channel) {
        self.idle().push((rover, Instant::now(), channel));
    }

    pub fn close(&self, rover: RoverId) {
        self.idle().retain(|(to, ..)| *to != rover);
    }

    pub fn close_idle(&self) {
        self.idle().retain(|(_, since, _)| since.elapsed() < KEPT_FOR);
    }

    fn idle(&self) -> MutexGuard<'_, Vec<(RoverId, Instant, Channel)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
