//! The radio is public, so everything here is authenticated and encrypted under the fleet key:
//! heartbeats with XChaCha20-Poly1305, and connections with Noise. Neither depends on the date.

mod beacon;
pub mod control;
mod listener;
mod news;
mod sockets;

pub use self::beacon::Beacon;
pub use self::listener::listen;
pub use self::sockets::bind;
pub use caravan_protocol::channel::{Channel, Receiver, Sender};
pub use caravan_protocol::handshake::{DialError, Dialler, Purpose};
