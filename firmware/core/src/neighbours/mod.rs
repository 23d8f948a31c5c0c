//! Who is in reach: the neighbour table, fed by heartbeats and connections.

mod links;
mod neighbour;
mod search;

use crate::effects::{Effects, Signal};
use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::time::Duration;

use caravan_policy::units::Time;
use serde::{Deserialize, Serialize};

pub(crate) use self::links::Links;
pub use self::links::Peer;
pub(crate) use self::neighbour::Neighbour;
use self::search::Search;
use crate::wire::{Heartbeat, Hello};
use crate::{Action, ConnectionId, Note, RoverId};

/// The time between heartbeats.
pub(crate) const BEAT: Duration = Duration::from_secs(1);
/// A peer silent for this long is out of reach. Power saving delays heartbeats by up to 2.5 s.
const SILENCE: Duration = Duration::from_secs(6);
/// A peer unheard for this long on one path is tried on another.
const QUIET: Duration = Duration::from_millis(2500);
const REDIAL: Duration = Duration::from_millis(900);
/// Rovers tend to appear together, so one arrival is a reason to wait this long for more.
const SETTLE: Duration = Duration::from_millis(1500);
const LONGEST_SETTLE: Duration = Duration::from_secs(4);
const MAX_NEIGHBOURS: usize = 1024;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Neighbours {
    me: Hello,
    started: Time,
    table: BTreeMap<RoverId, Neighbour>,
    connections: BTreeMap<ConnectionId, RoverId>,
    dialled: BTreeMap<SocketAddr, Time>,
    pub seeds: Vec<SocketAddr>,
    /// A rover that was confirmed to run under the identity of another, and where it listens.
    pub twin: Option<(RoverId, SocketAddr)>,
    /// When the latest wave of arrivals began, and when it counts as over.
    arrivals: (Time, Time),
    search: Search,
    /// The rovers that an earlier boot took for lost.
    pub lost_before: BTreeSet<RoverId>,
}

impl Neighbours {
    pub fn new(now: Time, me: Hello) -> Self {
        Self {
            me,
            started: now,
            table: BTreeMap::new(),
            connections: BTreeMap::new(),
            dialled: BTreeMap::new(),
            seeds: Vec::new(),
            twin: None,
            lost_before: BTreeSet::new(),
            search: Search::new(),
            arrivals: (now, now + BEAT + SETTLE),
        }
    }

    pub fn hello(&self) -> &Hello {
        &self.me
    }

    pub fn get(&self, rover: RoverId) -> Option<&Neighbour> {
        self.table.get(&rover)
    }

    pub fn get_mut(&mut self, rover: RoverId) -> Option<&mut Neighbour> {
        self.table.get_mut(&rover)
    }

    /// Every rover met since this one started.
    pub fn all(&self) -> impl Iterator<Item = (RoverId, &Neighbour)> {
        self.table.iter().map(|(&rover, neighbour)| (rover, neighbour))
    }

    pub fn in_reach(&self) -> impl Iterator<Item = (RoverId, &Neighbour)> {
        self.all().filter(|(_, neighbour)| neighbour.is_in_reach())
    }

    /// The connection to send on, if `rover` is in reach.
    pub fn connection(&self, rover: RoverId) -> Option<ConnectionId> {
        self.get(rover).filter(|neighbour| neighbour.is_in_reach())?.connections.last().copied()
    }

    /// How long `rover` has been out of reach, as far as this boot can tell; `None` if it isn't.
    pub fn silence(&self, now: Time, rover: RoverId) -> Option<Duration> {
        let peer = self.get(rover);
        let is_away = rover != self.me.rover && peer.is_none_or(|peer| !peer.is_in_reach());
        is_away.then(|| now - peer.map_or(self.started, |peer| peer.heard))
    }

    /// Whether `rover` has been silent for all of `grace`, in this boot or since an earlier one.
    pub fn is_overdue(&self, now: Time, rover: RoverId, grace: Duration) -> bool {
        let has_stayed_away = self.lost_before.contains(&rover) && self.get(rover).is_none();
        self.silence(now, rover).is_some_and(|silence| silence >= grace || has_stayed_away)
    }

    /// From when the rovers in reach can be taken for all that are coming.
    pub fn settled_at(&self) -> Time {
        self.arrivals.1
    }

    /// Returns whether the heartbeat counts.
    pub fn on_heartbeat(
        &mut self,
        now: Time,
        from: SocketAddr,
        beat: Heartbeat,
        out: &mut Effects,
    ) -> bool {
        if beat.boot == self.me.boot {
            return false;
        }
        let confirmed = self.table.get_mut(&beat.rover).filter(|known| known.boot == beat.boot);
        let Some(neighbour) = confirmed else {
            // Anyone can play back an old heartbeat, but only a live rover can answer a call.
            self.dial(now, from, out);
            return false;
        };
        if neighbour.beat.is_some_and(|(_, last)| last.counter >= beat.counter) {
            return false;
        }
        neighbour.hear(now, from, beat);
        if neighbour.connections.is_empty() || now - neighbour.heard_at_address > QUIET {
            self.dial(now, from, out);
        }
        self.review(now, beat.rover, out);
        true
    }

