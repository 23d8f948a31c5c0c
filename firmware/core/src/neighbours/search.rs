//! Finds the peers that no broadcast reveals: those behind a router, and those of a rover that was
//! given only one address. It asks a neighbour whom it knows, and then tries calling them.

use crate::effects::Effects;
use std::net::SocketAddr;
use std::time::Duration;

use caravan_policy::units::Time;
use serde::{Deserialize, Serialize};

use super::Neighbours;
use super::neighbour::SLOW_CALL_SECS;
use crate::wire::Message;
use crate::{Action, ConnectionId, RoverId};

/// A rover that broadcasts looks further only while it has fewer peers than this, since calls that
/// the network can't route are wasted airtime.
const ENOUGH_PEERS: usize = 12;
/// The most peers that any rover looks for, and that one answer names.
const MAX_PEERS: usize = 64;
const FIRST_PAUSE: Duration = Duration::from_secs(2);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Search {
    due: Time,
    pause: Duration,
    /// The neighbour that was asked last; they take turns.
    asked: RoverId,
}

impl Search {
    pub fn new() -> Self {
        Self { due: Time::ZERO, pause: FIRST_PAUSE, asked: RoverId(0) }
    }
}

impl Neighbours {
    pub fn on_seek(
        &self,
        connection: ConnectionId,
        from: SocketAddr,
        known: &[RoverId],
        out: &mut Effects,
    ) {
        let peers: Vec<_> = (self.all())
            .filter(|(rover, peer)| !peer.connections.is_empty() && !known.contains(rover))
            .filter(|(_, peer)| peer.address.ip().is_loopback() == from.ip().is_loopback())
            .map(|(rover, peer)| (rover, peer.address))
            .take(MAX_PEERS)
            .collect();
        if !peers.is_empty() {
            out.push(Action::Send(connection, Message::Introduce(peers)));
        }
    }

    pub fn on_introduction(
        &mut self,
        now: Time,
        peers: &[(RoverId, SocketAddr)],
        out: &mut Effects,
    ) {
        let wanted = self.peers_wanted();
        let is_new = |rover| rover != self.me.rover && self.connection(rover).is_none();
        let new: Vec<_> = peers.iter().filter(|&&(rover, _)| is_new(rover)).take(wanted).collect();
        new.into_iter().for_each(|&(_, address)| self.dial(now, address, out));
    }

    /// A peer that no broadcast revealed may know of more such, so it is asked at once.
    pub(super) fn search_from(
        &mut self,
        now: Time,
        rover: RoverId,
        connection: ConnectionId,
        out: &mut Effects,
    ) {
        let by_broadcast =
            self.me.broadcasts && self.get(rover).is_some_and(|peer| peer.broadcasts);
        if !by_broadcast {
            self.seek(connection, out);
        } else if self.search.pause > FIRST_PAUSE {
            self.search = Search {
                due: now + FIRST_PAUSE,
                pause: FIRST_PAUSE,
                asked: RoverId(rover.0.wrapping_sub(1)),
            };
        }
    }

    /// Once a beat.
    pub(super) fn search(&mut self, now: Time, out: &mut Effects) {
        if now < self.search.due.max(self.settled_at()) {
            return;
        }
        let mut in_turn =
            self.in_reach().filter(|&(rover, _)| rover > self.search.asked).chain(self.in_reach());
        let Some(asked) = in_turn.next().map(|(rover, _)| rover) else { return };
        drop(in_turn);
        let pause = self.search.pause;
        self.search = Search { due: now + pause, pause: (pause * 2).min(LONGEST_PAUSE), asked };
        self.connection(asked).into_iter().for_each(|connection| self.seek(connection, out));
    }

    /// How often each peer that has gone is called, in case only its broadcasts are being lost.
    ///
    /// A rover that drives through a large fleet leaves many behind. So it makes about one such call
    /// a second in all, and none while it has enough peers.
    pub(super) fn seconds_between_recalls(&self, now: Time) -> Option<u64> {
        let gone = || self.all().filter(|(_, peer)| peer.has_just_gone(now)).count() as u64;
        (self.peers_wanted() > 0).then(|| gone().max(SLOW_CALL_SECS))
    }

    fn seek(&self, connection: ConnectionId, out: &mut Effects) {
        if self.peers_wanted() > 0 {
            let known = self.in_reach().map(|(rover, _)| rover).chain([self.me.rover]).collect();
            out.push(Action::Send(connection, Message::Seek(known)));
        }
    }

    fn peers_wanted(&self) -> usize {
        (if self.me.broadcasts { ENOUGH_PEERS } else { MAX_PEERS })
            .saturating_sub(self.in_reach().count())
    }
}
