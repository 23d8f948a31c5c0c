//! The fleet as a request sees it: who is who, and who is in reach.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use caravan_core::wire::Hello;
use caravan_core::{Peer, Presence, Printable, RoverId};
use caravan_policy::groups::GroupId;
use caravan_store::CardFault;
use tokio::time::timeout;

use super::Queries;
use crate::driver::Core;

/// Less room than this takes no stripe of the usual size.
const FULL: u64 = 3 << 20;
/// How long a rover that is still meeting its peers is given to copy their catalog.
pub const CATCH_UP: Duration = Duration::from_secs(5);

/// A rover to read from.
#[derive(Clone, Copy)]
pub struct Source {
    pub rover: RoverId,
    /// `None` for this rover.
    pub address: Option<SocketAddr>,
}

#[derive(Clone)]
pub struct FleetView {
    pub me: Hello,
    /// Every rover met since the agent started.
    pub peers: Vec<Peer>,
    /// Every rover that the catalog or the radio knows of.
    pub names: BTreeMap<RoverId, String>,
    /// Whose shards count.
    pub presence: Presence,
    /// Whether this rover has no room to speak of.
    pub is_full: bool,
    /// Whether the rover has had time to find its peers and copy their catalog.
    pub up_to_date: bool,
}

impl Queries {
    /// The fleet as it is now.
    pub async fn fleet(&self) -> io::Result<FleetView> {
        let (mut names, forgotten) =
            self.look_up(|catalog| Ok((catalog.rovers()?, catalog.forgotten()?))).await?;
        let is_card_gone = matches!(self.store.fault(), Some(CardFault::Gone(_)));
        let is_full = self.store.room() < FULL;
        let me = Hello::clone(&self.driver.hello);
        let look = move |core: &mut Core| {
            let (rover, now) = (&core.rover, core.now());
            let peers = rover.peers(now);
            names.extend(
                peers
                    .iter()
                    .map(|peer| (peer.rover, peer.name.clone()))
                    .chain([(me.rover, me.name.clone())]),
            );
            let mut presence = rover.presence(now, names.keys().copied(), forgotten);
            if is_card_gone {
                presence.lost.insert(me.rover);
            }
            FleetView { me, peers, names, presence, is_full, up_to_date: rover.is_up_to_date(now) }
        };
        Ok(self.driver.with(look).await)
    }

    /// Waits a little for a rover that has only just started to learn what the fleet holds.
    pub async fn caught_up(&self) {
        timeout(CATCH_UP, self.driver.until(|core| core.rover.is_up_to_date(core.now())))
            .await
            .ok();
    }
}

impl FleetView {
    /// The names of the peers in reach that have no room to speak of.
    pub fn full_peers(&self) -> Vec<String> {
        let full = self.peers.iter().filter(|peer| peer.in_reach && peer.free < FULL);
        Vec::from_iter(full.map(|peer| self.name(peer.rover)).collect::<BTreeSet<_>>())
    }

    pub fn name(&self, rover: RoverId) -> String {
        self.names
            .get(&rover)
            .map_or_else(|| rover.to_string(), |name| Printable(name.as_bytes()).to_string())
    }

    pub fn in_reach(&self, rover: RoverId) -> bool {
        self.group_of(rover).is_some()
    }

    /// The group of this rover, or of one in reach.
    pub fn group_of(&self, rover: RoverId) -> Option<GroupId> {
        self.presence.in_reach.get(&rover).copied()
    }

    /// The name that the group was given, or else its leader's.
    pub fn group_name(&self, group: GroupId) -> String {
        let mut fixed =
            self.peers.iter().map(|peer| &peer.group_name).chain([&self.me.group]).flatten();
        let leader = self.names.keys().find(|&&rover| GroupId::led_by(rover.into()) == group);
        match (fixed.find(|name| GroupId::named(name) == group), leader) {
            (Some(name), _) => Printable(name.as_bytes()).to_string(),
            (None, Some(&leader)) => self.name(leader),
            (None, None) => hex::encode(group.0),
        }
    }

    /// This rover, then those in reach by what their links are expected to deliver.
    pub fn sources(&self) -> Vec<Source> {
        let mut peers: Vec<_> = self.peers.iter().filter(|peer| peer.in_reach).collect();
        peers.sort_by(|a, b| b.forecast.worth().0.total_cmp(&a.forecast.worth().0));
        let peers =
            peers.into_iter().map(|peer| Source { rover: peer.rover, address: Some(peer.address) });
        [Source { rover: self.me.rover, address: None }].into_iter().chain(peers).collect()
    }
}
