//! Heartbeats and control connections. They are counted, but take no airtime from shards.

use std::collections::{BTreeMap, VecDeque};
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use caravan_core::wire::{Heartbeat, Message};
use caravan_core::{BootId, ConnectionId, Event};

use super::{Bug, Fleet, SafetyBug, World};

const LATENCY: Duration = Duration::from_millis(2);
const HANDSHAKE: Duration = Duration::from_millis(15);
/// How soon TCP tries again when nothing gets through.
const RETRANSMIT: Duration = Duration::from_millis(400);
const FIRST_ADDRESS: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 1);

pub(super) enum NetworkTask {
    Heartbeat {
        from: usize,
        to: Option<usize>,
        beat: Heartbeat,
    },
    Call {
        from: usize,
        boot: BootId,
        to: usize,
    },
    /// One end of a connection has something to send.
    Flush(Endpoint),
}

/// One rover's end of a connection.
type Endpoint = (ConnectionId, usize);

#[derive(Default)]
pub(super) struct SimNetwork {
    ends: BTreeMap<Endpoint, Socket>,
    opened: u64,
}

struct Socket {
    boot: BootId,
    peer: usize,
    unsent: VecDeque<Message>,
    /// Whether a report that its rover's card has gone waits to be sent.
    reports_card_gone: bool,
    closing: bool,
    flush_is_due: bool,
}

impl<W: World> Fleet<W> {
    pub(super) fn send_heartbeat(&mut self, from: usize, to: Option<usize>, beat: Heartbeat) {
        self.traffic.add_heartbeat(&beat);
        self.later(LATENCY, NetworkTask::Heartbeat { from, to, beat });
    }

    pub(super) fn dial(&mut self, from: usize, to: usize) {
        self.later(
            HANDSHAKE,
            NetworkTask::Call { from, boot: self.nodes[from].card.author.boot, to },
        );
    }

    pub(super) fn send_message(&mut self, from: usize, connection: ConnectionId, message: Message) {
        self.traffic.add_message(&message);
        if let (Some(Bug::DropBeforeConfirmed), &Message::Rely(reliance)) = (self.bug, &message) {
            let peer =
                self.network.ends.get(&(connection, from)).map_or(from, |socket| socket.peer);
            return self.write((connection, peer), |socket| {
                socket.unsent.push_back(Message::Promise(reliance))
            });
        }
        self.write((connection, from), |socket| socket.unsent.push_back(message));
    }

    pub(super) fn hang_up(&mut self, from: usize, connection: ConnectionId) {
        self.write((connection, from), |socket| socket.closing = true);
    }

    /// If a rover's card has gone, tells every peer that it is connected to.
    pub(super) fn report_card_gone(&mut self, from: usize) {
        let is_silent = self.is_old_release(from) || self.has_bug(SafetyBug::CardGoneUnreported);
        if self.card(from).is_gone && !is_silent {
            let ends = self.network.ends.keys().copied().filter(|&(_, own)| own == from);
            for end in Vec::from_iter(ends) {
                self.write(end, |socket| socket.reports_card_gone = true);
            }
        }
    }

    pub(super) fn on_network(&mut self, task: NetworkTask) {
        match task {
            NetworkTask::Heartbeat { from, to, beat } => {
                let hearers = match to {
                    Some(to) => {
                        Vec::from_iter(self.world.delivers(self.now, from, to).then_some(to))
                    }
                    None => self.world.hearers(self.now, from),
                };
                for hearer in hearers {
                    self.handle_if_added(hearer, Event::Heartbeat(address(from), beat));
                }
            }
            NetworkTask::Call { from, boot, to } if self.boot(from) == Some(boot) => {
                self.connect(from, to)
            }
            NetworkTask::Call { .. } => {}
            NetworkTask::Flush(end) => self.flush(end),
        }
    }

    /// Whether TCP can work between two rovers: both are on, and frames go both ways.
    pub(super) fn is_linked(&mut self, one: usize, other: usize) -> bool {
        [(one, other), (other, one)].into_iter().all(|(from, to)| {
            self.nodes.get(to).is_some_and(|node| node.rover.is_some())
                && self.world.bandwidth(self.now, from, to).0 > 0.0
        })
    }

    /// A world or a list of seeds may name rovers that haven't joined yet.
    fn handle_if_added(&mut self, index: usize, event: Event) {
        if index < self.nodes.len() {
            self.handle(index, event);
        }
    }

    fn connect(&mut self, caller: usize, called: usize) {
        let answered = caller != called && self.is_linked(caller, called);
        self.traffic.add_call(answered);
        if !answered {
            return;
        }
        self.network.opened += 1;
        let connection = ConnectionId(self.network.opened);
        for (own, peer) in [(called, caller), (caller, called)] {
            let (boot, unsent) = (self.nodes[own].card.author.boot, VecDeque::new());
            let socket = Socket {
                boot,
                peer,
                unsent,
                reports_card_gone: false,
                closing: false,
                flush_is_due: false,
            };
            self.network.ends.insert((connection, own), socket);
            let hello = self.rover(peer).expect("it is linked").hello().clone();
            self.handle(own, Event::Connected(connection, address(peer), hello));
        }
        [called, caller].into_iter().for_each(|own| self.report_card_gone(own));
    }

    fn write(&mut self, end: Endpoint, write: impl FnOnce(&mut Socket)) {
        if let Some(socket) = self.network.ends.get_mut(&end) {
            write(socket);
            if !std::mem::replace(&mut socket.flush_is_due, true) {
                self.later(LATENCY, NetworkTask::Flush(end));
            }
        }
    }

    fn flush(&mut self, end @ (connection, from): Endpoint) {
        let Some(mut socket) = self.network.ends.remove(&end) else { return };
        if self.boot(from) != Some(socket.boot) {
            return;
        }
        if !self.is_linked(from, socket.peer) {
            // A close that can't be delivered is lost, and the peer finds out when it next sends.
            if !socket.closing {
                self.network.ends.insert(end, socket);
                self.later(RETRANSMIT, NetworkTask::Flush(end));
            }
            return;
        }
        let (to, far) = (socket.peer, self.network.ends.get(&(connection, socket.peer)));
        if far.is_none_or(|far| far.closing || self.boot(to) != Some(far.boot)) {
            return self.handle(from, Event::Disconnected(connection));
        }
        let (messages, closing) = (std::mem::take(&mut socket.unsent), socket.closing);
        let reports_card_gone = std::mem::take(&mut socket.reports_card_gone);
        if closing {
            self.network.ends.remove(&(connection, to));
        } else {
            self.network.ends.insert(end, Socket { flush_is_due: false, ..socket });
        }
        if reports_card_gone && !self.is_old_release(to) && !self.card(to).is_gone {
            self.forget(to, from);
        }
        for message in messages {
            self.handle(to, Event::Message(connection, message));
        }
        if closing {
            self.handle(to, Event::Disconnected(connection));
        }
    }

    fn later(&mut self, delay: Duration, task: NetworkTask) {
        self.queue.push(self.now + delay + self.world.delay(), super::Task::Network(task));
    }
}

/// Addresses are only labels here: nothing is ever sent to them.
pub(super) fn address(index: usize) -> SocketAddr {
    (Ipv4Addr::from_bits(FIRST_ADDRESS.to_bits() + index as u32), 7410).into()
}

pub(super) fn number_at(address: SocketAddr) -> usize {
    let SocketAddr::V4(address) = address else {
        unreachable!("the fleet makes only IPv4 addresses")
    };
    (address.ip().to_bits() - FIRST_ADDRESS.to_bits()) as usize
}
