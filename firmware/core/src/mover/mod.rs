//! The mover: the only code that copies a shard or drops one.
//!
//! The `backlog` hands it new stripes, and then the `survey` those that need repair, most
//! endangered first. If this rover is the stripe's `coordinator`, `plan` says which shards are missing,
//! `place` says which peers get them, and `transfers` follows them there. Under the hybrid code,
//! `extra_copies` adds copies inside groups. Then `job` drops whatever has become surplus, and only once
//! the holders that it relies on have promised.
//!
//! A `repair` is the same, but the driver rebuilds each shard from the others as it sends it. So
//! the rover that repairs needs no room on its own card. `unwanted` ends a repair that the
//! receivers keep undoing.
//!
//! Pins come last. A rover's `pin_fetcher` orders the shards that pins want on it, the holders' `orders`
//! send them, and a `job` then drops what the pin has made surplus.

mod backlog;
mod coordinator;
mod extra_copies;
mod job;
mod orders;
mod pin_fetcher;
mod place;
mod plan;
mod repair;
mod survey;
mod transfers;
mod unwanted;
mod work;

use crate::effects::{Effects, Signal};
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use caravan_policy::units::Time;
use serde::{Deserialize, Serialize};

use self::backlog::Backlog;
use self::job::Job;
use self::orders::Orders;
use self::pin_fetcher::PinFetcher;
use self::place::Placer;
use self::plan::Planner;
use self::repair::Repairs;
use self::survey::Survey;
use self::transfers::Transfers;
pub use self::work::STRIPES_AT_ONCE;
use crate::catalog::{Changes, Cursor, List, Request, SurveyPage};
use crate::neighbours::{Links, Neighbours};
use crate::view::RoverView;
use crate::wire::{Order, Reliance};
use crate::{
    Action, Failure, Note, RoverId, ShardId, StripeId, StripeState, Transfer, TransferId, Update,
};

/// Past this many extra copies the oldest is forgotten, since no promise needs them.
const MAX_EXTRAS: usize = 1024;
/// How long a stripe rests after this rover's own disk has failed it.
const DISK_RETRY: Duration = Duration::from_secs(30);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Mover {
    backlog: Backlog,
    survey: Survey,
    repairs: Repairs,
    jobs: BTreeMap<StripeId, Job>,
    placer: Placer,
    transfers: Transfers,
    rounds: u64,
    /// Copies inside the group that have been asked for, and wait for their stripe to come up.
    extras: VecDeque<(ShardId, RoverId)>,
    pin_fetcher: PinFetcher,
    orders: Orders,
}

impl Mover {
    pub fn new(seed: u64) -> Self {
        Self {
            backlog: Backlog::new(List::Work),
            survey: Survey::new(),
            repairs: Repairs::default(),
            jobs: BTreeMap::new(),
            placer: Placer::new(seed),
            transfers: Transfers::default(),
            rounds: 0,
            extras: VecDeque::new(),
            pin_fetcher: PinFetcher::new(),
            orders: Orders::default(),
        }
    }

    pub fn transfers(&self) -> impl Iterator<Item = (Transfer, u64)> {
        self.transfers.progress()
    }

    pub fn has_jobs(&self) -> bool {
        !self.jobs.is_empty()
    }

    /// When [`work`](Self::work) has something to try again.
    pub fn deadline(&self) -> Option<Time> {
        self.backlog.retry_at()
    }

    /// Whether the stripe will get safer or smaller without any new peer or room.
    pub fn is_busy_with(&self, view: RoverView<'_>, stripe: &StripeState) -> bool {
        let (preferred, stripe) = (
            self.placer.preferred(stripe.id.bundle),
            &Job::new(stripe, &self.survey.absent).stripe,
        );
        let planner = Planner {
            view,
            stripe,
            expected: &stripe.holders,
            preferred,
            transfers: &self.transfers,
            repairs: false,
        };
        self.jobs.contains_key(&stripe.id) || planner.plan().is_some_and(|plan| plan.will_act())
    }

    /// Whether a peer may rely on a shard that this rover holds.
    pub fn will_keep(&self, shard: ShardId) -> bool {
        self.jobs.get(&shard.stripe).is_none_or(|job| job.will_keep(shard.slot))
    }

    /// The rovers that hold shards of the same bundles as this one.
    pub fn partners(&self) -> impl Iterator<Item = RoverId> {
        self.survey.partners.iter().copied()
    }

    pub fn on_survey(&mut self, page: SurveyPage) {
        self.survey.on_page(page);
    }

    /// Judges who is away and who is lost, and returns whether that has changed.
    pub fn review(&mut self, view: RoverView<'_>) -> bool {
        let changed = self.survey.review(view);
        if self.survey.has_read_roster {
            self.pin_fetcher.on_absent_known(view.now);
        }
        if changed {
            self.repairs = Repairs::default();
            self.jobs.values_mut().for_each(|job| job.is_outdated = true);
            self.retry(view.now);
        }
        changed
    }

