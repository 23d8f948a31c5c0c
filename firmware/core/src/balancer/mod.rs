//! Moves shards from the rovers that serve most to those that serve least.
//!
//! Each rover keeps `gauges` of what it serves, and while it serves anything it wakes its leader
//! once a period. The `leader` polls the rovers around it. If their load is too uneven it starts a
//! round, in which it keeps polling, and hands each busy rover a few moves. That rover's `executor`
//! makes them one by one, each as a [`Pin`](crate::Pin) for the mover, and what each cost teaches
//! the group's models. [`ways_to_read`](crate::balance::ways_to_read)
//! spreads reads over a stripe's holders, so that a shard's load is
//! its own and goes where it goes.
//!
//! Nothing here is needed for safety: any message may be lost, and all state forgotten.

mod executor;
mod gauges;
mod leader;
mod outbox;
mod report;
mod review;

use crate::effects::Effects;
use caravan_policy::balance::{Heat, RequestKind, RequestTotals};
use caravan_policy::units::Time;
use serde::{Deserialize, Serialize};

use self::executor::MoveExecutor;
use self::gauges::Gauges;
use self::leader::Leader;
use self::outbox::Outbox;
use crate::balance::messages::Body;
use crate::balance::query::Found;
use crate::balance::{Answer, Event, Message, Overview};
use crate::catalog::Changes;
use crate::view::RoverView;
use crate::{Access, Name, RoverId, Transfer, Update};

/// One rover's part in balancing.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Balancer {
    gauges: Gauges,
    executor: MoveExecutor,
    leader: Leader,
    overview: Option<(Time, Box<Overview>)>,
}

impl Balancer {
    /// Whether there is load here or near, so that interference is worth measuring.
    pub fn is_watching(&self, now: Time) -> bool {
        self.gauges.is_watching(now)
    }

    /// The leader's answer to an [`Event::Inquire`], if one has come since `asked`.
    pub fn overview(&self, asked: Time) -> Option<&Overview> {
        self.overview.as_ref().filter(|(at, _)| *at >= asked).map(|(_, overview)| &**overview)
    }

    /// The files most read and written through this rover lately, each with those two loads.
    pub fn busiest_files(&self) -> Vec<(Name, [Heat; 2])> {
        self.gauges.busiest_files()
    }

    pub(crate) fn tick(&mut self, view: RoverView<'_>, out: &mut Effects) {
        self.act(view, out, |this, outbox| {
            if this.gauges.tick(view) && view.settings.balance.strategy.is_some() {
                outbox.send(view.groups.leader(), Body::Wake);
            }
            this.executor.tick(outbox);
            this.leader.tick(outbox);
        });
    }

    pub(crate) fn on_access(&mut self, view: RoverView<'_>, access: &Access) {
        self.gauges.on_access(view, access);
        let work = if access.write { RequestKind::Write } else { RequestKind::Read };
        self.executor.on_requests(
            view.now,
            &mut self.gauges,
            work,
            RequestTotals::one(access.latency),
        );
    }

    pub(crate) fn on_event(&mut self, view: RoverView<'_>, event: Event, out: &mut Effects) {
        match event {
            Event::Served(shards, totals) => {
                self.gauges.on_served(view, &shards);
                self.executor.on_requests(view.now, &mut self.gauges, RequestKind::Serve, totals);
            }
            Event::Interference(interference) => self.gauges.interference = interference,
            Event::Inquire => {
                self.act(view, out, |_, outbox| outbox.send(view.groups.leader(), Body::Inquire))
            }
        }
    }

    pub(crate) fn on_message(
        &mut self,
        view: RoverView<'_>,
        from: RoverId,
        Message(body): Message,
        out: &mut Effects,
    ) {
        self.act(view, out, |this, outbox| this.hear(from, body, outbox));
    }

    pub(crate) fn on_answer(&mut self, view: RoverView<'_>, answer: Answer, out: &mut Effects) {
        self.act(view, out, |this, outbox| match answer.0 {
            Found::Stripes(poll, stripes) => {
                report::finish(&mut this.gauges, &this.executor, &poll, &stripes, outbox)
            }
            Found::Pinned(shard, pinned) => this.executor.on_pinned(shard, pinned, outbox),
        });
    }

    pub(crate) fn on_changed(&mut self, view: RoverView<'_>, changes: &Changes, out: &mut Effects) {
        self.act(view, out, |this, outbox| {
            for stripe in &changes.stripes {
                this.executor.on_changed(stripe, &mut this.gauges, outbox);
            }
        });
    }

    pub(crate) fn on_update(&mut self, now: Time, transfer: Transfer, update: Update) {
        self.executor.on_update(now, transfer, update);
    }

    /// Does `work`, then hears whatever this rover has said to itself.
    fn act(
        &mut self,
        view: RoverView<'_>,
        out: &mut Effects,
        work: impl FnOnce(&mut Self, &mut Outbox<'_>),
    ) {
        let mut outbox = Outbox::new(view, out);
        work(self, &mut outbox);
        while let Some(body) = outbox.next_own() {
            self.hear(view.me, body, &mut outbox);
        }
    }

    fn hear(&mut self, from: RoverId, body: Body, outbox: &mut Outbox<'_>) {
        let is_from_leader = from == outbox.view.groups.leader();
        match body {
            Body::Wake => self.leader.on_wake(outbox),
            Body::Inquire => self.leader.on_inquiry(from, outbox),
            Body::Overview(overview) => self.overview = Some((outbox.view.now, overview)),
            Body::Poll(poll) => {
                if is_from_leader {
                    // Or the leader would plan from a report that the next move had outdated.
                    self.executor.take_orders(Vec::new(), outbox);
                }
                report::begin(&mut self.gauges, &self.executor, from, poll, outbox);
            }
            Body::Report(report) => self.leader.on_report(from, *report, outbox),
            Body::Orders(orders) if is_from_leader => self.executor.take_orders(orders, outbox),
            Body::Orders(_) => {}
            Body::Offer(shard, patience) => self.executor.on_offer(from, shard, patience, outbox),
            Body::Reply(shard, accepted) => self.executor.on_reply(from, shard, accepted, outbox),
            Body::Over(result) => self.executor.on_over(from, result, &mut self.gauges, outbox),
            Body::Sample(step, sample) => self.leader.on_sample(step, *sample, outbox),
        }
    }
}
