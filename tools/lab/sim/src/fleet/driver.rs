//! Feeds each core its events, and carries out its actions.

use std::cell::RefCell;
use std::time::Duration;

use caravan_core::catalog::{Changes, Request};
use caravan_core::wire::Message;
use caravan_core::{Action, BundleId, Event, Foresight, RoverId, Slot, Stripe};
use caravan_policy::forecast::Forecast;
use caravan_policy::units::Time;

use super::network::number_at;
use super::{CARD_BYTES_PER_SEC, Fleet, SYNC, Task, World, number};

/// Something that takes a card's time.
pub(super) enum CardJob {
    Serve(Request),
    Ingest(Stripe),
    Repack(BundleId),
    Mend,
    /// A flow's shard has arrived whole.
    FinishReceiving(u64),
}

impl<W: World> Fleet<W> {
    pub(super) fn on_timer(&mut self, index: usize) {
        if self.nodes[index].timer.take_if(|due| *due == self.now).is_none() {
            return;
        }
        let room = Event::Room(self.room_to_report(index));
        let motion = self.world.motion(self.now, index).map(Event::Motion);
        let battery = self.world.battery(self.now, index).map(Event::Battery);
        for event in [Some(room), motion, battery, Some(Event::Timer)].into_iter().flatten() {
            self.deliver(index, event);
        }
        self.set_timer(index);
    }

    pub(super) fn on_card(&mut self, index: usize, job: CardJob) {
        match job {
            CardJob::Serve(request) => {
                let (reply, changes) = self.serve(index, &request);
                self.note_retirements(index, &changes);
                self.report(index, changes);
                reply.into_iter().for_each(|reply| self.handle(index, Event::Reply(reply)));
            }
            CardJob::Ingest(stripe)
                if !self.failed_puts.contains(&stripe.id.bundle)
                    && !self.nodes[index].card.is_gone
                    && (stripe.len <= self.nodes[index].card.room() || is_repacked(&stripe)) =>
            {
                let changes = self.nodes[index].card.hold(&stripe, Slot::WHOLE);
                self.written.push(stripe);
                self.report(index, changes);
            }
            // The agent would fail the put, and so never write its last stripe.
            CardJob::Ingest(stripe) => self.failed_puts.push(stripe.id.bundle),
            CardJob::Repack(bundle) => self.repack(index, bundle),
            CardJob::Mend => self.mend(index),
            CardJob::FinishReceiving(flow) => self.finish_receiving(flow),
        }
    }

    /// A card does one thing at a time, in the order asked.
    pub(super) fn queue_for_card(&mut self, index: usize, bytes: u64, job: CardJob) {
        let node = &mut self.nodes[index];
        let syncs = match &job {
            CardJob::Serve(request) => matches!(request, Request::Drop(..)),
            _ => true,
        };
        let takes =
            Duration::from_secs_f64(bytes as f64 / CARD_BYTES_PER_SEC) + SYNC * u32::from(syncs);
        node.card_idle_at = node.card_idle_at.max(self.now) + takes;
        self.queue.push(node.card_idle_at, Task::Card(index, node.card.author.boot, job));
    }

    pub(super) fn report(&mut self, index: usize, changes: Changes) {
        if changes != Changes::default() {
            self.handle(index, Event::Changed(changes));
        }
    }

    /// Passes an event to a rover's core, if it is on.
    pub fn handle(&mut self, index: usize, event: Event) {
        self.deliver(index, event);
        self.set_timer(index);
    }

    /// Passes one event to a core. No action leads straight to another event for the same core.
    fn deliver(&mut self, index: usize, event: Event) {
        let clock = self.clock(index);
        let Some(rover) = &mut self.nodes[index].rover else { return };
        let oracle =
            OracleForecast { world: RefCell::new(&mut self.world), now: self.now, from: index };
        let actions = rover.handle_foreseeing(clock, event, Some(&oracle));
        self.nodes[index].card.author.group = rover.standing().group;
        for action in actions {
            match action {
                Action::Broadcast(beat) => self.send_heartbeat(index, None, beat),
                Action::Unicast(to, beat) => self.send_heartbeat(index, Some(number_at(to)), beat),
                Action::Dial(to) => self.dial(index, number_at(to)),
                Action::HangUp(connection) => self.hang_up(index, connection),
                Action::Send(connection, message) => self.send_message(index, connection, message),
                Action::Ask(Request::Holds(connection, reliance))
                    if self.nodes[index].unrecorded.contains(&reliance.shard) =>
                {
                    self.send_message(index, connection, Message::Decline(reliance))
                }
                Action::Ask(request) => self.queue_for_card(index, 0, CardJob::Serve(request)),
                Action::Copy(transfer) => self.start_flow(index, transfer),
                Action::Cancel(transfer) => self.flows.cancel(index, transfer),
                Action::Repack(packs) => packs
                    .into_iter()
                    .for_each(|pack| self.queue_for_card(index, 0, CardJob::Repack(pack))),
                Action::Note(note) => self.notes.push((self.now, index, note)),
            }
        }
    }

    pub(super) fn set_timer(&mut self, index: usize) {
        let (clock, node) = (self.clock(index), &mut self.nodes[index]);
        let Some(due) = node.rover.as_ref().map(|rover| self.now + (rover.deadline() - clock))
        else {
            return;
        };
        if node.timer.is_none_or(|set| due < set) {
            node.timer = Some(due);
            self.queue.push(due, Task::Timer(index));
        }
    }
}

/// The agent writes a new pack past its capacity if need be, since that frees more than it takes.
pub(crate) fn is_repacked(stripe: &Stripe) -> bool {
    stripe.files.first().is_some_and(|file| file.moved.is_some())
}

/// Lets a core ask the world about the future.
struct OracleForecast<'a, W> {
    world: RefCell<&'a mut W>,
    now: Time,
    from: usize,
}

impl<W: World> Foresight for OracleForecast<'_, W> {
    fn forecast(&self, peer: RoverId, bytes: u64) -> Option<Forecast> {
        self.world.borrow_mut().foresee(self.now, self.from, number(peer), bytes)
    }
}
