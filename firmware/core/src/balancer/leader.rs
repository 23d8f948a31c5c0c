//! The leader's loop: poll, judge, plan and order.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use caravan_policy::balance::{CostModels, MoveSample};
use caravan_policy::units::Time;
use serde::{Deserialize, Serialize};

use super::outbox::Outbox;
use super::review::{NextPoll, Review};
use crate::RoverId;
use crate::balance::messages::{Body, Order, Poll, Report};
use crate::balance::{Note, Outcome, Overview, Step};
use crate::due::Due;

/// How long a poll waits for answers, and how soon the next one follows in a round.
const POLL_TIMEOUT: Duration = Duration::from_millis(1900);
/// How many rovers of other groups are polled, by the worth of their links.
const OUTSIDERS: usize = 16;
const LATEST: usize = 30;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Leader {
    models: CostModels,
    moves: u64,
    latest: VecDeque<Outcome>,
    is_balancing: bool,
    due: Due,
    /// Outside a round, the balance isn't judged again before this.
    rest_until: Time,
    polls: u32,
    open: Option<Open>,
    /// What the last poll showed, if the next follows from it.
    next_poll: Option<NextPoll>,
    inquirers: BTreeSet<RoverId>,
}

/// A poll that is being answered.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Open {
    awaited: BTreeSet<RoverId>,
    reports: BTreeMap<RoverId, Report>,
    until: Time,
    /// Whether the busy rovers were asked for their shards.
    is_detailed: bool,
    /// A poll that only answers an inquiry starts no round.
    may_start: bool,
}

impl Leader {
    /// Once a beat.
    pub fn tick(&mut self, outbox: &mut Outbox<'_>) {
        let now = outbox.view.now;
        if !outbox.view.groups.standing().leads {
            (self.is_balancing, self.due, self.open, self.next_poll) = Default::default();
            self.inquirers.clear();
        } else if let Some(open) = self.open.take_if(|open| now >= open.until) {
            self.conclude(open, outbox);
        } else if self.open.is_none() && self.due.has_come(now) {
            self.rest_until = now + outbox.view.settings.balance.period;
            self.poll(true, outbox);
        }
    }

    pub fn on_wake(&mut self, outbox: &mut Outbox<'_>) {
        if outbox.view.settings.balance.strategy.is_some() && !self.is_balancing {
            self.due.by(self.rest_until);
        }
    }

    pub fn on_inquiry(&mut self, from: RoverId, outbox: &mut Outbox<'_>) {
        self.inquirers.insert(from);
        // In a round the next poll is never far off.
        if outbox.view.groups.standing().leads && self.open.is_none() && !self.is_balancing {
            self.poll(false, outbox);
        }
    }

    pub fn on_report(&mut self, from: RoverId, report: Report, outbox: &mut Outbox<'_>) {
        if let Some(open) = self.open.as_mut().filter(|_| report.poll == self.polls)
            && open.awaited.remove(&from)
        {
            open.reports.insert(from, report);
        }
        if let Some(open) = self.open.take_if(|open| open.awaited.is_empty()) {
            self.conclude(open, outbox);
        }
    }

    pub fn on_sample(&mut self, step: Step, sample: MoveSample, outbox: &mut Outbox<'_>) {
        if !outbox.view.groups.standing().leads {
            return self.models.remember(sample);
        }
        self.models.learn(sample);
        let outcome = Outcome { step, time: sample.time, impact: sample.impact };
        self.moves += 1;
        self.latest.truncate(LATEST - 1);
        self.latest.push_front(outcome);
        outbox.note(Note::Moved(outcome));
    }

    fn poll(&mut self, may_start: bool, outbox: &mut Outbox<'_>) {
        let view = outbox.view;
        let mut awaited = BTreeSet::from_iter(outbox.group_members(view.me));
        let near = view.neighbours.in_reach().map(|(rover, _)| rover);
        let outsiders = near.filter(|rover| !awaited.contains(rover));
        let mut outsiders = Vec::from_iter(outsiders.map(|rover| (view.worth(rover).0, rover)));
        outsiders.sort_by(|one, other| other.0.total_cmp(&one.0));
        awaited.extend(outsiders.into_iter().take(OUTSIDERS).map(|(_, rover)| rover));

        self.polls = self.polls.wrapping_add(1);
        let next_poll = self.next_poll.take();
        for &rover in &awaited {
            let as_source =
                next_poll.as_ref().filter(|next_poll| next_poll.sources.contains(&rover));
            let targets = as_source.map_or(Vec::new(), |next_poll| next_poll.targets.clone());
            outbox.send(rover, Body::Poll(Poll { number: self.polls, targets }));
        }
        let (reports, until, is_detailed) =
            (BTreeMap::new(), view.now + POLL_TIMEOUT, next_poll.is_some());
        self.open = Some(Open { awaited, reports, until, is_detailed, may_start });
    }

    fn conclude(&mut self, open: Open, outbox: &mut Outbox<'_>) {
        let (view, review) = (outbox.view, Review::new(open.reports));
        let calls_for_moves = review.calls_for_moves(&view.settings.balance, self.is_balancing);
        // Under a load that is even enough, nobody has to say which shards it falls on.
        if calls_for_moves && !open.is_detailed {
            self.next_poll = Some(review.next_poll());
            return self.poll(open.may_start, outbox);
        }
        self.models.catch_up();
        let orders = if calls_for_moves { review.plan(view, &self.models) } else { Vec::new() };

        let has_work =
            !orders.is_empty() || self.is_balancing && review.under_way().next().is_some();
        let was_balancing = std::mem::replace(&mut self.is_balancing, open.may_start && has_work);
        if self.is_balancing != was_balancing {
            outbox.note(if was_balancing { Note::Ended } else { Note::Began }(review.imbalance()));
        }
        for inquirer in std::mem::take(&mut self.inquirers) {
            let overview = self.overview(&review, &orders, outbox);
            outbox.send(inquirer, Body::Overview(Box::new(overview)));
        }
        if self.is_balancing {
            self.next_poll = Some(review.next_poll());
            self.due = Due(Some(view.now + POLL_TIMEOUT));
            for source in BTreeSet::from_iter(orders.iter().map(|order| order.step.from)) {
                let own = orders.iter().filter(|order| order.step.from == source);
                outbox.send(source, Body::Orders(own.cloned().collect()));
            }
        }
    }

    fn overview(&self, review: &Review, next: &[Order], outbox: &Outbox<'_>) -> Overview {
        Overview {
            leader: outbox.view.me,
            settings: outbox.view.settings.balance,
            imbalance: review.imbalance(),
            least_imbalance: review.least_imbalance(),
            is_balancing: self.is_balancing,
            rovers: review.workloads(),
            under_way: review.under_way().collect(),
            next: next.iter().map(|order| order.step).collect(),
            moves: self.moves,
            latest: self.latest.iter().copied().collect(),
            accuracy: [false, true].map(|across| self.models.accuracy(across)),
        }
    }
}
