//! One rover as a state machine: [`Rover`] takes [`Event`]s and the time, and returns [`Action`]s.
//!
//! It reads no clock, socket, disk or entropy, so the agent, the tests and a replay all run the
//! same code to the same decisions. Bulk bytes flow beside it, and the [`catalog`] stays on disk.
//!
//! A file passes through the modules in this order:
//!
//! 1. `name`, `stripe` and `code` say what it is called and how it is cut into shards.
//! 2. [`catalog`] records its stripes, and `gossip` tells the fleet.
//! 3. `neighbours` knows who is in reach, from the heartbeats in [`wire`], and `groups` who
//!    travels with whom.
//! 4. `mover` copies shards to the best of them, then drops what is no longer needed. It
//!    replaces those of holders that stay `absent`.
//! 5. `holders` says how safe it is, and `sources` where to read it back.
//! 6. Later a `pin` may have the mover shift it, for an operator's plan, for [`replicas`] or for
//!    [`balance`]. `keepers` says which shards stay.

mod absent;
pub mod balance;
pub mod catalog;
mod code;
mod due;
mod event;
mod gossip;
mod groups;
mod holders;
mod ids;
mod keepers;
mod mover;
mod name;
mod neighbours;
mod pin;
pub mod replicas;
mod rover;
mod scene;
mod settings;
mod sources;
mod spare_names;
mod stripe;
pub mod wire;

pub use absent::Absent;
pub use code::{Code, CodeError, Scheme, ShardId, Slot};
pub use event::{Access, Action, Event, Failure, Note, Placement, Rated, Transfer, Update};
pub use holders::{Holders, Safety};
pub use ids::{BootId, BundleId, ConnectionId, RoverId, StripeId, TransferId, VersionId};
pub use mover::STRIPES_AT_ONCE;
pub use name::{Name, NameError, Printable};
pub use neighbours::Peer;
pub use pin::{Pin, Purpose, Route};
pub use rover::Rover;
pub use scene::Foresight;
pub use settings::{Settings, Start};
pub use sources::{Shortfall, choose_sources};
pub use spare_names::spare_names;
pub use stripe::{Attributes, FileVersion, Moved, Stripe, StripeState};
