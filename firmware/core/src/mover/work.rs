//! One round of the mover's work: placement, then repair, then what pins ask for.

use super::job::{Job, Outcome};
use super::plan::Planner;
use super::repair::Turn;
use super::{DISK_RETRY, Mover, extra_copies};
use crate::effects::Effects;
use crate::view::RoverView;
use crate::wire::Message;
use crate::{Action, RoverId, ShardId, Slot, StripeState, Transfer};

/// Stripes worked on at once: enough to keep the radio busy while receivers sync.
pub const STRIPES_AT_ONCE: usize = 4;

impl Mover {
    /// Takes every job as far as it can go, and starts new ones while the window has room.
    pub fn work(&mut self, view: RoverView<'_>, out: &mut Effects) {
        for job in std::mem::take(&mut self.jobs).into_values() {
            self.advance(view, job, out);
        }
        while self.jobs.len() < STRIPES_AT_ONCE
            && let Some(stripe) = self.backlog.next(view, out)
        {
            let mut job = Job::new(&stripe, &self.survey.absent);
            job.repairs = self.takes_over_spreading(view, &job.stripe);
            self.advance(view, job, out);
        }
        self.survey.read_roster(view, out);
        // Repair leaves half of the window free for new files.
        while self.jobs.len() < if self.repairs.is_tight { 1 } else { STRIPES_AT_ONCE / 2 }
            && let Some(stripe) = self.survey.next(view, out)
        {
            if self.jobs.contains_key(&stripe.id) {
                self.survey.schedule(view.now + DISK_RETRY);
                continue;
            }
            self.backlog.remove(stripe.id);
            let mut job = Job::new(&stripe, &self.survey.absent);
            match self.turn_to_repair(view, &stripe, &job.stripe) {
                Turn::Mine => job.repairs = true,
                Turn::NotMine => {}
                Turn::Later => {
                    self.survey.queue.push_front(stripe);
                    break;
                }
            }
            self.advance(view, job, out);
        }
        self.follow_pins(view, out);
    }

    fn follow_pins(&mut self, view: RoverView<'_>, out: &mut Effects) {
        for (to, shard) in self.orders.take_refusals() {
            match view.neighbours.connection(to) {
                Some(connection) => out.push(Action::Send(connection, Message::Refuse(shard))),
                None if to == view.me => self.pin_fetcher.on_refusal(to, shard),
                None => {}
            }
        }
        for (from, order) in self.pin_fetcher.work(view, &self.survey.absent, out) {
            match view.neighbours.connection(from) {
                Some(connection) => out.push(Action::Send(connection, Message::Order(order))),
                None => self.orders.take(view.now, from, order),
            }
        }
        self.orders.work(view.now, STRIPES_AT_ONCE, &self.transfers, out);
    }

    fn advance(&mut self, view: RoverView<'_>, mut job: Job, out: &mut Effects) {
        let id = job.stripe.id;
        let of_this_stripe = |transfer: &Transfer| transfer.shard.stripe == id;
        if job.stripe.dead {
            for transfer in self.transfers.matching(of_this_stripe) {
                self.transfers.forget(view.now, transfer);
                out.push(Action::Cancel(transfer));
            }
        } else if job.has_disk_failure() {
            self.retry(view.now + DISK_RETRY);
        } else if job.may_copy() {
            self.spread(view, &mut job, out);
            self.copy_within_groups(view, &mut job, out);
        }
        if job.repairs && job.has_sent() {
            self.repairs.on_progress(view.now);
        }
        let outcome = if self.transfers.matching(of_this_stripe).is_empty() {
            job.trim(view, &mut self.rounds, out)
        } else {
            Outcome::Waiting
        };
        match outcome {
            Outcome::Waiting => drop(self.jobs.insert(id, job)),
            Outcome::RetryAt(time) => self.retry(time),
            Outcome::Done if job.is_outdated => self.retry(view.now),
            Outcome::Done => {}
        }
    }

    /// Starts a transfer for each shard that the stripe lacks and a rover can take.
    fn spread(&mut self, view: RoverView<'_>, job: &mut Job, out: &mut Effects) {
        let stripe = job.stripe.id;
        let coming = self.transfers.progress().filter(|(each, _)| each.shard.stripe == stripe);
        let expected =
            job.holders().chain(coming.map(|(each, _)| (each.to, each.shard.slot))).collect();
        let preferred = self.placer.preferred(stripe.bundle);
        let planner = Planner {
            view,
            stripe: &job.stripe,
            expected: &expected,
            preferred,
            transfers: &self.transfers,
            repairs: job.repairs,
        };
        let Some(plan) = planner.plan() else { return };
        if let Some(until) = self.repairs.unwanted.rests_until(view, &job.layout) {
            return self.retry(until);
        }
        plan.retry_at.into_iter().for_each(|time| self.retry(time));

        for (to, slot) in self.placer.place(view, &job.stripe, &plan, &self.transfers, out) {
            if slot != Slot::WHOLE {
                job.plan_to_drop_whole();
            }
            self.copy(view, &job.stripe, slot, to, out);
        }
    }

    /// Orders the extra copies of a set that is now complete, and makes those ordered of this rover.
    fn copy_within_groups(&mut self, view: RoverView<'_>, job: &mut Job, out: &mut Effects) {
        let set = job.take_completed_set();
        let stripe = &job.stripe;
        for extra in set.iter().flat_map(|set| extra_copies::extras(view, stripe, set)) {
            let shard = ShardId { stripe: stripe.id, slot: extra.slot };
            match view.neighbours.connection(extra.holder) {
                Some(holder) => out.push(Action::Send(holder, Message::Copy(shard, extra.to))),
                None => self.extras.push_front((shard, extra.to)),
            }
        }
        while let Some(position) =
            self.extras.iter().position(|(shard, _)| shard.stripe == stripe.id)
            && let Some((ShardId { slot, .. }, to)) = self.extras.remove(position)
        {
            let is_useful =
                stripe.holders.has(view.me, slot) && stripe.holders.slots_of(to).next().is_none();
            if is_useful && view.neighbours.connection(to).is_some() {
                self.copy(view, stripe, slot, to, out);
            }
        }
    }

    fn copy(
        &mut self,
        view: RoverView<'_>,
        stripe: &StripeState,
        slot: Slot,
        to: RoverId,
        out: &mut Effects,
    ) {
        out.push(Action::Copy(self.transfers.copy(view, stripe, (to, slot), None)));
    }
}
