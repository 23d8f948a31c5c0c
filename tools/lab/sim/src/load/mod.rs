//! A fleet under load, for trying out balancing.
//!
//! A [`RequestGenerator`] says which file each request is for, on real fleets too. The `clients` send those
//! requests through the `queues` of each rover's card and radio, which the robots' own work and the
//! production cores' moves go through as well. So latency and throughput come from waiting in line,
//! and from no formula. `run` joins these to a [`Fleet`](crate::fleet::Fleet), and `figures` and
//! `charts` sum up what happened.

mod charts;
mod clients;
mod figures;
mod histogram;
mod queues;
mod run;
mod scenario;
mod workload;

pub use self::charts::charts;
pub use self::figures::{FIGURES, LoadFigure, LoadResult};
pub use self::histogram::Histogram;
pub use self::run::compare;
pub use self::scenario::{BalancePolicy, LoadScenario, LoadScenarioError};
pub use self::workload::{AccessPattern, FileRequest, RequestGenerator};
pub use crate::compat::load_names::*;
