//! Decides whether this rover repairs a stripe now, or leaves it to another.
//!
//! The rover whose turn it is may be unable to: it may reach too few shards, or no rover with room.
//! Only it can know, so the others watch, and pass it over if it leaves a stripe untouched.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use caravan_policy::units::Time;
use serde::{Deserialize, Serialize};

use super::plan::{Plan, Planner};
use super::unwanted::UnwantedCopies;
use super::{Mover, coordinator};
use crate::view::RoverView;
use crate::{Holders, RoverId, Slot, StripeId, StripeState};

/// How long a rover may leave a stripe untouched before it is passed over.
const TAKEOVER: Duration = Duration::from_secs(10);
/// The room that a repair frees on peers shows in their heartbeats within this time.
const ROOM_NEWS: Duration = Duration::from_secs(2);
/// With room for fewer shards than this, repairs side by side could each get half of what they need.
const TIGHT: u64 = 16;

/// It starts afresh whenever a rover becomes absent or returns.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Repairs {
    repairers: Watch,
    spreaders: Watch,
    pub unwanted: UnwantedCopies,
    /// Until when a repair that has just ended may still free room.
    frees_room_until: Time,
    pub is_tight: bool,
}

/// The rovers that some kind of work is left to.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Watch {
    /// For each rover, the first stripe that was left to it, as it was then.
    left_to: BTreeMap<RoverId, (StripeId, Holders, Time)>,
    passed_over: BTreeSet<RoverId>,
}

pub(super) enum Turn {
    Mine,
    NotMine,
    /// Ask again soon, before any less pressing stripe takes the room.
    Later,
}

impl Repairs {
    pub fn on_progress(&mut self, now: Time) {
        self.frees_room_until = now + ROOM_NEWS;
    }
}

impl Watch {
    /// Leaves `stripe` to `rover`, and returns whether that rover is passed over from now on.
    fn leave_to(
        &mut self,
        now: Time,
        rover: RoverId,
        stripe: &StripeState,
        patience: Duration,
    ) -> bool {
        let watch = || (stripe.id, stripe.holders.clone(), now);
        let watched = self.left_to.entry(rover).or_insert_with(watch);
        let is_untouched = (watched.0, &watched.1) == (stripe.id, &stripe.holders);
        if is_untouched && now - watched.2 >= patience {
            return self.passed_over.insert(rover);
        }
        // The stripe that was watched hasn't come up again, so it has been repaired.
        if !is_untouched && now - watched.2 >= patience * 3 / 2 {
            *watched = watch();
        }
        false
    }
}

impl Mover {
    /// Whether this rover spreads a whole copy in place of the holder whose turn that is, because
    /// that one has long left it alone while there are takers here. It may have no other peer.
    pub(super) fn takes_over_spreading(&mut self, view: RoverView<'_>, left: &StripeState) -> bool {
        let first = coordinator::spreader(view, left, &left.holders);
        let is_second =
            |&first: &RoverId| first != view.me && left.holders.has(view.me, Slot::WHOLE);
        let Some(first) = first.filter(is_second) else { return false };
        if !self.plan_repair(view, left).is_some_and(|plan| plan.has_copies()) {
            return false;
        }
        let (watch, patience) =
            (&mut self.repairs.spreaders, TAKEOVER.max(view.settings.grace / 10));
        if watch.passed_over.contains(&first) || watch.leave_to(view.now, first, left, patience) {
            return true;
        }
        self.backlog.retry(view.now + patience);
        false
    }

    /// `left` is `stripe` without the holders that are written off. Those may still be read from.
    pub(super) fn turn_to_repair(
        &mut self,
        view: RoverView<'_>,
        stripe: &StripeState,
        left: &StripeState,
    ) -> Turn {
        let mut wholes = left.holders.rovers_with(Slot::WHOLE).peekable();
        // A whole copy that is only away is being spread by its holder.
        let is_in_other_hands = wholes.peek().is_some() && !wholes.any(|it| view.is_near(it));
        // One that is near and still forgotten has lost its card.
        let can_be_read = |it| view.is_near(it) && !self.survey.forgotten.contains(&it);
        let is_readable = stripe.holders.among(can_be_read).safety().is_readable();
        if is_in_other_hands || !is_readable || left.retention().is_some() {
            return Turn::NotMine;
        }
        let Some(plan) = self.plan_repair(view, left) else { return Turn::NotMine };
        if !plan.has_copies() {
            if view.now < self.repairs.frees_room_until {
                return Turn::Later;
            }
            plan.retry_at.into_iter().for_each(|time| self.retry(time));
            return Turn::NotMine;
        }
        let len = plan.code.slot(0).len(stripe.len);
        let mut rooms = view.neighbours.in_reach().map(|(_, peer)| peer.free()).chain([view.room]);
        let repairs = &mut self.repairs;
        repairs.is_tight = rooms.any(|room| (len..len * TIGHT).contains(&room));
        while let Some(rover) =
            coordinator::repairer(view, left, &repairs.repairers.passed_over, repairs.is_tight)
        {
            if rover == view.me {
                return Turn::Mine;
            }
            if !repairs.repairers.leave_to(view.now, rover, stripe, TAKEOVER) {
                self.survey.schedule(view.now + TAKEOVER);
                break;
            }
        }
        Turn::NotMine
    }

    fn plan_repair(&self, view: RoverView<'_>, stripe: &StripeState) -> Option<Plan> {
        let (preferred, transfers) = (self.placer.preferred(stripe.id.bundle), &self.transfers);
        Planner { view, stripe, expected: &stripe.holders, preferred, transfers, repairs: true }
            .plan()
    }
}
