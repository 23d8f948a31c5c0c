//! One row of the neighbour table.

use std::net::SocketAddr;
use std::time::Duration;

use caravan_policy::groups::GroupRole;
use caravan_policy::motion::Motion;
use caravan_policy::units::Time;
use serde::{Deserialize, Serialize};

use super::{BEAT, QUIET, SILENCE};
use crate::wire::{Heartbeat, Hello};
use crate::{BootId, ConnectionId, Failure};

/// How long a peer that fell silent is waited for before stripes are coded to do without it.
const RADIO_PATIENCE: Duration = Duration::from_secs(40);
/// The same for a peer that closed its connection: long enough for a restart.
const RESTART_PATIENCE: Duration = Duration::from_secs(5);
const ROUTED_AFTER: Duration = Duration::from_secs(8);
const LONGEST_BACKOFF: Duration = Duration::from_secs(32);
/// How often a peer that has gone is called by unicast.
pub(super) const SLOW_CALL_SECS: u64 = 5;
/// After this long, a peer that broadcasts is left to announce itself.
const LAST_CALL: Duration = Duration::from_secs(120);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Neighbour {
    pub name: String,
    pub address: SocketAddr,
    /// Its group, if that is fixed.
    pub group_name: Option<String>,
    /// The last sign of life of any kind.
    pub heard: Time,
    /// Its last heartbeat, and when that came.
    pub beat: Option<(Time, Heartbeat)>,
    /// Whether that heartbeat's digest was the same as the one before.
    pub catalog_is_still: bool,
    pub(super) boot: BootId,
    pub(super) broadcasts: bool,
    /// Both ends may dial at once, so there can be two. The newer is last.
    pub(super) connections: Vec<ConnectionId>,
    pub(super) heard_at_address: Time,
    heard_broadcast: Option<Time>,
    asked_for_unicast: Option<Time>,
    in_reach: bool,
    /// Bytes stored on it since its last heartbeat.
    given: u64,
    backoff: Option<Backoff>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Backoff {
    awaited_until: Time,
    avoided_until: Time,
    pause: Duration,
}

impl Neighbour {
    pub(super) fn new(address: SocketAddr, hello: &Hello) -> Self {
        Self {
            name: String::new(),
            address,
            group_name: None,
            heard: Time::ZERO,
            beat: None,
            catalog_is_still: true,
            boot: hello.boot,
            broadcasts: false,
            connections: Vec::new(),
            heard_at_address: Time::ZERO,
            heard_broadcast: None,
            asked_for_unicast: None,
            in_reach: false,
            given: 0,
            backoff: None,
        }
    }

    pub fn is_in_reach(&self) -> bool {
        self.in_reach
    }

    /// Its room for shards.
    pub fn free(&self) -> u64 {
        self.beat.map_or(0, |(_, beat)| u64::from(beat.free_kib) << 10).saturating_sub(self.given)
    }

    /// Its charge from 0 to 1, if it has a battery monitor.
    pub fn battery(&self) -> Option<f64> {
        Some(f64::from(self.beat?.1.battery?.min(100)) / 100.0)
    }

    pub fn motion(&self, now: Time) -> Option<Motion> {
        let (at, beat) = self.beat?;
        Some(Motion::from(beat.motion?).after(now - at))
    }

    pub fn standing(&self) -> GroupRole {
        self.beat.map(|(_, beat)| beat.standing).unwrap_or_default()
    }

    /// Whether it is alive but its broadcasts never arrive, as when a router stands between.
    pub fn is_routed(&self, now: Time) -> bool {
        now - self.heard < QUIET && self.heard_broadcast.is_some_and(|at| now - at > ROUTED_AFTER)
    }

    /// If a failure has put it out of favour, when that ends.
    pub fn avoided_until(&self, now: Time) -> Option<Time> {
        self.backoff.map(|backoff| backoff.avoided_until).filter(|&until| now < until)
    }

    /// If it is in trouble but likely to recover, how long it is waited for.
    pub fn awaited_until(&self, now: Time) -> Option<Time> {
        self.backoff.map(|backoff| backoff.awaited_until).filter(|&until| now < until)
    }

    pub fn on_stored(&mut self, bytes: u64) {
        self.given += bytes;
        self.backoff = None;
    }

    pub fn on_failure(&mut self, now: Time, failure: Failure) {
        let backoff = self.begin_backoff(match failure {
            Failure::Stalled => now + RADIO_PATIENCE,
            Failure::Link => now + RESTART_PATIENCE,
            Failure::Refused | Failure::Source => now,
        });
        // Parallel transfers fail together, and that is one failure.
        if now >= backoff.avoided_until {
            backoff.avoided_until = now + backoff.pause;
            backoff.pause = (backoff.pause * 2).min(LONGEST_BACKOFF);
        }
    }

    /// Takes a new connection, and returns those that it makes stale.
    pub(super) fn connect(
        &mut self,
        now: Time,
        connection: ConnectionId,
        address: SocketAddr,
        hello: Hello,
        we_broadcast: bool,
    ) -> Vec<ConnectionId> {
        if hello.boot != self.boot {
            self.beat = None;
        }
        let kept = usize::from(hello.boot == self.boot && address == self.address);
        let stale = self.connections.drain(..self.connections.len().saturating_sub(kept)).collect();
        self.connections.push(connection);
        (self.name, self.boot, self.broadcasts) = (hello.name, hello.boot, hello.broadcasts);
        (self.address, self.heard, self.heard_at_address) = (address, now, now);
        self.group_name = hello.group;
        self.heard_broadcast = (we_broadcast && hello.broadcasts).then_some(now);
        stale
    }

    pub(super) fn hear(&mut self, now: Time, from: SocketAddr, beat: Heartbeat) {
        let before = self.beat.replace((now, beat)).filter(|_| self.in_reach);
        self.catalog_is_still = before.is_none_or(|(_, before)| before.digest == beat.digest);
        self.heard = now;
        self.given = 0;
        if from == self.address {
            self.heard_at_address = now;
        }
        if beat.broadcast {
            self.heard_broadcast = Some(now);
        }
        if beat.asks {
            self.asked_for_unicast = Some(now);
        }
    }

    /// Returns whether it is in reach, if that has changed.
    pub(super) fn review(&mut self, now: Time) -> Option<bool> {
        let in_reach = self.beat.is_some() && !self.connections.is_empty();
        if in_reach == std::mem::replace(&mut self.in_reach, in_reach) {
            return None;
        }
        if in_reach {
            self.backoff = None;
        } else {
            let silent = now - self.heard > QUIET;
            self.begin_backoff(now + if silent { RADIO_PATIENCE } else { RESTART_PATIENCE });
        }
        Some(in_reach)
    }

    pub(super) fn misses_broadcasts(&self, now: Time) -> bool {
        self.heard_broadcast.is_none_or(|at| now - at > QUIET)
    }

    pub(super) fn has_just_gone(&self, now: Time) -> bool {
        (SILENCE..LAST_CALL).contains(&(now - self.heard))
    }

    /// Wi-Fi retries unicast frames but not broadcasts, so unicast often works when they don't.
    /// `recall` is the seconds between calls to peers that broadcast and have gone, if any are made.
    pub(super) fn needs_unicast(&self, now: Time, we_broadcast: bool, recall: Option<u64>) -> bool {
        let silence = now - self.heard;
        let by_broadcast = we_broadcast && self.broadcasts;
        if silence > SILENCE {
            let every = if by_broadcast {
                recall.filter(|_| self.has_just_gone(now))
            } else {
                Some(SLOW_CALL_SECS)
            };
            return every.is_some_and(|seconds| silence.as_secs().is_multiple_of(seconds));
        }
        let asked = self.asked_for_unicast.is_some_and(|at| now - at < QUIET);
        !by_broadcast || asked || self.misses_broadcasts(now)
    }

    fn begin_backoff(&mut self, awaited_until: Time) -> &mut Backoff {
        self.backoff.get_or_insert(Backoff {
            awaited_until,
            avoided_until: Time::ZERO,
            pause: BEAT,
        })
    }
}
