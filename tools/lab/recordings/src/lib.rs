//! Runs the motion filter and the link forecast over recorded files.
//!
//! [`track`] and [`predict`] are those commands.

mod compat;
mod flags;
pub mod predict;
mod rows;
pub mod track;

pub use compat::*;
