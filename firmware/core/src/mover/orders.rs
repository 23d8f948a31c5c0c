//! Sends the shards that other rovers have ordered, when nothing more pressing waits.

use crate::effects::Effects;
use std::collections::BTreeSet;

use caravan_policy::units::Time;
use serde::{Deserialize, Serialize};

use super::pin_fetcher::REPEAT;
use super::transfers::Transfers;
use crate::catalog::Request;
use crate::view::RoverView;
use crate::wire::Order;
use crate::{Action, Purpose, RoverId, ShardId, Slot, StripeState, Transfer, TransferId};

/// Orders past this many are ignored. Their senders repeat them.
const MAX_WAITING: usize = 512;
/// An order that has missed this many repeats is no longer wanted.
const MISSED: u32 = 3;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Orders {
    /// The oldest first.
    waiting: Vec<Waiting>,
    running: BTreeSet<TransferId>,
    /// Shards that can't be sent, and to whom that must be said.
    refusals: Vec<(RoverId, ShardId)>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Waiting {
    order: Order,
    to: RoverId,
    heard: Time,
    /// When its turn came, and its stripe was asked for.
    called: Option<Time>,
}

impl Orders {
    pub fn take(&mut self, now: Time, to: RoverId, order: Order) {
        let is_full = self.waiting.len() == MAX_WAITING;
        match self.waiting.iter_mut().find(|old| (old.to, old.order.shard) == (to, order.shard)) {
            Some(old) => (old.order, old.heard) = (order, now),
            None if is_full => {}
            None => self.waiting.push(Waiting { order, to, heard: now, called: None }),
        }
    }

    /// Gives the most pressing orders their turn, while fewer than `places` transfers run. A stripe
    /// being placed takes about that many, so orders wait for placement and repair.
    pub fn work(&mut self, now: Time, places: usize, transfers: &Transfers, out: &mut Effects) {
        // A stripe that isn't known here yet gets no answer.
        let unanswered =
            |each: &mut Waiting| each.called.is_some_and(|at| now - at > REPEAT * MISSED);
        self.refusals.extend(
            self.waiting.extract_if(.., unanswered).map(|each| (each.to, each.order.shard)),
        );
        self.waiting.retain(|each| {
            now - each.heard < REPEAT * MISSED && !transfers.is_sending(each.order.shard, each.to)
        });
        self.running.retain(|&id| transfers.progress().any(|(transfer, _)| transfer.id == id));

        let called = self.waiting.iter().filter(|each| each.called.is_some()).count();
        for busy in transfers.progress().count() + called..places {
            // Of equals this takes the last, so going backwards it takes the oldest.
            let next = self.waiting.iter_mut().rev().filter(|each| each.called.is_none());
            let Some(next) = next.max_by_key(|each| each.order.purpose) else { break };
            // Balancing is there to spare the rover, so it sends one shard at a time.
            if next.order.purpose == Purpose::Balance && busy > 0 {
                break;
            }
            next.called = Some(now);
            out.push(Action::Ask(Request::Stripe(next.order.shard.stripe)));
        }
    }

    /// Starts the orders whose turn has come, now that their stripe has been looked up.
    pub fn on_stripe(
        &mut self,
        view: RoverView<'_>,
        stripe: &StripeState,
        is_dropping: bool,
        transfers: &mut Transfers,
        out: &mut Effects,
    ) {
        let is_due =
            |each: &mut Waiting| each.called.is_some() && each.order.shard.stripe == stripe.id;
        for Waiting { order, to, .. } in self.waiting.extract_if(.., is_due) {
            let (slot, holds) = (order.shard.slot, |slot| stripe.holders.has(view.me, slot));
            let can_send = match view.peer(to) {
                Some(peer) => {
                    (holds(slot) || holds(Slot::WHOLE)) && peer.avoided_until(view.now).is_none()
                }
                // For itself, a rover makes any shard: from its whole copy, or from those in reach.
                None => to == view.me && !holds(slot),
            };
            if !can_send || is_dropping || stripe.dead {
                self.refusals.push((to, order.shard));
            } else if !transfers.is_sending(order.shard, to) {
                let transfer = transfers.copy(view, stripe, (to, slot), order.cap);
                self.running.insert(transfer.id);
                out.push(Action::Copy(transfer));
            }
        }
    }

    /// Returns whether the transfer was an order's.
    pub fn on_end(&mut self, transfer: &Transfer, stored: bool) -> bool {
        let was_ordered = self.running.remove(&transfer.id);
        self.refusals.extend((was_ordered && !stored).then_some((transfer.to, transfer.shard)));
        was_ordered
    }

    pub fn take_refusals(&mut self) -> Vec<(RoverId, ShardId)> {
        std::mem::take(&mut self.refusals)
    }
}
