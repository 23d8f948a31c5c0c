//! The settings, events and messages of load balancing. [`Balancer`](crate::Balancer) acts on them.

pub(crate) mod messages;
mod overview;
pub(crate) mod query;
mod reading;

use std::time::Duration;

use caravan_policy::balance::{Interference, RequestTotals, Strategy};
use serde::{Deserialize, Serialize};

pub use self::messages::Message;
pub use self::overview::{Outcome, Overview, Step, Workload};
pub use self::query::{Answer, Query};
pub use self::reading::ways_to_read;
use crate::ShardId;
pub use crate::compat::balance::*;

/// How a rover balances. The strategy, threshold and limit that count are those of its leader.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    /// How moves are chosen. With `None` the rover gives, takes and orders no shards.
    pub strategy: Option<Strategy>,
    /// How often the balance is looked at, and the time that load is averaged over.
    pub period: Duration,
    /// The imbalance above which a round starts.
    pub threshold: f64,
    /// The most that a move may raise foreground latency to.
    pub latency_limit: Option<Duration>,
    /// How much this rover should serve, beside the others.
    pub weight: f64,
}

impl Settings {
    /// The least and greatest [`weight`](Self::weight).
    pub const WEIGHTS: std::ops::RangeInclusive<f64> = 0.01..=100.0;
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            strategy: Some(Strategy::Caravan),
            period: Duration::from_secs(60),
            threshold: 0.05,
            latency_limit: None,
            weight: 1.0,
        }
    }
}

/// What the driver tells it. A driver at rest says nothing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Event {
    /// Peers have read these shards since the last such event, and timed their reads so.
    Served(Vec<Served>, RequestTotals),
    /// How busy the rover is. It is wanted each second while [`is_watching`](crate::Balancer::is_watching).
    Interference(Interference),
    /// Someone wants a new [`overview`](crate::Balancer::overview).
    Inquire,
}

/// Reads of one shard.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Served {
    /// The shard.
    pub shard: ShardId,
    /// How many reads.
    pub requests: u32,
    /// Their bytes in all.
    pub bytes: u64,
}

/// What it has decided or found.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Note {
    /// This leader has started a round, at this imbalance.
    Began(f64),
    /// And has ended it, at this one.
    Ended(f64),
    /// This rover has started to give up a shard.
    Moving(Step),
    /// It has called that off.
    Abandoned(Step),
    /// This leader has heard that a move is done.
    Moved(Outcome),
}
