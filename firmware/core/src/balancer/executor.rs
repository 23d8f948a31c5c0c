//! One rover's end of a move. A rover sends one shard at a time, and takes one at a time.

use std::collections::VecDeque;
use std::time::Duration;

use caravan_policy::balance::{MoveSample, ObservedLatency, RequestKind, RequestTotals};
use caravan_policy::units::Time;
use serde::{Deserialize, Serialize};

use super::gauges::Gauges;
use super::outbox::Outbox;
use super::report;
use crate::balance::messages::{Body, MoveResult, Order, sound};
use crate::balance::query::{Ask, awaits};
use crate::balance::{Note, Step};
use crate::{Route, RoverId, ShardId, StripeState, Transfer, Update};

const MOST_ORDERS: usize = 8;
/// How long a target has to answer an offer.
const ANSWER: Duration = Duration::from_secs(3);
/// A move is called off after the first of these, and the time that it would take at half of its
/// cap or at the second in bytes a second. The mover notices a link that has stalled far sooner.
const PATIENCE: (Duration, f64) = (Duration::from_secs(30), 32e3);
const LONGEST: Duration = Duration::from_secs(3600);
/// Queues take a moment to drain after a move, and latencies a moment to be reported.
const SETTLING_TIME: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct MoveExecutor {
    orders: VecDeque<Order>,
    sending: Option<Sending>,
    taking: Option<Taking>,
    calm_at: Time,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Sending {
    order: Order,
    /// When the target accepted.
    began: Option<Time>,
    is_pinned: bool,
    /// When its first byte could go, and when its last had arrived.
    flowed: (Option<Time>, Option<Time>),
    until: Time,
    latency: ObservedLatency,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Taking {
    from: RoverId,
    until: Time,
    latency: ObservedLatency,
}

impl MoveExecutor {
    pub fn moving(&self) -> Option<Step> {
        self.sending.as_ref().map(|sending| sending.order.step)
    }

    /// Once a beat.
    pub fn tick(&mut self, outbox: &mut Outbox<'_>) {
        let view = outbox.view;
        self.taking.take_if(|it| view.now >= it.until || !view.is_near(it.from));
        let is_over = |it: &Sending| view.now >= it.until || !view.is_near(it.order.step.to);
        if self.sending.as_ref().is_some_and(is_over) {
            self.abandon(outbox);
        }
    }

    /// Requests show what a move costs if one is running, and otherwise what is usual.
    pub fn on_requests(
        &mut self,
        now: Time,
        gauges: &mut Gauges,
        work: RequestKind,
        totals: RequestTotals,
    ) {
        let sending =
            self.sending.iter_mut().filter(|it| it.began.is_some()).map(|it| &mut it.latency);
        for latency in sending.chain(self.taking.iter_mut().map(|it| &mut it.latency)) {
            gauges.baseline.compare(work, totals, latency);
            self.calm_at = now + SETTLING_TIME;
        }
        if now >= self.calm_at {
            gauges.baseline.count(now, work, totals);
        }
    }

    /// Replaces the orders that haven't been started.
    pub fn take_orders(&mut self, orders: Vec<Order>, outbox: &mut Outbox<'_>) {
        let view = outbox.view;
        let is_mine = |order: &Order| order.step.from == view.me && order.step.to != view.me;
        let most = if view.settings.balance.strategy.is_some() { MOST_ORDERS } else { 0 };
        self.orders = orders.into_iter().filter(is_mine).take(most).collect();
        self.go_on(outbox);
    }

    pub fn on_offer(
        &mut self,
        from: RoverId,
        shard: ShardId,
        span: Duration,
        outbox: &mut Outbox<'_>,
    ) {
        let is_free = self.taking.as_ref().is_none_or(|taking| taking.from == from);
        let accepts = is_free && report::room(outbox.view) > 0;
        if accepts {
            let until = outbox.view.now + span.min(LONGEST);
            self.taking = Some(Taking { from, until, latency: ObservedLatency::default() });
        }
        outbox.send(from, Body::Reply(shard, accepts));
    }

    pub fn on_reply(
        &mut self,
        from: RoverId,
        shard: ShardId,
        accepted: bool,
        outbox: &mut Outbox<'_>,
    ) {
        let is_awaited = |it: &&mut Sending| {
            it.began.is_none() && (it.order.step.to, it.order.step.shard) == (from, shard)
        };
        let Some(sending) = self.sending.as_mut().filter(is_awaited) else { return };
        if accepted {
            let (now, step) = (outbox.view.now, sending.order.step);
            (sending.began, sending.until) = (Some(now), now + step.patience());
            outbox.ask(Ask::Pin(shard.stripe, step.route(), step.cap.map(|cap| cap.0 as u64)));
        } else {
            self.sending = None;
            self.go_on(outbox);
        }
    }

    pub fn on_pinned(&mut self, shard: ShardId, pinned: bool, outbox: &mut Outbox<'_>) {
        let is_awaited = |it: &&mut Sending| it.began.is_some() && it.order.step.shard == shard;
        match self.sending.as_mut().filter(is_awaited) {
            Some(sending) if pinned => {
                sending.is_pinned = true;
                outbox.note(Note::Moving(sending.order.step));
            }
            Some(_) => self.abandon(outbox),
            None => {}
        }
    }

    /// The move is done once the catalog shows the shard on its target. The mover drops it here.
    pub fn on_changed(
        &mut self,
        stripe: &StripeState,
        gauges: &mut Gauges,
        outbox: &mut Outbox<'_>,
    ) {
        let Some(Sending {
            ref order, began: Some(began), is_pinned: true, flowed, latency, ..
        }) = self.sending
        else {
            return;
        };
        let step = order.step;
        if step.shard.stripe != stripe.id || awaits(stripe, step.route()) {
            return;
        }
        if !stripe.holders.has(step.to, step.shard.slot) {
            return self.abandon(outbox);
        }
        let step = Step { load: gauges.shards.release(&step.shard), ..step };
        let (order, time) = (Order { step, ..*order }, outbox.view.now - began);
        let sending = flowed.0.zip(flowed.1).map_or(time, |(first, last)| last - first);
        outbox.send(
            step.to,
            Body::Over(Some(Box::new(MoveResult { order, time, sending, latency }))),
        );
        self.sending = None;
        self.go_on(outbox);
    }

    /// News of any of the mover's transfers. After a failure the next beat calls the move off.
    pub fn on_update(&mut self, now: Time, transfer: Transfer, update: Update) {
        let is_it = |step: Step| (step.shard, step.to) == (transfer.shard, transfer.to);
        let Some(sending) = self.sending.as_mut().filter(|it| is_it(it.order.step)) else { return };
        match update {
            Update::Accepted(_) => sending.flowed.0 = Some(now),
            Update::Received(_) => sending.flowed.1 = Some(now),
            Update::Failed(_) => sending.until = now,
            Update::Stored | Update::AlreadyHeld => {}
        }
    }

    pub fn on_over(
        &mut self,
        from: RoverId,
        result: Option<Box<MoveResult>>,
        gauges: &mut Gauges,
        outbox: &mut Outbox<'_>,
    ) {
        let taking = self.taking.take_if(|taking| taking.from == from);
        let Some((taking, result)) = taking.zip(result) else { return };
        let MoveResult { order: Order { step, conditions }, time, sending, latency } = *result;
        gauges.adopt(outbox.view, step.shard, sound(step.load));
        let sample = MoveSample { conditions, time, sending, impact: latency.rise(taking.latency) };
        // Every member keeps it, so that the models outlive their leader.
        for mate in outbox.group_members(from) {
            outbox.send(mate, Body::Sample(step, Box::new(sample)));
        }
    }

    fn abandon(&mut self, outbox: &mut Outbox<'_>) {
        let Some(Sending { order: Order { step, .. }, began, .. }) = self.sending.take() else {
            return;
        };
        outbox.send(step.to, Body::Over(None));
        if began.is_some() {
            outbox.ask(Ask::Unpin(step.shard.stripe, step.route()));
            outbox.note(Note::Abandoned(step));
        }
        self.go_on(outbox);
    }

    fn go_on(&mut self, outbox: &mut Outbox<'_>) {
        if self.sending.is_none()
            && let Some(order) = self.orders.pop_front()
        {
            outbox
                .send(order.step.to, Body::Offer(order.step.shard, ANSWER + order.step.patience()));
            let (until, latency) = (outbox.view.now + ANSWER, ObservedLatency::default());
            self.sending = Some(Sending {
                order,
                began: None,
                is_pinned: false,
                flowed: (None, None),
                until,
                latency,
            });
        }
    }
}

impl Step {
    fn route(&self) -> Route {
        Route { slot: self.shard.slot, from: self.from, to: self.to }
    }

    fn patience(&self) -> Duration {
        let slowest = self.cap.map_or(PATIENCE.1, |cap| PATIENCE.1.min(cap.0 / 2.0));
        let sending = Duration::try_from_secs_f64(self.bytes as f64 / slowest).unwrap_or(LONGEST);
        PATIENCE.0.saturating_add(sending).min(LONGEST)
    }
}
