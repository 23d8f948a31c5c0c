//! A replica leaves only with the consent of MIN others, none of which is leaving.
//!
//! Whoever consents can leave later only by a request that begins later. So among those that leave,
//! the last to begin has the consent of MIN that all stay, whatever is lost, late or simultaneous,
//! and on whichever side of a partition. A restart forgets a request along with its consents.
//!
//! This keeps MIN rovers signed up for every rewrite. The copies themselves are guarded a second
//! time, by the promises that the mover gathers before it drops anything.

use crate::effects::Effects;
use std::collections::{BTreeMap, BTreeSet};

use caravan_policy::units::Time;
use serde::{Deserialize, Serialize};

use super::{FileView, Message, send};
use crate::{Name, RoverId};

const MAX_REQUESTS: usize = 256;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Consents {
    requests: BTreeMap<Name, Request>,
    rounds: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Request {
    /// Ties an answer to its question: consent to an earlier one proves nothing.
    round: u64,
    until: Time,
    /// Those that have been asked, and haven't answered.
    silent: BTreeSet<RoverId>,
    /// At zero the catalog is being told, and there is no going back.
    lacking: usize,
}

impl Consents {
    /// Asks the other replicas, unless fewer are in reach than the consents that are `lacking`.
    pub fn begin(&mut self, seen: &FileView<'_>, lacking: usize, until: Time, out: &mut Effects) {
        let (name, silent) = (&seen.file.name, BTreeSet::from_iter(seen.others_near()));
        if silent.len() < lacking
            || self.requests.contains_key(name)
            || self.requests.len() >= MAX_REQUESTS
        {
            return;
        }
        self.rounds += 1;
        let round = self.rounds;
        let leaving = |&rover| send(seen.view, rover, Message::Leaving(name.clone(), round));
        out.extend(silent.iter().filter_map(leaving));
        self.requests.insert(name.clone(), Request { round, until, silent, lacking });
    }

    /// Whether this replica can tell `asker` that it stays.
    ///
    /// As published, two that ask at once refuse each other. In ours, the higher id gives way.
    pub fn may_stay(&mut self, seen: &FileView<'_>, asker: RoverId) -> bool {
        let Some(request) = self.requests.get(&seen.file.name) else { return true };
        let gives_way =
            request.lacking > 0 && asker < seen.view.me && !seen.method().is_published();
        if gives_way {
            self.end(&seen.file.name);
        }
        gives_way
    }

    /// Returns whether that was the last consent needed.
    pub fn on_consent(&mut self, name: &Name, from: RoverId, round: u64) -> bool {
        let Some(request) = self.requests.get_mut(name) else { return false };
        let counts = request.round == round && request.lacking > 0 && request.silent.remove(&from);
        request.lacking -= usize::from(counts);
        counts && request.lacking == 0
    }

    pub fn end(&mut self, name: &Name) {
        self.requests.remove(name);
    }

    /// Ends the requests that have run out of time.
    pub fn take_expired(&mut self, now: Time) -> impl Iterator<Item = Name> {
        let expired = move |_: &Name, it: &mut Request| it.lacking > 0 && it.until <= now;
        self.requests.extract_if(.., expired).map(|(name, _)| name)
    }
}
