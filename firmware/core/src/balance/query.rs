//! What the balancer asks of the catalog.

use serde::{Deserialize, Serialize};

use super::messages::Poll;
use crate::{Pin, Purpose, Route, ShardId, StripeId, StripeState};

/// A question for the catalog, or an order.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Query(pub(crate) Ask);

/// What the catalog answers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Answer(pub(crate) Found);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Ask {
    /// Look these up, for the answer to a poll.
    Stripes(Poll, Vec<StripeId>),
    /// Pin the stripe as it lies, but for one shard that takes this route at this cap.
    Pin(StripeId, Route, Option<u64>),
    /// Take that pin away, unless it has been carried out or replaced.
    Unpin(StripeId, Route),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Found {
    Stripes(Poll, Vec<StripeState>),
    Pinned(ShardId, bool),
}

/// Whether the stripe is at its target, has nothing surplus, and is no other policy's business.
pub(crate) fn is_settled(stripe: &StripeState) -> bool {
    !stripe.dead
        && stripe.is_safe()
        && stripe.pin.as_ref().is_none_or(|pin| pin.purpose == Purpose::Balance)
        && stripe.retention().is_some_and(|keepers| keepers.shards == stripe.holders)
}

/// Whether the stripe is pinned for this move, which isn't done.
pub(crate) fn awaits(stripe: &StripeState, route: Route) -> bool {
    let is_ours = |pin: &Pin| pin.purpose == Purpose::Balance && pin.routes == [route];
    stripe.pin.as_ref().is_some_and(is_ours) && stripe.is_wanted_on(route.to)
}
