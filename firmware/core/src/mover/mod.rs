//! The mover: the only code that copies a shard or drops one.
//!
//! The `backlog` hands it new stripes, and then the `survey` those that need repair, most
//! endangered first. If this rover is the stripe's `steward`, `plan` says which shards are missing,
//! `place` says which peers get them, and `transfers` follows them there. Under the hybrid code,
//! `multiply` adds copies inside groups. Then `job` drops whatever has become surplus, and only once
//! the holders that it relies on have promised.
//!
//! A repair is the same, after a first step that rebuilds a whole copy here.

mod backlog;
mod job;
mod multiply;
mod place;
mod plan;
mod scene;
mod steward;
mod survey;
mod transfers;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use caravan_policy::units::Time;
use serde::{Deserialize, Serialize};

use self::backlog::Backlog;
use self::job::{Job, Outcome};
use self::place::Placer;
use self::plan::Plan;
pub use self::scene::Foresight;
pub(crate) use self::scene::Scene;
use self::survey::Survey;
use self::transfers::Transfers;
use crate::catalog::{Changes, Cursor, Request, SurveyPage};
use crate::neighbours::{Links, Neighbours};
use crate::wire::{Message, Reliance};
use crate::{
    Action, Failure, Note, RoverId, ShardId, Slot, StripeId, StripeState, Transfer, TransferId,
    Update,
};

/// Stripes worked on at once: enough to keep the radio busy while receivers sync.
const WINDOW: usize = 4;
/// Past this many orders the oldest is forgotten. They are for extra copies, which no promise needs.
const MAX_ORDERS: usize = 1024;
/// How long a stripe rests after this rover's own disk has failed it.
const DISK_RETRY: Duration = Duration::from_secs(30);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Mover {
    backlog: Backlog,
    survey: Survey,
    jobs: BTreeMap<StripeId, Job>,
    placer: Placer,
    transfers: Transfers,
    rounds: u64,
    /// Copies that have been asked for, and wait for their stripe to come up.
    orders: VecDeque<(ShardId, RoverId)>,
}

impl Mover {
    pub fn new(seed: u64) -> Self {
        Self {
            backlog: Backlog::new(),
            survey: Survey::new(),
            jobs: BTreeMap::new(),
            placer: Placer::new(seed),
            transfers: Transfers::default(),
            rounds: 0,
            orders: VecDeque::new(),
        }
    }

    pub fn transfers(&self) -> impl Iterator<Item = (Transfer, u64)> {
        self.transfers.progress()
    }

    /// When [`work`](Self::work) has something to try again.
    pub fn deadline(&self) -> Option<Time> {
        self.backlog.retry_at()
    }

    /// Whether the stripe will get safer or smaller without any new peer or room.
    pub fn is_busy_with(&self, scene: Scene<'_>, stripe: &StripeState) -> bool {
        let (crew, stripe) =
            (self.placer.crew(stripe.id.bundle), &Job::new(stripe, &self.survey.absent).stripe);
        self.jobs.contains_key(&stripe.id)
            || Plan::new(scene, stripe, &stripe.holders, crew, &self.transfers)
                .is_some_and(|plan| plan.will_act())
    }

    /// Whether a peer may rely on a shard that this rover holds.
    pub fn will_keep(&self, shard: ShardId) -> bool {
        self.jobs.get(&shard.stripe).is_none_or(|job| job.will_keep(shard.slot))
    }

    /// The holders that count for nothing any more.
    pub fn lost(&self) -> &BTreeSet<RoverId> {
        &self.survey.absent.lost
    }

    pub fn on_survey(&mut self, page: SurveyPage) {
        self.survey.on_page(page);
    }

    /// Judges who is away and who is lost, and returns whether that has changed.
    pub fn review(&mut self, scene: Scene<'_>) -> bool {
        let changed = self.survey.review(scene);
        if changed {
            self.jobs.values_mut().for_each(|job| job.is_outdated = true);
            self.retry(scene.now);
        }
        changed
    }

    pub fn on_changed(&mut self, now: Time, me: RoverId, changes: Changes) {
        if changes.roster_changed {
            self.survey.schedule(now);
        }
        for stripe in changes.stripes {
            self.survey.on_changed(now, me, &stripe);
            match self.jobs.get_mut(&stripe.id) {
                Some(job) => job.update(&stripe),
                None => self.backlog.offer(me, stripe),
            }
        }
    }

