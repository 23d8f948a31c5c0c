//! Finds the stripes that need repair.
//!
//! Whether one does depends on who has been heard from lately, which the catalog doesn't know. So
//! when a holder becomes doubtful or lost, the survey walks the stripes: first those that the next
//! loss would destroy, and then the rest.

use crate::effects::Effects;
use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use caravan_policy::units::Time;
use serde::{Deserialize, Serialize};

use crate::catalog::{Cursor, Request, SurveyPage};
use crate::due::Due;
use crate::view::RoverView;
use crate::{Absent, Action, RoverId, StripeState};

/// A stripe that seems to lack a shard is given this long for the news of it to arrive.
const NEWS_DELAY: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Survey {
    pub absent: Absent,
    /// The rovers that hold shards of the same bundles as this one.
    pub partners: BTreeSet<RoverId>,
    pub forgotten: BTreeSet<RoverId>,
    /// Whether `forgotten` is up to date.
    pub has_read_roster: bool,
    /// The rovers near whose batteries are running out, which changes who does what.
    dying: BTreeSet<RoverId>,
    pub queue: VecDeque<StripeState>,
    walk: Option<Walk>,
    due: Due,
    /// Whether the last survey found anything, so that a new peer or more room may help.
    found: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Walk {
    critical: bool,
    cursor: Option<Cursor>,
    asked: bool,
}

impl Survey {
    pub fn new() -> Self {
        let (absent, partners, forgotten, dying, queue) = Default::default();
        Self {
            absent,
            partners,
            forgotten,
            has_read_roster: false,
            dying,
            queue,
            walk: None,
            due: Due::AT_ONCE,
            found: false,
        }
    }

    /// Judges each partner afresh, and returns whether anything has changed.
    pub fn review(&mut self, view: RoverView<'_>) -> bool {
        let mut absent = Absent::default();
        let (met, grace) = (view.neighbours.all().map(|(rover, _)| rover), view.settings.grace);
        let known = self.partners.iter().chain(&self.forgotten).copied().chain(met);
        for rover in known.filter(|&rover| rover != view.me) {
            let silence = view.neighbours.silence(view.now, rover);
            // One that hasn't been heard in this boot may simply not be switched on yet.
            let has_left = view.neighbours.get(rover).is_some() && silence >= Some(grace / 10);
            // When every battery is low, moving shards between them saves nothing.
            let is_dying = view.is_dying(rover) && !view.is_dying(view.me);
            if silence >= Some(grace) || self.forgotten.contains(&rover) {
                absent.lost.insert(rover);
            } else if (has_left || is_dying) && self.partners.contains(&rover) {
                absent.doubtful.insert(rover);
            }
        }
        // A return matters too while others stay away: only the survey sees what is then surplus.
        if absent != self.absent && absent != Absent::default() {
            self.schedule(view.now);
        }
        let near = view.neighbours.in_reach().map(|(rover, _)| rover).chain([view.me]);
        let dying = near.filter(|&rover| view.is_dying(rover)).collect();
        let changed = (&absent, &dying) != (&self.absent, &self.dying);
        (self.absent, self.dying) = (absent, dying);
        changed
    }

    pub fn on_changed(&mut self, now: Time, me: RoverId, stripe: &StripeState) {
        self.partners.extend(stripe.groups.keys());
        self.queue
            .iter_mut()
            .filter(|queued| queued.id == stripe.id)
            .for_each(|queued| queued.clone_from(stripe));
        let left = stripe.without(&self.absent.written_off(stripe));
        if stripe.needs_survey(&left, me) {
            self.schedule(now + NEWS_DELAY);
        }
    }

    pub fn on_roster_changed(&mut self, now: Time) {
        self.has_read_roster = false;
        self.queue.clear();
        self.schedule(now);
    }

    /// Asks for a page if `forgotten` is out of date. That can't wait until the mover has room for a
    /// repair, since its jobs may be stuck on a rover that they wrongly leave out.
    pub fn read_roster(&mut self, view: RoverView<'_>, out: &mut Effects) {
        if !self.has_read_roster && self.queue.is_empty() {
            self.next(view, out);
        }
    }

    pub fn on_page(&mut self, page: SurveyPage) {
        self.found |= !page.stripes.is_empty();
        self.queue.extend(page.stripes);
        self.partners.extend(page.partners);
        (self.forgotten, self.has_read_roster) = (page.forgotten, true);
        self.walk = match (self.walk.take(), page.next) {
            (Some(walk), cursor @ Some(_)) => Some(Walk { cursor, asked: false, ..walk }),
            (Some(Walk { critical: true, .. }), None) => {
                Some(Walk { critical: false, cursor: None, asked: false })
            }
            _ => None,
        };
    }

    pub fn schedule(&mut self, time: Time) {
        self.due.by(time);
    }

    /// Looks again by `time`, if anything may be left to repair.
    pub fn retry(&mut self, time: Time) {
        if self.found || self.walk.is_some() {
            self.schedule(time);
        }
    }

    /// The next stripe, if one is at hand; otherwise asks for more, if more are due.
    pub fn next(&mut self, view: RoverView<'_>, out: &mut Effects) -> Option<StripeState> {
        if let Some(stripe) = self.queue.pop_front() {
            return Some(stripe);
        }
        // A rover that is behind with the catalog would repair what is already whole.
        let is_ready = view.up_to_date && view.neighbours.in_reach().next().is_some();
        if self.walk.is_none() && is_ready && self.due.has_come(view.now) {
            (self.walk, self.found) =
                (Some(Walk { critical: true, cursor: None, asked: false }), false);
        }
        if let Some(walk) = self.walk.as_mut().filter(|walk| !walk.asked) {
            walk.asked = true;
            let (after, absent) = (walk.cursor.take(), self.absent.clone());
            out.push(Action::Ask(Request::Survey { after, absent, critical: walk.critical }));
        }
        None
    }
}
