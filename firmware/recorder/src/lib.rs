//! The flight log: what a rover sensed, was told and decided, in MCAP files.
//!
//! A log has two layers. The exact one is a snapshot of the core and each step that it then took,
//! in postcard; it lets that core be run again, and may mean nothing to another. The lasting one
//! tells the same story in JSON, which every later release and other tools can read.
//!
//! [`format`] defines both. The [`Recorder`] writes them, and the [`Reader`] reads them back.

mod compat;
pub mod format;
mod read;
mod write;

pub use compat::*;
pub use read::{Ending, OpenError, Reader};
pub use write::{LogSink, Options, Recorder, WRITE_EVERY, placements};
