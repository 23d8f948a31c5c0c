//! Which shards to move so that rovers share the work of serving them, and how gently.
//!
//! A [`Meter`] counts what is read, and a [`LatencyBaseline`] how long that takes. When the loads'
//! [`imbalance`] is too great, [`plan`] picks moves. It asks the [`CostModels`] how long each would
//! take and how much it would slow the readers, and a [`Strategy`] weighs the one against the other.
//! Every finished move is a [`MoveSample`] for the models.

mod entropy;
mod latency;
mod meter;
mod models;
mod physics;
mod plan;
mod regression;
mod sample;
mod strategy;
#[cfg(test)]
mod tests;

pub use self::entropy::{imbalance, least_imbalance};
pub use self::latency::{LatencyBaseline, ObservedLatency, RequestKind, RequestTotals};
pub use self::meter::{Heat, Meter};
pub use self::models::{Accuracy, CostModel, CostModels, Errors};
pub use self::plan::{MovableShard, Move, Node, Route, Rules, plan};
pub use self::sample::{Conditions, Interference, MoveSample, Prediction};
pub use self::strategy::Strategy;
pub use crate::compat::balance::*;
