//! What rovers tell each other about load.

use std::time::Duration;

use caravan_policy::balance::{Conditions, Heat, Interference, MoveSample, ObservedLatency};
use caravan_policy::forecast::Forecast;
use caravan_policy::units::BytesPerSec;
use serde::{Deserialize, Serialize};

use super::{Overview, Step};
use crate::{RoverId, ShardId};

/// From one rover's [`Balancer`](crate::Balancer) to another's.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Message(pub(crate) Body);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Body {
    /// To its leader: the sender has served something in the last period.
    Wake,
    /// To its leader: answered by `Overview`.
    Inquire,
    Overview(Box<Overview>),
    /// From a leader: answered by `Report`.
    Poll(Poll),
    Report(Box<Report>),
    /// From its leader: the moves to make next, in order.
    Orders(Vec<Order>),
    /// From a source to its target, which is to keep itself free for at most this long.
    Offer(ShardId, Duration),
    /// Whether it will.
    Reply(ShardId, bool),
    /// From a source to its target: the move is over, and if it succeeded, how it went.
    Over(Option<Box<MoveResult>>),
    /// From a target to the source's group.
    Sample(Step, Box<MoveSample>),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Poll {
    pub number: u32,
    /// Where the receiver might send shards. With none, it needn't say which it has.
    pub targets: Vec<RoverId>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Report {
    pub poll: u32,
    pub load: BytesPerSec,
    pub noise: BytesPerSec,
    /// The load of its busiest shard.
    pub hottest: BytesPerSec,
    /// That, or the load of the shards which have just arrived and must stay, if it is more.
    pub stuck: BytesPerSec,
    pub weight: f64,
    /// Its room for shards, or nothing if it wants none.
    pub free: u64,
    /// Whether it has served anything in the last period.
    pub is_active: bool,
    pub latency: Option<Duration>,
    pub interference: Interference,
    pub moving: Option<Step>,
    pub shards: Vec<BusyShard>,
    pub links: Vec<(RoverId, Forecast)>,
}

/// A shard that its holder could give up.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct BusyShard {
    pub shard: ShardId,
    pub bytes: u64,
    pub heat: Heat,
    /// The poll's targets on which it would make its stripe less safe.
    pub barred: Vec<RoverId>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Order {
    pub step: Step,
    pub conditions: Conditions,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct MoveResult {
    /// With the shard's load as it was at the end.
    pub order: Order,
    pub time: Duration,
    pub sending: Duration,
    pub latency: ObservedLatency,
}

/// A rate from a peer, as a number that sums can be made of.
pub(crate) fn sound(rate: BytesPerSec) -> BytesPerSec {
    BytesPerSec(if rate.0 > 0.0 { rate.0.min(1e13) } else { 0.0 })
}
