//! Many production cores in virtual time. The same seed gives the same run.
//!
//! A [`Fleet`](fleet::Fleet) stands in for the agents: it joins the cores by queues, keeps their
//! cards in memory, and jumps from one deadline to the next. A [`World`](fleet::World) tells it
//! where the rovers are and what their radios can do.
//!
//! `caravan sim` builds on that in this order:
//!
//! 1. A [`Scenario`] describes a mission.
//! 2. `field` makes its world from a seed: paths, radio and sensors.
//! 3. `mission` stores its files under one [`PlacementPolicy`], and measures what happens.
//! 4. [`study`] repeats that over policies and seeds.
//!
//! Three other uses stand beside it: [`faults`] checks the core's invariants under random faults,
//! [`sharing`] compares ways to place replicas, and [`load`] compares ways to balance. A
//! [`TestbedWorld`] lends a scenario's world to the testbed's real agents.

mod compat;
pub mod faults;
mod field;
pub mod fleet;
pub mod load;
mod mission;
mod runner;
mod scenario;
pub mod sharing;
mod statistics;
pub mod study;

pub use compat::*;
pub use field::TestbedWorld;
pub use mission::{FirstTryCounter, Measures, PlacementPolicy};
pub use scenario::{Scenario, ScenarioBuilder, ScenarioError, SettingsFile};
pub use statistics::Estimate;
