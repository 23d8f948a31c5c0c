//! The names that this crate was released with, for what has moved or been renamed.

#![allow(deprecated, missing_docs)]

#[deprecated(note = "use BalancingScenario")]
pub type Experiment = crate::BalancingScenario;
