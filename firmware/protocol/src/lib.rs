//! All that a tool needs to call an agent: the [`FleetKey`], the [`api`] and its [`Client`].
//!
//! The radio is public, so everything is authenticated and encrypted under the fleet key:
//! connections with Noise, and heartbeats with XChaCha20-Poly1305. Neither depends on the date.
//!
//! The hidden modules are shared with the agent, and may change in any release.

pub mod api;
#[doc(hidden)]
pub mod channel;
mod client;
#[doc(hidden)]
pub mod datagram;
#[doc(hidden)]
pub mod features;
#[doc(hidden)]
pub mod handshake;
#[doc(hidden)]
pub mod identity;
#[doc(hidden)]
pub mod key;
#[doc(hidden)]
pub mod locator;

pub use caravan_text::DEFAULT_PORT;

pub use self::client::{Client, ClientError, Session, Unreachable};
pub use self::identity::rover_in;
pub use self::key::{
    FleetKey, KeyError, Member, OperatorKey, PlannedRover, RotationError, RotationPlan,
};
pub use self::locator::{Located, locate};

/// The wire format's version, which starts every datagram and every connection.
const VERSION: u8 = 1;

#[doc(hidden)]
pub fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the operating system supplies entropy");
    bytes
}
