//! The task that owns the core: it feeds it events and the time, and carries out its actions.

use std::collections::BTreeMap;
use std::sync::Arc;

use caravan_core::catalog::Request;
use caravan_core::wire::Message;
use caravan_core::{Action, Event, TransferId};
use caravan_store::Store;
use tokio::task::AbortHandle;
use tokio::time::sleep;

use crate::catalog_writer::CatalogWriter;
use crate::control::Connections;
use crate::driver::{Core, Inbox};
use crate::heartbeats::Heartbeats;
use crate::learned_links::LinkSaver;
use crate::transfers::Transfers;

/// The parts that carry out the core's actions.
pub struct EventLoop {
    pub store: Arc<Store>,
    pub writer: CatalogWriter,
    pub heartbeats: Arc<Heartbeats>,
    pub connections: Arc<Connections>,
    pub transfers: Transfers,
}

#[derive(Default)]
struct Tasks {
    transfers: BTreeMap<TransferId, AbortHandle>,
    repacking: Option<AbortHandle>,
}

impl EventLoop {
    /// Runs until `stop` does.
    pub async fn run(self, mut core: Core, mut inbox: Inbox, stop: impl Future<Output = ()>) {
        tokio::pin!(stop);
        let (mut tasks, mut links) = (Tasks::default(), LinkSaver::new(self.writer.clone()));
        // What the core was last told, and what the store was.
        let (mut room, mut group) = (None, core.rover.standing().group);
        loop {
            let (now, deadline) = (core.now(), core.rover.deadline());
            if now >= deadline {
                self.on_deadline(&mut core, &mut room);
                links.save_if_due(&core);
            } else {
                // No event marks the end of the wait for peers, and requests may be waiting for it.
                let settled = Some(core.rover.settled_at()).filter(|&at| at > now);
                tokio::select! {
                    Some(input) = inbox.recv() => input(&mut core),
                    () = sleep(settled.map_or(deadline, |at| at.min(deadline)) - now) => {}
                    () = &mut stop => break,
                }
            }
            if std::mem::replace(&mut group, core.rover.standing().group) != group {
                self.store.join(group);
            }
            for action in std::mem::take(&mut core.actions) {
                self.carry_out(action, &mut core, &mut tasks);
            }
            core.wake_waiters();
        }
        links.save(&core);
    }

    /// Brings the core's picture of this rover up to date for its heartbeat, then wakes it.
    fn on_deadline(&self, core: &mut Core, told_room: &mut Option<u64>) {
        let room = self.store.room();
        if told_room.replace(room) != Some(room) {
            core.handle(Event::Room(room));
        }
        if let Some(motion) = core.sensors.motion(core.now()) {
            core.handle(Event::Motion(motion));
        }
        core.handle(Event::Timer);
        self.transfers.shards.pool.close_idle();
    }

    fn carry_out(&self, action: Action, core: &mut Core, tasks: &mut Tasks) {
        match action {
            Action::Broadcast(beat) => self.heartbeats.broadcast(&beat),
            Action::Unicast(address, beat) => self.heartbeats.send(address, &beat),
            Action::Dial(address) => drop(tokio::spawn(self.connections.clone().dial(address))),
            Action::HangUp(connection) => drop(self.connections.hang_up(connection)),
            Action::Send(connection, message) => self.connections.send(connection, message),
            // Nobody may rely on a damaged shard, even if the card is in no state to record that.
            Action::Ask(Request::Holds(connection, reliance))
                if self
                    .transfers
                    .shards
                    .damage
                    .findings
                    .lock()
                    .unrecorded
                    .contains(&reliance.shard) =>
            {
                self.connections.send(connection, Message::Decline(reliance));
            }
            Action::Ask(Request::Learn { entries, pulled: false }) => {
                self.writer.learn(entries, core.rover.has_jobs());
            }
            Action::Ask(request) => self.writer.ask(request),
            Action::Copy(transfer) => {
                let task = tokio::spawn(self.transfers.clone().copy(transfer));
                tasks.transfers.retain(|_, task| !task.is_finished());
                tasks.transfers.insert(transfer.id, task.abort_handle());
            }
            Action::Cancel(transfer) => {
                tasks.transfers.remove(&transfer).iter().for_each(AbortHandle::abort)
            }
            Action::Repack(packs) => {
                if tasks.repacking.as_ref().is_none_or(AbortHandle::is_finished) {
                    let task = tokio::spawn(self.transfers.rewriter.clone().repack(packs));
                    tasks.repacking = Some(task.abort_handle());
                }
            }
            Action::Note(note) => core.history.take(core.now(), &core.rover, note),
        }
    }
}
