//! Fetches the shards that pins want on this rover.
//!
//! The receiver chooses the sender, because only it knows which holders it can reach. It repeats
//! its order until the shard has come, so neither side has to remember anything across a restart.

use crate::effects::Effects;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use caravan_policy::units::Time;
use serde::{Deserialize, Serialize};

use super::backlog::Backlog;
use crate::catalog::{List, Request};
use crate::view::RoverView;
use crate::wire::Order;
use crate::{Absent, Action, Purpose, RoverId, ShardId, Slot, StripeId, StripeState, replicas};

/// Stripes fetched at once.
const WINDOW: usize = 6;
pub(super) const REPEAT: Duration = Duration::from_secs(3);
/// How long a stripe rests when every holder has refused it.
const RETRY: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct PinFetcher {
    pub backlog: Backlog,
    open: BTreeMap<StripeId, Fetch>,
    /// The least room that a waiting stripe needs.
    room_needed: Option<u64>,
    /// Until it knows who is absent, it can't tell whether a pin for balance is void.
    knows_absent: bool,
    has_put_off: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Fetch {
    stripe: StripeState,
    /// Who was last asked for each shard, and when.
    asked: BTreeMap<Slot, (RoverId, Time)>,
    refused: BTreeSet<RoverId>,
}

impl PinFetcher {
    pub fn new() -> Self {
        Self {
            backlog: Backlog::new(List::Wanted),
            open: BTreeMap::new(),
            room_needed: None,
            knows_absent: false,
            has_put_off: false,
        }
    }

    pub fn on_absent_known(&mut self, now: Time) {
        self.knows_absent = true;
        if std::mem::take(&mut self.has_put_off) {
            self.backlog.retry(now);
        }
    }

    pub fn has(&self, stripe: StripeId) -> bool {
        self.open.contains_key(&stripe)
    }

    pub fn on_changed(&mut self, me: RoverId, stripe: &StripeState) {
        match self.open.get_mut(&stripe.id) {
            Some(fetch) => fetch.stripe.clone_from(stripe),
            None => self.backlog.offer(me, stripe),
        }
    }

    pub fn on_refusal(&mut self, from: RoverId, shard: ShardId) {
        if let Some(fetch) = self.open.get_mut(&shard.stripe) {
            fetch.refused.insert(from);
        }
    }

    /// The orders to place now, each with its sender, which may be this rover.
    pub fn work(
        &mut self,
        view: RoverView<'_>,
        absent: &Absent,
        out: &mut Effects,
    ) -> Vec<(RoverId, Order)> {
        if self.room_needed.take_if(|needed| *needed < view.room).is_some() {
            self.backlog.retry(view.now);
        }
        let mut orders = Vec::new();
        let mut under_way = std::mem::take(&mut self.open).into_values();
        loop {
            let has_place = self.open.len() < WINDOW;
            let mut new = || has_place.then(|| self.backlog.next(view, out))?.map(Fetch::new);
            let Some(mut fetch) = under_way.next().or_else(&mut new) else { return orders };
            if !self.knows_absent
                && fetch.stripe.pin.as_ref().is_some_and(|pin| pin.purpose == Purpose::Balance)
            {
                self.has_put_off = true;
                continue;
            }
            if fetch.advance(view, absent, &mut orders) {
                self.open.insert(fetch.stripe.id, fetch);
                continue;
            }
            // Besides these two, only news or a peer's return can help, and either starts a pass.
            for (_, slot) in fetch.stripe.missing().filter(|&(rover, _)| rover == view.me) {
                let len = slot.len(fetch.stripe.len);
                // A shard that fits may still have to be made from a whole copy that doesn't.
                let too_large = [len, fetch.stripe.len].into_iter().filter(|&it| it >= view.room);
                self.room_needed = too_large.chain(self.room_needed).min();
                if len >= view.room {
                    let purpose = fetch.stripe.pin.as_ref().map(|pin| pin.purpose);
                    if purpose == Some(Purpose::Replicas) {
                        let no_room = replicas::Query::NoRoom(fetch.stripe.id.bundle);
                        out.push(Action::Ask(Request::Replicas(no_room)));
                    }
                } else if !fetch.refused.is_empty() {
                    self.backlog.retry(view.now + RETRY);
                }
            }
        }
    }
}

impl Fetch {
    fn new(stripe: StripeState) -> Self {
        Self { stripe, asked: BTreeMap::new(), refused: BTreeSet::new() }
    }

    /// Adds the orders that are due, and returns whether any shard is on order.
    fn advance(
        &mut self,
        view: RoverView<'_>,
        absent: &Absent,
        orders: &mut Vec<(RoverId, Order)>,
    ) -> bool {
        let left = self.stripe.without(&absent.written_off(&self.stripe));
        let Some(pin) = &left.pin else { return false };
        if pin.restores() && !pin.shards.iter().all(|(rover, _)| view.is_near(rover)) {
            return false;
        }
        // A rover that was lost before this boot isn't absent yet, but it makes the pin just as void.
        let is_overdue =
            |(rover, _)| view.neighbours.is_overdue(view.now, rover, view.settings.grace);
        if pin.purpose == Purpose::Balance && pin.shards.iter().any(is_overdue) {
            return false;
        }
        // Rovers take turns in the order of their ids. Otherwise each might spend its last room on a
        // different stripe, and none of those would be completed to give the room back.
        let first_lacking = self.stripe.missing().map(|(rover, _)| rover).min();
        if pin.restores() && first_lacking != Some(view.me) {
            return false;
        }
        let mut asked = BTreeMap::new();
        for (_, slot) in self.stripe.missing().filter(|&(rover, _)| rover == view.me) {
            let (slot, from) = match self.sender(view, slot) {
                // What is arriving has taken its room already.
                _ if !self.asked.contains_key(&slot) && slot.len(self.stripe.len) >= view.room => {
                    continue;
                }
                Some(from) => (slot, from),
                // The repair that is being undone may have left no room for a whole copy.
                None if pin.restores() && self.can_rebuild(view, &left) => (slot, view.me),
                None if self.rebuilds(view, absent) => (Slot::WHOLE, view.me),
                None => continue,
            };
            let last =
                self.asked.get(&slot).filter(|&&(old, at)| old == from && view.now - at < REPEAT);
            if asked.insert(slot, last.copied().unwrap_or((from, view.now))).is_none()
                && last.is_none()
            {
                let shard = ShardId { stripe: self.stripe.id, slot };
                orders.push((from, Order { shard, purpose: pin.purpose, cap: pin.cap }));
            }
        }
        self.asked = asked;
        !self.asked.is_empty()
    }

    /// Of the rovers near that have `slot` or can make it: the one that was asked before, else the
    /// one that the pin names, else this one, else the best link.
    fn sender(&self, view: RoverView<'_>, slot: Slot) -> Option<RoverId> {
        let holders = &self.stripe.holders;
        let able: BTreeSet<_> = (holders.rovers_with(slot).chain(holders.rovers_with(Slot::WHOLE)))
            .filter(|&rover| view.is_near(rover) && !self.refused.contains(&rover))
            .collect();
        let routes = self.stripe.pin.iter().flat_map(|pin| &pin.routes);
        let routed = routes.filter(|route| (route.to, route.slot) == (view.me, slot));
        let before = self.asked.get(&slot).map(|&(rover, _)| rover);
        let mut favourites =
            before.into_iter().chain(routed.map(|route| route.from)).chain([view.me]);
        favourites.find(|rover| able.contains(rover)).or_else(|| {
            able.iter()
                .copied()
                .max_by(|&one, &other| view.worth(one).0.total_cmp(&view.worth(other).0))
        })
    }

    /// Whether this rover rebuilds a whole copy, to make pinned shards that exist nowhere.
    fn rebuilds(&self, view: RoverView<'_>, absent: &Absent) -> bool {
        let left = self.stripe.without(&absent.lost);
        let exists = |slot| left.holders.rovers_with(slot).next().is_some();
        let mut lacking =
            left.missing().filter(|&(rover, slot)| !exists(slot) && view.is_near(rover));
        !exists(Slot::WHOLE)
            && (self.asked.contains_key(&Slot::WHOLE) || view.room > self.stripe.len)
            && lacking.next().is_some_and(|(rover, _)| rover == view.me)
            && self.can_rebuild(view, &left)
    }

    fn can_rebuild(&self, view: RoverView<'_>, left: &StripeState) -> bool {
        !self.refused.contains(&view.me)
            && left.holders.among(|rover| view.is_near(rover)).safety().is_readable()
    }
}
