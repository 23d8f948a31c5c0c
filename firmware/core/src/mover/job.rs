//! One stripe in the mover's hands, and the rule for dropping a shard of it.
//!
//! A rover first marks the shard as leaving, and from then on lets nobody rely on it. Only then
//! does it collect a promise for each shard that will remain. A promise says that the shard is
//! synced and not leaving, and its holder can withdraw it only by these same steps. So of two
//! rovers that would each drop on the strength of the other's copy, at least one is declined.
//! The mark needn't be on disk, because a restart forgets the promises along with it.

use crate::effects::Effects;
use std::collections::BTreeSet;
use std::time::Duration;

use caravan_policy::units::Time;
use serde::{Deserialize, Serialize};

use super::unwanted::Layout;
use crate::catalog::Request;
use crate::retention::{Need, Retention};
use crate::view::RoverView;
use crate::wire::{Message, Reliance};
use crate::{Absent, Action, ConnectionId, Holders, RoverId, ShardId, Slot, StripeState, Transfer};

/// How long a job holds its place for an answer, or for news of a shard that it has sent.
const PATIENCE: Duration = Duration::from_secs(3);
/// How long a drop that was declined or unanswered rests.
const DROP_RETRY: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Job {
    /// As the catalog has it, less the holders that are written off.
    pub stripe: StripeState,
    /// It stays as it was at the start, or a repair would stop as soon as it was no longer urgent.
    written_off: BTreeSet<RoverId>,
    /// Its holders at the start.
    pub layout: Layout,
    /// Shards that receivers have acknowledged, which the catalog may not show yet.
    sent: Holders,
    last_sent: Time,
    leaving: BTreeSet<Slot>,
    /// Promises made since `leaving` last grew.
    promised: Holders,
    phase: Phase,
    /// Whether who counts has changed since it began, so that its stripe needs another look.
    pub is_outdated: bool,
    /// Whether this rover makes the missing shards, with or without a whole copy.
    pub repairs: bool,
    /// Whether the extra copies of its shards have been ordered, or are none of its business.
    has_extra_copies: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Phase {
    Copying,
    DiskFailed,
    Asking { round: u64, until: Time },
    Declined,
    Dropping,
}

pub(super) enum Outcome {
    Waiting,
    RetryAt(Time),
    Done,
}

impl Job {
    pub fn new(stripe: &StripeState, absent: &Absent) -> Self {
        let written_off = absent.written_off(stripe);
        let stripe = stripe.without(&written_off);
        let counted = stripe.groups.keys().copied().collect();
        Self {
            layout: Layout { code: stripe.code, counted, written_off: written_off.clone() },
            written_off,
            has_extra_copies: stripe.copies < 2 || stripe.retention().is_some(),
            stripe,
            sent: Holders::default(),
            last_sent: Time::ZERO,
            leaving: BTreeSet::new(),
            promised: Holders::default(),
            phase: Phase::Copying,
            is_outdated: false,
            repairs: false,
        }
    }

    pub fn update(&mut self, stripe: &StripeState) {
        // A holder that was written off and has just been sent a shard is plainly there.
        self.written_off.retain(|&rover| self.sent.slots_of(rover).next().is_none());
        self.stripe = stripe.without(&self.written_off);
    }

    /// Every shard known to exist.
    pub fn holders(&self) -> impl Iterator<Item = (RoverId, Slot)> {
        self.stripe.holders.iter().chain(self.sent.iter())
    }

    /// The full set that this job has just completed, the first time that it is asked.
    pub fn take_completed_set(&mut self) -> Option<Holders> {
        let Retention { shards, need: Need::Set(code) } =
            self.stripe.retention().filter(|_| !self.has_extra_copies && self.sent.len() > 0)?
        else {
            return None;
        };
        self.has_extra_copies = true;
        Some(shards).filter(|shards| shards.len() == code.rovers())
    }

    pub fn has_sent(&self) -> bool {
        self.sent.len() > 0
    }

    pub fn is_dropping(&self) -> bool {
        self.phase == Phase::Dropping
    }

    pub fn may_copy(&self) -> bool {
        self.phase == Phase::Copying
    }

    pub fn has_disk_failure(&self) -> bool {
        self.phase == Phase::DiskFailed
    }

    pub fn will_keep(&self, slot: Slot) -> bool {
        !self.leaving.contains(&slot)
    }

    /// Marks the whole copy before its shards go out, so that each receiver's acknowledgement is
    /// its promise too, and holds even if the receiver drives off a moment later.
    pub fn plan_to_drop_whole(&mut self) {
        self.mark_leaving(BTreeSet::from([Slot::WHOLE]));
    }

    /// A shard that the receiver had before may be leaving, so only a `fresh` one is a promise.
    pub fn on_stored(&mut self, now: Time, transfer: &Transfer, fresh: bool) {
        self.sent.insert(transfer.to, transfer.shard.slot);
        self.last_sent = now;
        if fresh && transfer.shard.slot != Slot::WHOLE {
            self.promised.insert(transfer.to, transfer.shard.slot);
        }
    }

    pub fn on_disk_failure(&mut self) {
        self.phase = Phase::DiskFailed;
    }

    pub fn on_answer(&mut self, from: RoverId, reliance: Reliance, promised: bool) {
        match self.phase {
            Phase::Asking { round, .. } if round != reliance.round => {}
            Phase::Asking { .. } if promised => self.promised.insert(from, reliance.shard.slot),
            Phase::Asking { .. } => self.phase = Phase::Declined,
            _ => {}
        }
    }

    /// With no transfer running, takes the next step towards dropping what is surplus here.
    pub fn trim(&mut self, view: RoverView<'_>, rounds: &mut u64, out: &mut Effects) -> Outcome {
        let RoverView { now, me, .. } = view;
        let holders = &self.stripe.holders;
        let news_is_due = self.sent.iter().any(|(rover, slot)| !holders.has(rover, slot));
        let retention = match self.phase {
            Phase::Dropping => return Outcome::Waiting,
            _ if self.stripe.dead => None,
            Phase::Declined => return Outcome::RetryAt(now + DROP_RETRY),
            Phase::Asking { until, .. } if now >= until => {
                return Outcome::RetryAt(now + DROP_RETRY);
            }
            _ if news_is_due && now - self.last_sent < PATIENCE => return Outcome::Waiting,
            _ => match self.stripe.retention() {
                // The receiver may have died between its acknowledgement and its news.
                None if news_is_due => return Outcome::RetryAt(now),
                None => return Outcome::Done,
                retention => retention,
            },
        };
        let is_kept =
            |slot| retention.as_ref().is_some_and(|retention| retention.shards.has(me, slot));
        let surplus: BTreeSet<_> = holders.slots_of(me).filter(|&slot| !is_kept(slot)).collect();
        if surplus.is_empty() {
            return Outcome::Done;
        }
        self.mark_leaving(surplus);

        let questions =
            retention.map_or(Some(Vec::new()), |retention| self.questions(view, &retention));
        // If one that it would rely on is away, that rover's return starts a new pass.
        let Some(questions) = questions else { return Outcome::Done };
        let stripe = self.stripe.id;
        if questions.is_empty() {
            self.phase = Phase::Dropping;
            out.push(Action::Ask(Request::Drop(stripe, self.leaving.iter().copied().collect())));
        } else if !matches!(self.phase, Phase::Asking { .. }) {
            *rounds += 1;
            self.phase = Phase::Asking { round: *rounds, until: now + PATIENCE };
            out.extend(questions.into_iter().map(|(connection, slot)| {
                let reliance = Reliance { shard: ShardId { stripe, slot }, round: *rounds };
                Action::Send(connection, Message::Rely(reliance))
            }));
        }
        Outcome::Waiting
    }

    /// Whom to ask about which shard, for promises that make up what the retention needs.
    fn questions(
        &self,
        view: RoverView<'_>,
        retention: &Retention,
    ) -> Option<Vec<(ConnectionId, Slot)>> {
        let is_sure = |(rover, slot)| rover == view.me || self.promised.has(rover, slot);
        let sure: Holders = retention.shards.iter().filter(|&shard| is_sure(shard)).collect();
        let can_ask = |rover| view.neighbours.connection(rover).is_some();
        let at_hand: Holders =
            retention.shards.iter().filter(|&shard| is_sure(shard) || can_ask(shard.0)).collect();
        let enough = |shards: Holders| match retention.need {
            Need::Set(code) => {
                let set =
                    shards.set_by(code, |rover, slot| (!is_sure((rover, slot)), rover != view.me));
                (set.len() == code.rovers()).then_some(set)
            }
            Need::Floor(floor) => (shards.safety() >= floor).then_some(shards),
        };
        let set = enough(sure).or_else(|| enough(at_hand))?;
        let unsure = set.iter().filter(|&shard| !is_sure(shard));
        unsure.map(|(rover, slot)| Some((view.neighbours.connection(rover)?, slot))).collect()
    }

    fn mark_leaving(&mut self, slots: BTreeSet<Slot>) {
        if !slots.is_subset(&self.leaving) {
            self.promised = Holders::default();
            self.phase = Phase::Copying;
        }
        self.leaving = slots;
    }
}
