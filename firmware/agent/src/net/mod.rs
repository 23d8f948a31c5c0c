//! The radio is public, so everything here is authenticated and encrypted under the fleet key:
//! heartbeats with XChaCha20-Poly1305, and connections with Noise. Neither depends on the date.

mod beacon;
mod channel;
pub mod control;
mod handshake;
mod listener;
mod news;
mod seal;
mod sockets;

use serde::{Deserialize, Serialize};

pub use self::beacon::Beacon;
pub use self::channel::{Channel, Receiver, Sender};
pub use self::handshake::{DialError, Dialler, generate_key_pair};
pub use self::listener::listen;
pub use self::news::swap_news;
pub use self::sockets::bind;

/// The wire format's version, which starts every datagram and every connection.
const VERSION: u8 = 1;

/// The first frame of a connection: what it is for.
#[derive(Serialize, Deserialize)]
pub enum Purpose {
    /// Messages between two cores. The caller listens on this port.
    Control(control::Greeting, u16),
    /// Shards, in either direction.
    Shards,
    /// One request from the host tool.
    Call(crate::api::Request),
}
