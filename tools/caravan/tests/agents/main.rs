//! Real agents and the real host tool, as processes.
//!
//! Tests that are ignored need root, extra packages or recordings; `.ci/run` runs them.

mod cards;
mod demo;
mod files;
mod guards;
mod keys;
mod messages;
mod namespaces;
mod pi;
mod recover;
mod repair;
mod rig;
mod soak;
mod survival;
