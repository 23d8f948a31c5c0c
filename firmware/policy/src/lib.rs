//! Caravan's pure decisions, in the order that data reaches them: sensor [`readings`] become a
//! [`motion`] estimate, motion and past transfers a link [`forecast`], and forecasts a choice of
//! peers in [`select`], spread over the [`groups`] that the rovers travel in. Later,
//! [`replicas`] moves shared files to their readers, and [`balance`] moves shards off busy rovers.
//!
//! Nothing here reads a clock, a device or entropy, and all maths beyond IEEE arithmetic goes
//! through `libm`, so the same inputs give the same bits on every processor.

pub mod balance;
mod compat;
pub mod forecast;
pub mod geo;
pub mod groups;
pub mod motion;
pub mod readings;
pub mod replicas;
pub mod select;
pub mod units;
