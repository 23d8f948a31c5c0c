//! What a driver may ask a rover between events.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use caravan_policy::forecast::Forecaster;
use caravan_policy::groups::{GroupId, GroupRole};
use caravan_policy::motion::Motion;
use caravan_policy::units::{BytesPerSec, Time};

use super::Rover;
use crate::Balancer;
use crate::wire::Hello;
use crate::{Peer, Presence, RoverId, StripeState, Transfer};

impl Rover {
    /// Who it is.
    pub fn hello(&self) -> &Hello {
        self.state.neighbours.hello()
    }

    /// Where it is, if it knows.
    pub fn motion(&self, now: Time) -> Option<Motion> {
        self.state.links.own_motion(now)
    }

    /// Its charge from 0 to 1, if it knows.
    pub fn battery(&self) -> Option<f64> {
        self.state.battery
    }

    /// Every rover that it has met since it started.
    pub fn peers(&self, now: Time) -> Vec<Peer> {
        let describe = |(rover, peer)| self.state.links.describe(&self.settings, now, rover, peer);
        self.state.neighbours.all().map(describe).collect()
    }

    /// The peers in reach, and where each listens. It is far cheaper than [`peers`](Self::peers).
    pub fn addresses_in_reach(&self) -> impl Iterator<Item = (RoverId, SocketAddr)> {
        self.state.neighbours.in_reach().map(|(rover, peer)| (rover, peer.address))
    }

    /// Its group, and whether it leads that.
    pub fn standing(&self) -> GroupRole {
        self.state.groups.standing()
    }

    /// Its group's leader, which may be itself.
    pub fn leader(&self) -> RoverId {
        self.state.groups.leader()
    }

    /// If it leads: the bandwidth from group to group, as their members have measured it.
    pub fn bandwidth_matrix(&self) -> Vec<(GroupId, GroupId, BytesPerSec)> {
        self.state.groups.matrix()
    }

    /// Whether `rover` has been silent for its whole grace period.
    pub fn is_overdue(&self, now: Time, rover: RoverId) -> bool {
        self.state.neighbours.is_overdue(now, rover, self.settings.grace)
    }

    /// Who counts, for [assessing](crate::StripeState::assess) stripes. The catalog supplies the
    /// [`rovers`](crate::catalog::Catalog::rovers) and the
    /// [`forgotten`](crate::catalog::Catalog::forgotten).
    pub fn presence(
        &self,
        now: Time,
        rovers: impl IntoIterator<Item = RoverId>,
        mut forgotten: BTreeSet<RoverId>,
    ) -> Presence {
        let neighbours = &self.state.neighbours;
        forgotten.remove(&self.id());
        let met = neighbours.all().map(|(rover, _)| rover);
        let known = rovers.into_iter().chain(met).chain(neighbours.lost_before.iter().copied());
        let overdue = known.filter(|&rover| self.is_overdue(now, rover));
        let near = neighbours.in_reach().map(|(rover, peer)| (rover, peer.standing().group));
        Presence {
            lost: overdue.chain(forgotten.iter().copied()).collect(),
            forgotten,
            in_reach: near.chain([(self.id(), self.standing().group)]).collect(),
        }
    }

    /// A rover whose identity two agents share, as cloned cards do, and the second one's address.
    pub fn twin(&self) -> Option<(RoverId, SocketAddr)> {
        self.state.neighbours.twin
    }

    /// The transfers in flight, each with the bytes that have arrived.
    pub fn transfers(&self) -> impl Iterator<Item = (Transfer, u64)> {
        self.mover.transfers()
    }

    /// Whether it has had time to find its peers, and isn't copying their catalog.
    pub fn is_up_to_date(&self, now: Time) -> bool {
        self.view(now).up_to_date
    }

    /// From when the rovers in reach can be taken for all that are coming.
    pub fn settled_at(&self) -> Time {
        self.state.neighbours.settled_at()
    }

    /// Whether it has yet to catch up with a peer's catalog; `None` if no peer is in reach.
    pub fn is_behind(&self) -> Option<bool> {
        let peers = self.state.neighbours.in_reach();
        let behind = peers.map(|(rover, peer)| self.state.gossip.is_behind(rover, peer));
        behind.reduce(|any, this| any || this)
    }

    /// Whether it is still making `stripe` as safe as the rovers in reach allow.
    pub fn is_busy_with(&self, now: Time, stripe: &StripeState) -> bool {
        self.mover.is_busy_with(self.view(now), stripe)
    }

    /// Whether it is spreading or dropping any stripe. Only then does it wait for peers' news.
    pub fn has_jobs(&self) -> bool {
        self.mover.has_jobs()
    }

    /// Its link forecast, with all that this has learned.
    pub fn forecaster(&self) -> &Forecaster {
        &self.state.links.forecaster
    }

    /// Whether it is to take no more shards.
    pub fn is_drained(&self) -> bool {
        self.state.is_drained
    }

    /// What it knows of the fleet's load.
    pub fn balancer(&self) -> &Balancer {
        &self.balancer
    }
}
