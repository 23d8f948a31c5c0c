//! Which group a rover is in, and who leads it. Each rover decides from heartbeats alone.
//!
//! Two rovers that stay close are *bonded*. A rover follows the bonded leader with most battery, or
//! leads if there is none, and a group is a leader with its followers. Groups therefore merge when
//! their leaders bond, and split when a follower's bond breaks. A group that is fixed in the
//! settings bonds with all of its members in reach, and with nobody else.

mod bond;

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use self::bond::Bond;
pub use crate::compat::groups::*;
use crate::forecast::{Ends, LinkId};
use crate::units::Metres;

/// A follower takes over only with this many more points of charge, so noise can't cause flapping.
const MARGIN: u8 = 5;
/// And only after this many beats of that, since a motor's load makes the charge dip.
const CHALLENGE_BEATS: u8 = 5;
/// How long a rover follows the heir of a lost leader before that rover says that it leads.
const SUCCESSION_BEATS: u8 = 8;

/// A group: its name's hash if it is fixed, and otherwise its leader's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct GroupId(pub [u8; 4]);

impl GroupId {
    /// The fixed group called `name`, in any letter case.
    pub fn named(name: &str) -> Self {
        // FNV-1a.
        let step = |hash: u32, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
        Self(name.to_lowercase().bytes().fold(0x811c_9dc5, step).to_le_bytes())
    }

    /// The group that forms around `leader`.
    pub fn led_by(leader: LinkId) -> Self {
        Self(((leader.0 ^ (leader.0 >> 32)) as u32).to_le_bytes())
    }
}

/// What a heartbeat says of its sender's place in the groups.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct GroupRole {
    /// Its group.
    pub group: GroupId,
    /// Whether it leads that.
    pub leads: bool,
}

/// A peer in reach.
#[derive(Clone, Copy, Debug)]
pub struct GroupPeer {
    /// Who it is.
    pub peer: LinkId,
    /// What it says of itself.
    pub standing: GroupRole,
    /// Whether its group is fixed.
    pub fixed: bool,
    /// Its charge in percent.
    pub battery: u8,
    /// Both positions, if both are known.
    pub ends: Option<Ends>,
    /// Whether it is heard without a relay.
    pub direct: bool,
}

/// One rover's place in the groups.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Membership {
    me: LinkId,
    fixed: Option<GroupId>,
    leader: LinkId,
    bonds: BTreeMap<LinkId, Bond>,
    /// Beats for which this rover has had clearly more charge than its leader.
    challenge: u8,
    /// Beats for which its leader hasn't said that it leads.
    doubt: u8,
}

impl Membership {
    /// A rover that has met nobody, and so leads itself.
    pub fn new(me: LinkId, fixed: Option<GroupId>) -> Self {
        Self { me, fixed, leader: me, bonds: BTreeMap::new(), challenge: 0, doubt: 0 }
    }

    /// What to say in heartbeats.
    pub fn role(&self) -> GroupRole {
        GroupRole {
            group: self.fixed.unwrap_or(GroupId::led_by(self.leader)),
            leads: self.leader == self.me,
        }
    }

    /// Its leader, which may be itself.
    pub fn leader(&self) -> LinkId {
        self.leader
    }

    /// Takes every peer in reach, once a beat. `battery` is this rover's charge in percent.
    pub fn update(&mut self, battery: u8, range: Metres, peers: &[GroupPeer]) {
        let bonded = self.update_bonds(range, peers);
        let rank = |peer: &&GroupPeer| (peer.battery, Reverse(peer.peer));
        let outranks_me = |peer: &&GroupPeer| rank(peer) > (battery, Reverse(self.me));
        let clearly_weaker = |peer: &GroupPeer| battery >= peer.battery.saturating_add(MARGIN);
        let leaders = || bonded.iter().copied().filter(|peer| peer.standing.leads);

        let current = bonded.iter().find(|peer| peer.peer == self.leader);
        let count = |beats: u8, goes_on: bool| if goes_on { beats + 1 } else { 0 };
        self.challenge =
            count(self.challenge, current.is_some_and(|leader| clearly_weaker(leader)));
        self.doubt = count(self.doubt, current.is_some_and(|leader| !leader.standing.leads));
        // A leader that has yielded names another's group, where an heir still names the old one.
        let has_yielded = |leader: &GroupPeer| {
            !leader.standing.leads
                && leaders().any(|other| other.standing.group == leader.standing.group)
        };

        let next = match current {
            _ if self.leader == self.me => leaders().filter(outranks_me).max_by_key(rank),
            Some(_) if self.challenge >= CHALLENGE_BEATS => None,
            Some(leader) if !has_yielded(leader) && self.doubt < SUCCESSION_BEATS => return,
            _ => {
                // Former mates all pick the same heir, so a group outlives its leader in one piece.
                let (old_leader, old_group) = (self.leader, self.role().group);
                let mates = bonded.iter().copied().filter(|peer| peer.standing.group == old_group);
                let heir =
                    mates.filter(|peer| peer.peer != old_leader && self.doubt < SUCCESSION_BEATS);
                let leader = leaders().max_by_key(rank).filter(|leader| !clearly_weaker(leader));
                leader.or_else(|| heir.filter(outranks_me).max_by_key(rank))
            }
        };
        (self.leader, self.challenge, self.doubt) = (next.map_or(self.me, |peer| peer.peer), 0, 0);
    }

    fn update_bonds<'a>(&mut self, range: Metres, peers: &'a [GroupPeer]) -> Vec<&'a GroupPeer> {
        if let Some(group) = self.fixed {
            return peers
                .iter()
                .filter(|peer| peer.fixed && peer.standing.group == group)
                .collect();
        }
        let free = || peers.iter().filter(|peer| !peer.fixed);
        let next = |peer: &GroupPeer| {
            (peer.peer, Bond::next(self.bonds.get(&peer.peer).copied(), peer, range))
        };
        self.bonds = free().map(next).collect();
        free().filter(|peer| self.bonds[&peer.peer].holds()).collect()
    }
}
