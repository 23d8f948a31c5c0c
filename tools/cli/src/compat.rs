//! The names that this crate was released with, for what has moved or been renamed.

#![allow(deprecated, missing_docs)]

#[deprecated(note = "use FleetFile")]
pub type Fleet = crate::fleet::FleetFile;
#[deprecated(note = "use RoverEntry")]
pub type Rover = crate::fleet::RoverEntry;
#[deprecated(note = "use AgentSettings")]
pub type Settings = crate::fleet::AgentSettings;
#[deprecated(note = "use FleetFileArg")]
pub type Which = crate::fleet::FleetFileArg;
