//! Answers a leader's poll.

use caravan_policy::balance::RequestKind;
use caravan_policy::units::BytesPerSec;

use super::executor::MoveExecutor;
use super::gauges::Gauges;
use super::outbox::Outbox;
use crate::balance::messages::{Body, BusyShard, Poll, Report};
use crate::balance::query::{Ask, is_settled};
use crate::view::RoverView;
use crate::{RoverId, ShardId, StripeState};

/// A report names at most this many shards, and this many links.
pub(super) const MOST_NAMED: usize = 24;

/// Answers at once, unless the busiest shards have to be looked up first.
pub(super) fn begin(
    gauges: &mut Gauges,
    executor: &MoveExecutor,
    leader: RoverId,
    mut poll: Poll,
    outbox: &mut Outbox<'_>,
) {
    let view = outbox.view;
    gauges.watch(view);
    let may_give = leader == view.groups.leader() && view.settings.balance.strategy.is_some();
    if may_give && view.up_to_date && !poll.targets.is_empty() {
        poll.targets.truncate(MOST_NAMED);
        let stripes = busiest(gauges).map(|shard| shard.stripe).collect();
        outbox.ask(Ask::Stripes(poll, stripes));
    } else {
        outbox.send(leader, Body::Report(Box::new(outline(view, gauges, executor, poll.number))));
    }
}

pub(super) fn finish(
    gauges: &mut Gauges,
    executor: &MoveExecutor,
    poll: &Poll,
    stripes: &[StripeState],
    outbox: &mut Outbox<'_>,
) {
    let view = outbox.view;
    let mut shards = Vec::new();
    for shard in Vec::from_iter(busiest(gauges)) {
        let Some(stripe) = stripes.iter().find(|stripe| stripe.id == shard.stripe) else {
            continue;
        };
        if stripe.dead {
            gauges.shards.ignore(&shard);
        } else if !stripe.holders.has(view.me, shard.slot) {
            gauges.shards.release(&shard);
        } else if can_move(view, stripe) {
            let barred = poll.targets.iter().filter(|&&to| !is_as_safe_on(view, stripe, to));
            let (bytes, heat) = (shard.slot.len(stripe.len), gauges.shards.heat(&shard));
            shards.push(BusyShard { shard, bytes, heat, barred: barred.copied().collect() });
        }
    }
    let largest = shards.iter().map(|busy| busy.bytes).max();
    let link = |&to: &RoverId| {
        let peer = view.peer(to).filter(|peer| peer.avoided_until(view.now).is_none())?;
        let ends = view.links.ends(view.now, peer);
        Some((to, view.links.forecast(view.settings, view.now, to, ends, largest?).0))
    };
    let links = poll.targets.iter().filter_map(link).collect();
    let report = Report { shards, links, ..outline(view, gauges, executor, poll.number) };
    outbox.send(view.groups.leader(), Body::Report(Box::new(report)));
}

/// The room that this rover offers for others' shards.
pub(super) fn room(view: RoverView<'_>) -> u64 {
    let is_willing = view.settings.balance.strategy.is_some() && !view.is_dying(view.me);
    if is_willing { view.room } else { 0 }
}

fn outline(view: RoverView<'_>, gauges: &Gauges, executor: &MoveExecutor, poll: u32) -> Report {
    let shards = gauges.shards.busiest();
    let hottest = shards.first().map_or(0.0, |(_, heat)| heat.rate.0);
    let resting = shards.iter().filter(|&&(shard, _)| gauges.is_resting(shard));
    Report {
        poll,
        load: gauges.shards.total(),
        noise: gauges.shards.noise(),
        hottest: BytesPerSec(hottest),
        stuck: BytesPerSec(hottest.max(resting.map(|(_, heat)| heat.rate.0).sum())),
        weight: view.settings.balance.weight,
        free: room(view),
        is_active: gauges.is_active(view.now),
        latency: gauges.baseline.usual(RequestKind::Serve),
        interference: gauges.interference,
        moving: executor.moving(),
        shards: Vec::new(),
        links: Vec::new(),
    }
}

fn busiest(gauges: &Gauges) -> impl Iterator<Item = ShardId> {
    let shards = gauges.shards.busiest().into_iter().map(|(shard, _)| shard);
    shards.filter(|&shard| !gauges.is_resting(shard)).take(MOST_NAMED)
}

/// The source can drop its shard only on the other holders' promises, so they must be in reach. A
/// move that waits for a rover that has left is overruled.
fn can_move(view: RoverView<'_>, stripe: &StripeState) -> bool {
    is_settled(stripe)
        && stripe.holders.iter().all(|(rover, _)| view.is_near(rover))
        && stripe.missing().all(|(rover, _)| !view.is_near(rover))
}

/// Whether the stripe would be spread over as many rovers, and as evenly over groups.
fn is_as_safe_on(view: RoverView<'_>, stripe: &StripeState, to: RoverId) -> bool {
    let (own, theirs) = (view.group_of(view.me), view.group_of(to));
    let held_in =
        |group| stripe.holders.iter().filter(|&(rover, _)| view.group_of(rover) == group).count();
    stripe.holders.slots_of(to).next().is_none()
        && (own == theirs || held_in(theirs) < held_in(own))
}
