//! Tests of the whole store, on real folders.

mod compaction;
mod damage;
mod extremes;
mod later_formats;
mod power;
mod replay;
pub mod rig;
pub mod trace;
