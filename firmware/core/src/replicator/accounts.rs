//! The accounts of the shared files that have lately been used here.

use crate::effects::Effects;
use std::collections::BTreeMap;

use caravan_policy::replicas::{Account, ReplicaSet, Step, Usage};
use caravan_policy::units::Time;
use serde::{Deserialize, Serialize};

use super::{Cause, FileView, Note, note};
use crate::{Name, RoverId};

/// Past this many files, the longest unused is forgotten. Its replicas stay where they are.
const MAX_ACCOUNTS: usize = 1024;
const SCANS_PER_TICK: usize = 128;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Accounts(BTreeMap<Name, Entry>);

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Entry {
    account: Account<RoverId>,
    /// The clock of the last version that has been counted.
    clock: u64,
    used: Time,
    was_refused: bool,
}

impl Accounts {
    /// The files whose periods have ended, the longest overdue first.
    pub fn due(&self, now: Time) -> impl Iterator<Item = &Name> {
        let ends = self.0.iter().map(|(name, entry)| (entry.account.due(), name));
        let mut due = Vec::from_iter(ends.filter(|&(end, _)| end <= now));
        due.sort_unstable();
        due.into_iter().take(SCANS_PER_TICK).map(|(_, name)| name)
    }

    pub fn period_end(&self, name: &Name) -> Option<Time> {
        self.0.get(name).map(|entry| entry.account.due())
    }

    pub fn on_refused(&mut self, name: &Name) {
        self.0.get_mut(name).into_iter().for_each(|entry| entry.was_refused = true);
    }

    pub fn close(&mut self, name: &Name) {
        self.0.remove(name);
    }

    /// Counts the writes since the file was last seen, and then `usage`.
    pub fn enter(&mut self, seen: &FileView<'_>, cause: Cause, usage: Option<Usage<RoverId>>) {
        let Some(entry) = self.entry(seen, cause) else { return };
        let (view, file) = (seen.view, &seen.file);
        // The clock starts again if the file is deleted and put anew.
        let mut writes = file.clock.saturating_sub(std::mem::replace(&mut entry.clock, file.clock));
        if seen.is_replica() {
            // A replica that has been away is sent only the last version.
            writes = writes.min(1);
        }
        let own = u64::from(writes > 0 && file.writer == view.me);
        let elsewhere = (writes > own).then(|| Usage::WritesElsewhere(writes - own));
        for usage in [elsewhere, (own > 0).then_some(Usage::Write), usage].into_iter().flatten() {
            entry.account.count(usage, seen.prices());
            if cause != Cause::Period {
                entry.used = view.now;
            }
        }
    }

    /// Ends the file's period, if that is due, and returns what its method calls for.
    pub fn scan(&mut self, seen: &FileView<'_>, out: &mut Effects) -> Option<Step<RoverId>> {
        let (now, file) = (seen.view.now, &seen.file);
        let entry = self.0.get_mut(&file.name).filter(|entry| entry.account.due() <= now)?;
        let standing = ReplicaSet {
            replicas: file.replicas.len(),
            min: file.limits.min().into(),
            max: file.limits.max().into(),
            can_take: &|rover| seen.can_take(rover),
            was_refused: std::mem::take(&mut entry.was_refused),
        };
        let step = entry.account.scan(now, &standing);
        if step.is_none() && entry.account.is_abandoned() {
            self.close(&file.name);
        }
        out.push(note(Note::Scanned(file.name.clone())));
        step
    }

    /// The file's account, opened afresh if this rover has gained or lost its replica.
    fn entry(&mut self, seen: &FileView<'_>, cause: Cause) -> Option<&mut Entry> {
        let (FileView { view, file }, is_replica) = (seen, seen.is_replica());
        let known = self.0.get(&file.name);
        if known.is_some_and(|entry| entry.account.is_replica() == is_replica) {
            return self.0.get_mut(&file.name);
        }
        let is_full = self.0.remove(&file.name).is_none() && self.0.len() >= MAX_ACCOUNTS;
        let is_spare =
            is_replica && seen.method().can_spare(file.replicas.len(), file.limits.min().into());
        // A sweep only looks for replicas that nobody needs, and pushes out no file that is in use.
        if cause == Cause::Sweep && (is_full || !is_spare) {
            return None;
        }
        let periods = view.settings.replicas.periods;
        let account = Account::open(seen.method(), periods, view.now, is_replica)?;
        if is_full {
            let (oldest, _) = self.0.iter().min_by_key(|(_, entry)| entry.used)?;
            self.close(&oldest.clone());
        }
        let entry = Entry { account, clock: file.clock, used: view.now, was_refused: false };
        Some(self.0.entry(file.name.clone()).or_insert(entry))
    }
}
