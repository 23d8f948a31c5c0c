//! Real agents and the real host tool, as processes.
//!
//! Tests that are ignored need root, extra packages or recordings; `.ci/run` runs them.

mod balance;
mod cards;
mod collect;
mod dashboard;
mod demo;
mod files;
mod formats;
mod growth;
mod guards;
mod keys;
mod kit;
mod landing;
mod later_release;
mod layout;
mod messages;
mod namespaces;
mod pi;
mod plan;
mod reach;
mod recover;
mod repair;
mod replicas;
mod rig;
mod soak;
mod sound_counts;
mod spool;
mod survival;
mod trial;