    pub fn on_todo(&mut self, mut stripes: Vec<StripeState>, next: Option<Cursor>) {
        stripes.retain(|stripe| !self.jobs.contains_key(&stripe.id));
        self.backlog.on_page(stripes, next);
    }

    pub fn on_order(&mut self, shard: ShardId, to: RoverId, out: &mut Vec<Action>) {
        self.orders.truncate(MAX_ORDERS - 1);
        self.orders.push_front((shard, to));
        out.push(Action::Ask(Request::Stripe(shard.stripe)));
    }

    /// The stripe of an order has been looked up.
    pub fn on_stripe(&mut self, stripe: StripeState) {
        if !self.jobs.contains_key(&stripe.id) && self.backlog.len() < MAX_ORDERS {
            self.backlog.add(stripe);
        }
    }

    pub fn on_dropped(&mut self, now: Time, me: RoverId, stripe: StripeId) {
        let Some(job) = self.jobs.remove(&stripe) else { return };
        if job.is_outdated {
            self.retry(now);
        } else if job.stripe.needs_work_from(me) {
            // The disk failed, or the stripe died during the drop.
            self.retry(now + DISK_RETRY);
        }
    }

    pub fn on_answer(&mut self, from: RoverId, reliance: Reliance, promised: bool) {
        if let Some(job) = self.jobs.get_mut(&reliance.shard.stripe) {
            job.on_answer(from, reliance, promised);
        }
    }

    pub fn on_found(&mut self, now: Time) {
        self.retry(now);
    }

    pub fn on_lost(
        &mut self,
        now: Time,
        rover: RoverId,
        neighbours: &mut Neighbours,
        out: &mut Vec<Action>,
    ) {
        for id in self.transfers.matching(|transfer| transfer.to == rover) {
            self.give_up(now, id, neighbours, out);
        }
        // It may have been spreading stripes that now fall to this rover.
        self.retry(now);
    }

    pub fn on_update(
        &mut self,
        now: Time,
        id: TransferId,
        update: Update,
        neighbours: &mut Neighbours,
        out: &mut Vec<Action>,
    ) {
        let Some(transfer) = self.transfers.on_update(now, id, update) else { return };
        let mut peer = neighbours.get_mut(transfer.to);
        let job = self.jobs.get_mut(&transfer.shard.stripe);
        match update {
            Update::Accepted(_) | Update::Received(_) => {
                peer.iter_mut().for_each(|peer| peer.heard = now);
            }
            Update::Stored | Update::AlreadyHeld => {
                peer.iter_mut().for_each(|peer| peer.on_stored(transfer.len));
                job.into_iter()
                    .for_each(|job| job.on_stored(now, &transfer, update == Update::Stored));
                out.push(Action::Note(Note::Finished(transfer, Ok(()))));
            }
            Update::Failed(failure) => {
                match peer.filter(|_| failure != Failure::Source) {
                    Some(peer) => peer.on_failure(now, failure),
                    None => job.into_iter().for_each(Job::on_disk_failure),
                }
                out.push(Action::Note(Note::Finished(transfer, Err(failure))));
            }
        }
    }

    /// Once a beat: teaches the forecast what each link carried, and ends stalled transfers.
    pub fn tick(
        &mut self,
        now: Time,
        neighbours: &mut Neighbours,
        links: &mut Links,
        out: &mut Vec<Action>,
    ) {
        for (rover, rate) in self.transfers.take_rates(now) {
            if let Some(neighbour) = neighbours.get(rover) {
                links.on_transfer(now, rover, neighbour, rate);
                out.push(Action::Note(Note::Measured(rover, rate)));
            }
        }
        for id in self.transfers.stalled(now) {
            self.give_up(now, id, neighbours, out);
        }
    }

    /// Takes every job as far as it can go, and starts new ones while the window has room.
    pub fn work(&mut self, scene: Scene<'_>, out: &mut Vec<Action>) {
        for job in std::mem::take(&mut self.jobs).into_values() {
            self.advance(scene, job, out);
        }
        while self.jobs.len() < WINDOW
            && let Some(stripe) = self.backlog.next(scene, out)
        {
            self.advance(scene, Job::new(&stripe, &self.survey.absent), out);
        }
        // Repair leaves half of the window free for new files.
        while self.jobs.len() < WINDOW / 2
            && let Some(stripe) = self.survey.next(scene, out)
        {
            if self.jobs.contains_key(&stripe.id) {
                self.survey.schedule(scene.now + DISK_RETRY);
                continue;
            }
            self.backlog.remove(stripe.id);
            let job = Job::new(&stripe, &self.survey.absent);
            if steward::rebuilds(scene, &stripe, &job.stripe) {
                self.copy(scene, &stripe, Slot::WHOLE, scene.me, out);
            }
            self.advance(scene, job, out);
        }
    }