    /// Returns whether the connection is kept.
    pub fn on_connected(
        &mut self,
        now: Time,
        connection: ConnectionId,
        address: SocketAddr,
        hello: Hello,
        out: &mut Effects,
    ) -> bool {
        let rover = hello.rover;
        if self.is_twin(now, address, &hello) {
            self.twin = Some((rover, address));
        } else if rover != self.me.rover && self.make_room_for(rover) {
            let neighbour =
                self.table.entry(rover).or_insert_with(|| Neighbour::new(address, &hello));
            for stale in neighbour.connect(now, connection, address, hello, self.me.broadcasts) {
                self.connections.remove(&stale);
                out.push(Action::HangUp(stale));
            }
            self.connections.insert(connection, rover);
            self.review(now, rover, out);
            self.search_from(now, rover, connection, out);
            return true;
        }
        out.push(Action::HangUp(connection));
        false
    }

    pub fn on_disconnected(&mut self, now: Time, connection: ConnectionId, out: &mut Effects) {
        if let Some(rover) = self.connections.remove(&connection)
            && let Some(neighbour) = self.table.get_mut(&rover)
        {
            neighbour.connections.retain(|&other| other != connection);
            self.review(now, rover, out);
        }
    }

    /// Who is at the other end of `connection`; a message shows that it is alive.
    pub fn on_message(
        &mut self,
        now: Time,
        connection: ConnectionId,
    ) -> Option<(RoverId, SocketAddr)> {
        let rover = *self.connections.get(&connection)?;
        let neighbour = self.table.get_mut(&rover)?;
        neighbour.heard = now;
        Some((rover, neighbour.address))
    }

    /// Once a beat: hangs up on the silent, and sends `beat` to all who should hear it.
    pub fn tick(&mut self, now: Time, beat: Heartbeat, out: &mut Effects) {
        self.dialled.retain(|_, &mut at| now - at < REDIAL);
        let silent = |(_, peer): &(_, &Neighbour)| now - peer.heard > SILENCE;
        let stale: Vec<_> =
            self.all().filter(silent).flat_map(|(_, n)| n.connections.clone()).collect();
        for connection in stale {
            out.push(Action::HangUp(connection));
            self.on_disconnected(now, connection, out);
        }

        self.search(now, out);
        if self.me.broadcasts {
            out.push(Action::Broadcast(Heartbeat { broadcast: true, ..beat }));
        }
        let mut seeds: BTreeSet<_> = self.seeds.iter().copied().collect();
        let unicast = Heartbeat { counter: beat.counter + 1, ..beat };
        let recall = self.seconds_between_recalls(now);
        for neighbour in self.table.values() {
            if seeds.remove(&neighbour.address)
                || neighbour.needs_unicast(now, self.me.broadcasts, recall)
            {
                let asks = neighbour.misses_broadcasts(now);
                out.push(Action::Unicast(neighbour.address, Heartbeat { asks, ..unicast }));
            }
        }
        out.extend(seeds.into_iter().map(|seed| Action::Unicast(seed, unicast)));
    }

    fn dial(&mut self, now: Time, address: SocketAddr, out: &mut Effects) {
        let recent = self.dialled.get(&address).is_some_and(|&at| now - at < REDIAL);
        if !recent && self.dialled.len() < MAX_NEIGHBOURS {
            self.dialled.insert(address, now);
            out.push(Action::Dial(address));
        }
    }

    /// Two live boots with one identity come from a cloned card.
    fn is_twin(&self, now: Time, address: SocketAddr, hello: &Hello) -> bool {
        if hello.rover == self.me.rover {
            return hello.boot != self.me.boot;
        }
        self.get(hello.rover).is_some_and(|known| {
            let alive = known.is_in_reach() && now - known.heard < QUIET;
            alive && known.boot != hello.boot && known.address != address
        })
    }

    fn make_room_for(&mut self, rover: RoverId) -> bool {
        if self.table.len() < MAX_NEIGHBOURS || self.table.contains_key(&rover) {
            return true;
        }
        let gone = self.all().filter(|(_, neighbour)| neighbour.connections.is_empty());
        let longest_gone =
            gone.min_by_key(|(_, neighbour)| neighbour.heard).map(|(rover, _)| rover);
        longest_gone.and_then(|rover| self.table.remove(&rover)).is_some()
    }

    /// Notes it if `rover` has just come into reach or gone out of it.
    fn review(&mut self, now: Time, rover: RoverId, out: &mut Effects) {
        match self.table.get_mut(&rover).and_then(|neighbour| neighbour.review(now)) {
            Some(true) => {
                let began = if now < self.arrivals.1 { self.arrivals.0 } else { now };
                self.arrivals = (began, (now + SETTLE).min(began + LONGEST_SETTLE));
                out.push(Action::Note(Note::Found(rover)));
                out.signal(Signal::InReach);
            }
            Some(false) => {
                out.push(Action::Note(Note::Lost(rover)));
                out.signal(Signal::OutOfReach(rover));
            }
            None => {}
        }
    }
}
