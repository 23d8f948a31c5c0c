//! Keeps the number of replicas between MIN and MAX.
//!
//! A file has too few when it is new, or a replica is lost or full. The mover has then made up the
//! number of copies by itself, and their holders sign up. It has too many after both sides of a
//! partition have added some, or a lost one has come back.

use crate::effects::Effects;
use std::time::Duration;

use caravan_policy::replicas::Method;
use serde::{Deserialize, Serialize};

use super::file_view::is_lost;
use super::{Change, FileView, PATIENCE, Query, Replicator, change};
use crate::Name;
use crate::due::Due;
use crate::view::RoverView;

/// How soon a sweep looks again at a file that had too many replicas.
const RECHECK: Duration = Duration::from_secs(10);

impl Replicator {
    /// Returns whether the limits call for something from this rover.
    pub(super) fn keep_limits(&mut self, seen: &FileView<'_>, out: &mut Effects) -> bool {
        let FileView { view, file } = seen;
        let (min, is_held) = (file.limits.min().into(), file.holders.contains(&view.me));
        let max = if seen.method() == Method::Static { min } else { file.limits.max().into() };
        // A full rover may hold the last stripe without the others, and have just given way.
        let may_fit = file.size <= file.stripe_len || view.room > file.stripe_len;
        let is_able = is_held && may_fit && !view.is_drained;
        let is_needed = !seen.is_replica() && is_able && file.replicas.len() < min;
        // Every rover ranks them alike, so no more go than must.
        let is_surplus = file.replicas.iter().skip(max).any(|&rover| rover == view.me);
        if !(is_needed || is_surplus) {
            return false;
        }
        match view.up_to_date {
            // The sweep waits until it is.
            false => self.sweep.due.by(view.now),
            true if is_needed => out.push(change(file.name.clone(), Change::Add(view.me))),
            true => {
                self.sweep.due.by(view.now + RECHECK);
                self.consents.begin(seen, min, view.now + PATIENCE, out);
            }
        }
        true
    }
}

/// Withdraws this rover's replica, which has no room for the file. That needs no consent, since no
/// whole copy goes with it. If too few would be left, it names a peer with room in its place.
pub(super) fn give_way(seen: &FileView<'_>, out: &mut Effects) {
    let FileView { view, file } = seen;
    if !seen.is_replica() {
        return;
    }
    let takers = view.neighbours.in_reach().filter(|&(rover, _)| seen.can_take(rover));
    let successor = takers.max_by_key(|(rover, peer)| (file.holders.contains(rover), peer.free()));
    let successor = successor.filter(|_| file.replicas.len() <= file.limits.min().into());
    let changes = [Some(Change::Withdraw(view.me)), successor.map(|(rover, _)| Change::Add(rover))];
    out.extend(changes.into_iter().flatten().map(|it| change(file.name.clone(), it)));
}

/// A walk through every shared file, a page at each beat, for what no news will bring up: work that
/// a restart has cut short, a replica that is lost or back, and one that nobody uses. It only reads.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Sweep {
    due: Due,
    /// Where the walk goes on from, if one is under way.
    after: Option<Name>,
    asked: bool,
    /// How many rovers have been met, and how many of those are lost.
    fleet: (usize, usize),
}

impl Default for Sweep {
    fn default() -> Self {
        Self { due: Due::AT_ONCE, after: None, asked: false, fleet: (0, 0) }
    }
}

impl Sweep {
    pub fn next(&mut self, view: RoverView<'_>) -> Option<Query> {
        let met = || view.neighbours.all().map(|(rover, _)| rover);
        let fleet = (met().count(), met().filter(|&rover| is_lost(view, rover)).count());
        if std::mem::replace(&mut self.fleet, fleet) != fleet {
            self.due.by(view.now);
        }
        if self.asked || !view.up_to_date {
            return None;
        }
        self.asked = self.after.is_some() || self.due.has_come(view.now);
        self.due.by(view.now + view.settings.replicas.periods.longest());
        self.asked.then(|| Query::Page(self.after.take()))
    }

    pub fn on_page(&mut self, next: Option<Name>) {
        (self.after, self.asked) = (next, false);
    }
}
