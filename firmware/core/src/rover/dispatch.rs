//! Hands each message, change and reply to the part that it is for.

use crate::effects::{Effects, Signal};
use std::net::SocketAddr;
use std::time::Duration;

use caravan_policy::units::Time;

use super::{Rover, TIDY_DELAY};
use crate::catalog::{Changes, Reply, Request};
use crate::wire::{Heartbeat, Message};
use crate::{Action, ConnectionId, Update};

const REPACK_RETRY: Duration = Duration::from_secs(20);

impl Rover {
    pub(super) fn on_heartbeat(
        &mut self,
        now: Time,
        from: SocketAddr,
        beat: Heartbeat,
        out: &mut Effects,
    ) {
        if self.state.neighbours.on_heartbeat(now, from, beat, out) {
            self.state.gossip.on_heartbeat(now, beat.rover, &self.state.neighbours, out);
        }
    }

    pub(super) fn on_message(
        &mut self,
        now: Time,
        connection: ConnectionId,
        message: Message,
        out: &mut Effects,
    ) {
        let Some((from, address)) = self.state.neighbours.on_message(now, connection) else {
            return;
        };
        match message {
            Message::Greet(beat) => {
                self.state.neighbours.on_heartbeat(now, address, beat, out);
                self.state.gossip.on_heartbeat(now, from, &self.state.neighbours, out);
            }
            Message::Seek(known) => self.state.neighbours.on_seek(connection, address, &known, out),
            Message::Introduce(peers) => self.state.neighbours.on_introduction(now, &peers, out),
            Message::News(entries) => {
                out.push(Action::Ask(Request::Learn { entries, pulled: false }))
            }
            Message::Compare(checksums) => {
                self.state.gossip.on_compare(connection, &checksums, out)
            }
            Message::Heads(heads) => {
                self.state.gossip.on_heads(now, from, heads, &self.state.neighbours, out)
            }
            Message::Want(heads) => out.push(Action::Ask(Request::Entries(connection, heads))),
            Message::Entries(entries) => self.state.gossip.on_entries(from, entries, out),
            Message::Rely(reliance) => out.push(Action::Ask(Request::Holds(connection, reliance))),
            Message::Promise(reliance) => self.mover.on_answer(from, reliance, true),
            Message::Decline(reliance) => self.mover.on_answer(from, reliance, false),
            Message::Copy(shard, to) => self.mover.on_extra(shard, to, out),
            Message::Order(order) => self.mover.on_order(now, from, order),
            Message::Refuse(shard) => self.mover.on_refusal(from, shard),
            Message::Balance(message) => {
                self.balancer.on_message(self.state.view(now, &self.settings), from, message, out)
            }
            Message::Replicas(message) => {
                self.replicator.on_message(self.state.view(now, &self.settings), from, message, out)
            }
            Message::Group(message) => {
                let answer = self
                    .with_groups(now, |groups, context| groups.on_message(context, from, message));
                out.extend(answer.map(|answer| Action::Send(connection, Message::Group(answer))));
            }
        }
    }

    pub(super) fn on_changed(&mut self, now: Time, changes: Changes, out: &mut Effects) {
        self.state.gossip.on_changed(&changes, &self.state.neighbours, out);
        if changes.untidy || changes.roster_changed || !changes.stripes.is_empty() {
            self.tidy_at.by(now + TIDY_DELAY);
        }
        if changes.roster_changed {
            self.roster_at.by(now);
        }
        let view = self.state.view(now, &self.settings);
        self.balancer.on_changed(view, &changes, out);
        self.replicator.on_changed(&changes, out);
        self.mover.on_changed(now, view.me, changes);
    }

    pub(super) fn on_reply(&mut self, now: Time, reply: Reply, out: &mut Effects) {
        match reply {
            Reply::Learned => self.state.gossip.go_on(now, &self.state.neighbours, out),
            Reply::Entries(to, entries) => out.push(Action::Send(to, Message::Entries(entries))),
            Reply::Todo(list, stripes, next) => self.mover.on_todo(list, stripes, next),
            Reply::Drained(is_drained) => self.state.is_drained = is_drained,
            Reply::Balance(answer) => {
                self.balancer.on_answer(self.state.view(now, &self.settings), answer, out)
            }
            Reply::Replicas(answer) => {
                self.replicator.on_answer(self.state.view(now, &self.settings), answer, out)
            }
            Reply::Stripe(stripe) => {
                let view = self.state.view(now, &self.settings);
                stripe.into_iter().for_each(|stripe| self.mover.on_stripe(view, stripe, out))
            }
            Reply::Holds(to, reliance, held) => {
                let keeps = held && self.mover.will_keep(reliance.shard);
                let answer = if keeps { Message::Promise } else { Message::Decline };
                out.push(Action::Send(to, answer(reliance)));
            }
            Reply::Dropped(stripe) => self.mover.on_dropped(now, self.id(), stripe),
            Reply::Survey(page) => self.mover.on_survey(page),
            Reply::Tidied { next, repack } => {
                out.extend(next.map(|at| Action::Ask(Request::Tidy(Some(at), self.lost(now)))));
                if !repack.is_empty() {
                    // In case their shards aren't in reach now.
                    self.tidy_at.by(now + REPACK_RETRY);
                    out.push(Action::Repack(repack));
                }
            }
        }
    }

    /// Passes each part's signals to the parts that they concern, and returns whether there were any.
    pub(super) fn deliver_signals(&mut self, now: Time, out: &mut Effects) -> bool {
        let any = !out.signals.is_empty();
        // Dealing with one can add others.
        while let Some(signal) = out.signals.pop_front() {
            match signal {
                Signal::InReach => self.mover.on_found(now),
                Signal::OutOfReach(rover) => {
                    self.state.gossip.on_lost(rover);
                    self.mover.on_lost(now, rover, &mut self.state.neighbours, out);
                }
                Signal::Measured(rover, rate) => {
                    let group = self.state.neighbours.get(rover).map(|peer| peer.standing().group);
                    group.into_iter().for_each(|group| self.state.groups.on_measured(group, rate));
                }
                Signal::Failed(transfer, failure) => {
                    self.balancer.on_update(now, transfer, Update::Failed(failure))
                }
                Signal::Placed => {
                    self.with_groups(now, |groups, context| groups.consult(context, out))
                }
            }
        }
        any
    }
}
