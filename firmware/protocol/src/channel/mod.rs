//! Typed frames over an encrypted connection.
//!
//! A frame is its length and its postcard. It travels in Noise records, each `length | ciphertext`.

mod buffer;
mod receiver;
mod sender;
#[cfg(test)]
mod tests;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use caravan_core::{Extension, Kind};
use serde::{Deserialize, Deserializer, Serialize};
use snow::StatelessTransportState;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpStream;
use tokio::sync::watch;

pub use self::receiver::{ReceiveError, Receiver};
pub use self::sender::Sender;
use crate::FleetKey;

pub const MAX_FRAME: usize = 8 << 20;
/// The bytes that give a frame's length, and those that give a record's.
const FRAME_HEADER: usize = size_of::<u32>();
const RECORD_HEADER: usize = size_of::<u16>();
const TAG: usize = 16;
/// A connection whose bytes go unacknowledged for this long is closed.
#[cfg(target_os = "linux")]
const UNACKNOWLEDGED: Duration = Duration::from_secs(15);

pub struct Channel {
    pub sender: Sender,
    pub receiver: Receiver,
}

/// A frame with more at its end. An older reader ignores that, and an older writer leaves it out.
#[derive(Serialize, Deserialize)]
#[serde(bound(deserialize = "T: Deserialize<'de>, More: Deserialize<'de> + Default"))]
pub struct Extended<T, More = Vec<Extension>>(
    pub T,
    #[serde(deserialize_with = "or_default")] pub More,
);

pub(crate) fn or_default<'de, D: Deserializer<'de>, T: Deserialize<'de> + Default>(
    rest: D,
) -> Result<T, D::Error> {
    Ok(T::deserialize(rest).unwrap_or_default())
}

impl<T> Extended<T> {
    /// The extensions of one kind.
    pub fn all<K: Kind>(&self) -> impl Iterator<Item = K> {
        self.1.iter().filter_map(Extension::read)
    }
}

/// Ends a channel when the key that it was opened under is replaced.
pub(super) struct KeyWatch(pub Option<watch::Receiver<FleetKey>>);

impl Channel {
    pub(super) fn new(
        stream: TcpStream,
        noise: StatelessTransportState,
        key_watch: KeyWatch,
    ) -> Self {
        let (noise, (read, write)) = (Arc::new(noise), stream.into_split());
        let sender = Sender::new(write, noise.clone(), KeyWatch(key_watch.0.clone()));
        Self { sender, receiver: Receiver::new(read, noise, key_watch) }
    }

    /// Closes the connection if the peer stops taking bytes. That suits links between rovers, but
    /// not the host tool, whose user may pause a pipe.
    pub fn close_if_stuck(&self) {
        #[cfg(target_os = "linux")]
        SockRef::from(self.sender.socket()).set_tcp_user_timeout(Some(UNACKNOWLEDGED)).ok();
    }

    /// Notices, in a minute or so, a caller that has vanished while this end waits for it.
    pub fn keep_alive(&self) {
        let pace = Duration::from_secs(10);
        let probes = TcpKeepalive::new().with_time(pace).with_interval(pace);
        SockRef::from(self.sender.socket()).set_tcp_keepalive(&probes).ok();
    }
}

impl KeyWatch {
    async fn covers<T>(&self, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
        // A copy is asked, so that every later call fails too.
        let Some(mut key) = self.0.clone() else { return work.await };
        tokio::select! {
            biased;
            Ok(()) = key.changed() => Err(io::Error::other("the fleet key was rotated")),
            done = work => done,
        }
    }
}

fn too_long(limit: usize) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("a frame is over {} KiB", limit >> 10))
}
