//! The stripes that wait for the mover. The full list is on disk; this is a window onto it.

use crate::effects::Effects;
use std::collections::VecDeque;

use caravan_policy::units::Time;
use serde::{Deserialize, Serialize};

use crate::catalog::{Cursor, List, Request};
use crate::due::Due;
use crate::view::RoverView;
use crate::{Action, RoverId, StripeId, StripeState};

/// Changed stripes past this many are left for the next pass through the list on disk.
const MAX_QUEUED: usize = 64;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Backlog {
    list: List,
    queue: VecDeque<StripeState>,
    /// Where the current pass goes on, if one is under way.
    cursor: Option<Cursor>,
    /// Whether a page is on its way.
    asked: bool,
    /// When another pass is due.
    next_pass: Due,
    /// Whether [`next`](Self::next) last came up empty for lack of anything to do.
    idle: bool,
    /// Whether this pass has left an urgent stripe behind, which a new pass should go back for.
    passed_urgent: bool,
}

impl Backlog {
    pub fn new(list: List) -> Self {
        let next_pass = Due::AT_ONCE;
        Self {
            list,
            queue: VecDeque::new(),
            cursor: None,
            asked: false,
            next_pass,
            idle: true,
            passed_urgent: false,
        }
    }

    /// Takes the new state of a stripe that has no job.
    pub fn offer(&mut self, me: RoverId, stripe: &StripeState) {
        if let Some(queued) = self.queue.iter_mut().find(|queued| queued.id == stripe.id) {
            return queued.clone_from(stripe);
        }
        if !self.list.has(stripe, me) {
            return;
        }
        if self.queue.len() < MAX_QUEUED {
            let behind = self.queue.iter().rposition(|queued| queued.urgency >= stripe.urgency);
            self.queue.insert(behind.map_or(0, |behind| behind + 1), stripe.clone());
        } else {
            self.passed_urgent |= stripe.urgency > 0;
            self.retry(Time::ZERO);
        }
    }

    pub fn len(&self) -> usize {
        self.queue.len()
    }

    /// Queues a stripe whether or not it lacks anything.
    pub fn add(&mut self, stripe: StripeState) {
        self.remove(stripe.id);
        self.queue.push_back(stripe);
    }

    pub fn remove(&mut self, stripe: StripeId) {
        self.queue.retain(|queued| queued.id != stripe);
    }

    pub fn on_page(&mut self, stripes: Vec<StripeState>, next: Option<Cursor>) {
        self.queue.retain(|queued| stripes.iter().all(|stripe| stripe.id != queued.id));
        self.queue.extend(stripes);
        (self.cursor, self.asked) = (next, false);
    }

    /// Asks for another pass, no later than `time`.
    pub fn retry(&mut self, time: Time) {
        self.next_pass.by(time);
    }

    /// When to wake for the next pass. A busy mover is woken by its work instead.
    pub fn retry_at(&self) -> Option<Time> {
        self.next_pass.0.filter(|_| self.idle)
    }

    /// The next stripe, if one is at hand; otherwise asks for more, if more are due.
    pub fn next(&mut self, view: RoverView<'_>, out: &mut Effects) -> Option<StripeState> {
        self.idle = false;
        if self.passed_urgent && !self.asked && self.next_pass.0.is_some_and(|due| due <= view.now)
        {
            self.queue.retain(|queued| !self.list.has(queued, view.me));
            (self.cursor, self.passed_urgent) = (None, false);
        }
        if let Some(stripe) = self.queue.pop_front() {
            self.passed_urgent |= stripe.urgency > 0;
            // Dead stripes are listed first, and a rover alone can do nothing for the rest.
            if !stripe.dead && view.neighbours.in_reach().next().is_none() {
                self.cursor = None;
            }
            return Some(stripe);
        }
        if !self.asked {
            self.asked = self.cursor.is_some() || self.next_pass.has_come(view.now);
            self.idle = !self.asked;
            out.extend(
                self.asked.then(|| Action::Ask(Request::Todo(self.list, self.cursor.take()))),
            );
        }
        None
    }
}
