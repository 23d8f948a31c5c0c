//! Decides whether this rover repairs a stripe now, or leaves it to another.
//!
//! The rover whose turn it is may be unable to: it may reach too few shards, or no rover with room.
//! Only it can know, so the others watch, and pass it over if it leaves a stripe untouched.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use caravan_policy::units::Time;
use serde::{Deserialize, Serialize};

use super::plan::Planner;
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
    /// For each rover, the first stripe that was left to it, as it was then.
    left_to: BTreeMap<RoverId, (StripeId, Holders, Time)>,
    passed_over: BTreeSet<RoverId>,
    pub unwanted: UnwantedCopies,
    /// Until when a repair that has just ended may still free room.
    frees_room_until: Time,
    pub is_tight: bool,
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

    /// Leaves `stripe` to `rover`, and returns whether that rover is passed over from now on.
    fn leave_to(&mut self, now: Time, rover: RoverId, stripe: &StripeState) -> bool {
        let watch = || (stripe.id, stripe.holders.clone(), now);
        let watched = self.left_to.entry(rover).or_insert_with(watch);
        let is_untouched = (watched.0, &watched.1) == (stripe.id, &stripe.holders);
        if is_untouched && now - watched.2 >= TAKEOVER {
            return self.passed_over.insert(rover);
        }
        // The stripe that was watched hasn't come up again, so it has been repaired.
        if !is_untouched && now - watched.2 >= TAKEOVER * 3 / 2 {
            *watched = watch();
        }
        false
    }
}

impl Mover {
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
        let is_readable = stripe.holders.among(|it| view.is_near(it)).safety().is_readable();
        if is_in_other_hands || !is_readable || left.retention().is_some() {
            return Turn::NotMine;
        }
        let (preferred, transfers) = (self.placer.preferred(stripe.id.bundle), &self.transfers);
        let planner = Planner {
            view,
            stripe: left,
            expected: &left.holders,
            preferred,
            transfers,
            repairs: true,
        };
        let Some(plan) = planner.plan() else { return Turn::NotMine };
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
            coordinator::repairer(view, left, &repairs.passed_over, repairs.is_tight)
        {
            if rover == view.me {
                return Turn::Mine;
            }
            if !repairs.leave_to(view.now, rover, stripe) {
                self.survey.schedule(view.now + TAKEOVER);
                break;
            }
        }
        Turn::NotMine
    }
}