    pub fn on_changed(&mut self, now: Time, me: RoverId, changes: Changes) {
        if changes.roster_changed {
            self.survey.on_roster_changed(now);
        }
        for stripe in changes.stripes {
            self.survey.on_changed(now, me, &stripe);
            self.pin_fetcher.on_changed(me, &stripe);
            match self.jobs.get_mut(&stripe.id) {
                Some(job) => job.update(&stripe),
                None => self.backlog.offer(me, &stripe),
            }
        }
    }

    pub fn on_todo(&mut self, list: List, mut stripes: Vec<StripeState>, next: Option<Cursor>) {
        match list {
            List::Work => {
                stripes.retain(|stripe| !self.jobs.contains_key(&stripe.id));
                self.backlog.on_page(stripes, next);
            }
            List::Wanted => {
                stripes.retain(|stripe| !self.pin_fetcher.has(stripe.id));
                self.pin_fetcher.backlog.on_page(stripes, next);
            }
        }
    }

    pub fn on_extra(&mut self, shard: ShardId, to: RoverId, out: &mut Effects) {
        self.extras.truncate(MAX_EXTRAS - 1);
        self.extras.push_front((shard, to));
        out.push(Action::Ask(Request::Stripe(shard.stripe)));
    }

    pub fn on_order(&mut self, now: Time, from: RoverId, order: Order) {
        self.orders.take(now, from, order);
    }

    pub fn on_refusal(&mut self, from: RoverId, shard: ShardId) {
        self.pin_fetcher.on_refusal(from, shard);
    }

    /// The stripe of an order or an extra copy has been looked up.
    pub fn on_stripe(&mut self, view: RoverView<'_>, stripe: StripeState, out: &mut Effects) {
        let job = self.jobs.get(&stripe.id);
        self.orders.on_stripe(
            view,
            &stripe,
            job.is_some_and(Job::is_dropping),
            &mut self.transfers,
            out,
        );
        let has_extras = self.extras.iter().any(|(shard, _)| shard.stripe == stripe.id);
        if has_extras && job.is_none() && self.backlog.len() < MAX_EXTRAS {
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
        out: &mut Effects,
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
        out: &mut Effects,
    ) {
        let Some(transfer) = self.transfers.on_update(now, id, update) else { return };
        let mut peer = neighbours.get_mut(transfer.to);
        let job = self.jobs.get_mut(&transfer.shard.stripe);
        match update {
            Update::Accepted(_) | Update::Received(_) => {
                peer.iter_mut().for_each(|peer| peer.heard = now);
            }
            Update::Stored | Update::AlreadyHeld => {
                // An order may have begun before the job's mark, and then its answer is no promise.
                let is_promise = !self.orders.on_end(&transfer, true) && update == Update::Stored;
                peer.iter_mut().for_each(|peer| peer.on_stored(transfer.len));
                if let Some(job) = job {
                    job.on_stored(now, &transfer, is_promise);
                    if is_promise {
                        self.repairs.unwanted.on_stored(now, &transfer, &job.layout);
                    }
                }
                out.push(Action::Note(Note::Finished(transfer, Ok(()))));
            }
            Update::Failed(failure) => {
                let job = if self.orders.on_end(&transfer, false) { None } else { job };
                match peer.filter(|_| failure != Failure::Source) {
                    Some(peer) => peer.on_failure(now, failure),
                    None => job.into_iter().for_each(Job::on_disk_failure),
                }
                out.push(Action::Note(Note::Finished(transfer, Err(failure))));
                out.signal(Signal::Failed(transfer, failure));
            }
        }
    }

    /// Once a beat: teaches the forecast what each link carried, and ends stalled transfers.
    pub fn tick(
        &mut self,
        now: Time,
        neighbours: &mut Neighbours,
        links: &mut Links,
        out: &mut Effects,
    ) {
        for (rover, rate) in self.transfers.take_rates(now) {
            if let Some(neighbour) = neighbours.get(rover) {
                links.on_transfer(now, rover, neighbour, rate);
                out.push(Action::Note(Note::Measured(rover, rate)));
                out.signal(Signal::Measured(rover, rate));
            }
        }
        for id in self.transfers.stalled(now) {
            self.give_up(now, id, neighbours, out);
        }
    }

    fn retry(&mut self, time: Time) {
        self.backlog.retry(time);
        self.survey.retry(time);
        self.pin_fetcher.backlog.retry(time);
    }

    fn give_up(
        &mut self,
        now: Time,
        id: TransferId,
        neighbours: &mut Neighbours,
        out: &mut Effects,
    ) {
        out.push(Action::Cancel(id));
        self.on_update(now, id, Update::Failed(Failure::Stalled), neighbours, out);
    }
}
