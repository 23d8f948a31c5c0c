//! The flight log: what a rover sensed, was told and decided, in MCAP files.
//!
//! A log has two layers. One is a snapshot of the core and each step that it then took, in
//! postcard. It lets the same build replay the run, and may be unreadable to another build. The
//! other describes the same events in JSON, which every later release and other tools can read.
//!
//! [`format`] defines both. The [`Recorder`] writes them, and the [`Reader`] reads them back.

mod compat;
pub mod format;
mod read;
mod write;

pub use compat::*;
pub use read::{Ending, OpenError, Reader};
pub use write::{LogSink, Options, Recorder, WRITE_EVERY, placements};
