//! One rover as a state machine: [`Rover`] takes [`Event`]s and the time, and returns [`Action`]s.
//!
//! It reads no clock, socket, disk or entropy, so the agent, the tests and a replay all run the
//! same code to the same decisions. Bulk bytes flow beside it, and the [`catalog`] stays on disk.
//!
//! The modules are listed from the bottom up, and each imports only from those listed before it.

// What a file is called, and how it is cut into shards.
mod due;
mod ids;
mod name;
mod safety;

mod code;
mod extension;
mod spare_names;

// Who holds those shards, which of them stay, and where to read them.
mod holders;

mod pin;
mod sources;

mod stripe;

mod absent;
mod assessment;
mod retention;

// What balancing and shared files tell the catalog, the driver and each other.
pub mod balance;
pub mod replicas;

// The record of all files.
pub mod catalog;

// What rovers say to each other.
pub mod wire;

// What goes into a rover, and what comes out.
mod event;
mod settings;

mod effects;

// Who is in reach.
mod neighbours;

// Anti-entropy for the catalog, and who travels with whom.
mod gossip;
mod groups;

// All of that, read-only, for the parts that decide.
mod view;

// The mover copies and drops shards. The other two only ask it to, with pins.
mod balancer;
mod mover;
mod replicator;

// The state machine that ties the parts together.
mod rover;

mod compat;

pub use absent::Absent;
pub use assessment::{Assessment, Presence};
pub use balancer::Balancer;
pub use code::{Code, CodeError, Scheme, ShardId, Slot};
pub use event::{Access, Action, Event, Failure, Note, Placement, Rated, Transfer, Update};
pub use extension::{Extension, Kind, Relayed};
pub use holders::Holders;
pub use ids::{BootId, BundleId, ConnectionId, RoverId, StripeId, TransferId, VersionId};
pub use mover::STRIPES_AT_ONCE;
pub use name::{Name, NameError, Printable};
pub use neighbours::Peer;
pub use pin::{Pin, Purpose, Route};
pub use rover::{OrphanWatch, Rover};
pub use safety::Safety;
pub use settings::{Settings, Start};
pub use sources::{Shortfall, choose_sources};
pub use spare_names::spare_names;
pub use stripe::{Attributes, FileVersion, Moved, Stripe, StripeState};
pub use view::Foresight;