    fn retry(&mut self, time: Time) {
        self.backlog.retry(time);
        self.survey.retry(time);
    }

    fn advance(&mut self, scene: Scene<'_>, mut job: Job, out: &mut Vec<Action>) {
        let id = job.stripe.id;
        let of_this_stripe = |transfer: &Transfer| transfer.shard.stripe == id;
        if job.stripe.dead {
            for transfer in self.transfers.matching(of_this_stripe) {
                self.transfers.forget(scene.now, transfer);
                out.push(Action::Cancel(transfer));
            }
        } else if job.has_disk_failure() {
            self.retry(scene.now + DISK_RETRY);
        } else if job.may_copy() {
            self.spread(scene, &mut job, out);
            self.multiply(scene, &mut job, out);
        }
        let outcome = if self.transfers.matching(of_this_stripe).is_empty() {
            job.trim(scene, &mut self.rounds, out)
        } else {
            Outcome::Waiting
        };
        match outcome {
            Outcome::Waiting => drop(self.jobs.insert(id, job)),
            Outcome::RetryAt(time) => self.retry(time),
            Outcome::Done if job.is_outdated => self.retry(scene.now),
            Outcome::Done => {}
        }
    }

    /// Starts a transfer for each shard that the stripe lacks and a rover can take.
    fn spread(&mut self, scene: Scene<'_>, job: &mut Job, out: &mut Vec<Action>) {
        let stripe = job.stripe.id;
        let coming = self.transfers.progress().filter(|(each, _)| each.shard.stripe == stripe);
        let expected =
            job.holders().chain(coming.map(|(each, _)| (each.to, each.shard.slot))).collect();
        let crew = self.placer.crew(stripe.bundle);
        let Some(plan) = Plan::new(scene, &job.stripe, &expected, crew, &self.transfers) else {
            return;
        };
        plan.retry_at.into_iter().for_each(|time| self.retry(time));

        for (to, slot) in self.placer.place(scene, &job.stripe, &plan, &self.transfers, out) {
            if slot != Slot::WHOLE {
                job.plan_to_drop_whole();
            }
            self.copy(scene, &job.stripe, slot, to, out);
        }
    }

    /// Orders the extra copies of a set that is now complete, and makes those ordered of this rover.
    fn multiply(&mut self, scene: Scene<'_>, job: &mut Job, out: &mut Vec<Action>) {
        let set = job.take_completed_set();
        let stripe = &job.stripe;
        for extra in set.iter().flat_map(|set| multiply::extras(scene, stripe, set)) {
            let shard = ShardId { stripe: stripe.id, slot: extra.slot };
            match scene.neighbours.connection(extra.holder) {
                Some(holder) => out.push(Action::Send(holder, Message::Copy(shard, extra.to))),
                None => self.orders.push_front((shard, extra.to)),
            }
        }
        while let Some(position) =
            self.orders.iter().position(|(shard, _)| shard.stripe == stripe.id)
            && let Some((ShardId { slot, .. }, to)) = self.orders.remove(position)
        {
            let is_useful =
                stripe.holders.has(scene.me, slot) && stripe.holders.slots_of(to).next().is_none();
            if is_useful && scene.neighbours.connection(to).is_some() {
                self.copy(scene, stripe, slot, to, out);
            }
        }
    }

    fn copy(
        &mut self,
        scene: Scene<'_>,
        stripe: &StripeState,
        slot: Slot,
        to: RoverId,
        out: &mut Vec<Action>,
    ) {
        let address = scene.neighbours.get(to).map(|neighbour| neighbour.address);
        let (shard, len) = (ShardId { stripe: stripe.id, slot }, slot.len(stripe.len));
        out.push(Action::Copy(self.transfers.start(scene.now, shard, len, to, address)));
    }

    fn give_up(
        &mut self,
        now: Time,
        id: TransferId,
        neighbours: &mut Neighbours,
        out: &mut Vec<Action>,
    ) {
        out.push(Action::Cancel(id));
        self.on_update(now, id, Update::Failed(Failure::Stalled), neighbours, out);
    }
}
