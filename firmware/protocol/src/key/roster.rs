//! The public keys of the fleet's rovers, passed from rover to rover, so that a new fleet key can
//! be sealed to one that is away. Nothing in it is ever overwritten: a new name is a new entry.

use std::collections::BTreeSet;

use caravan_core::RoverId;
use serde::{Deserialize, Serialize};

use super::rotation::PublicKey;
use crate::identity::rover_with_key;
use caravan_text::MAX_NAME;

/// A rover's public key, and a name that it has gone by.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Member {
    pub(super) key: PublicKey,
    pub(super) name: String,
}

/// Members in the order that they were heard of.
#[derive(Default)]
pub struct Roster {
    members: Vec<Member>,
    shut_out: BTreeSet<RoverId>,
}

/// How far a roster had grown. Two rovers compare this when they connect.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    pub len: usize,
    checksum: [u8; 8],
}

impl Roster {
    pub const MAX_MEMBERS: usize = 512;

    pub fn members(&self) -> &[Member] {
        &self.members
    }

    pub fn progress(&self) -> Progress {
        let sorted: BTreeSet<_> = self.members.iter().collect();
        let hash = blake3::hash(&super::file::encode(&sorted));
        let checksum = *hash.as_bytes().first_chunk().expect("a hash is longer than a checksum");
        Progress { len: self.members.len(), checksum }
    }

    /// Returns whether any was new.
    pub(super) fn add(&mut self, members: Vec<Member>) -> bool {
        let before = self.members.len();
        for member in members.into_iter().take(Self::MAX_MEMBERS) {
            if self.members.len() < Self::MAX_MEMBERS
                && member.name.len() <= MAX_NAME
                && !self.members.contains(&member)
                && !self.shut_out.contains(&rover_with_key(&member.key))
            {
                self.members.push(member);
            }
        }
        self.members.len() > before
    }

    pub(super) fn shut_out(&mut self, rovers: &BTreeSet<RoverId>) {
        self.members.retain(|member| !rovers.contains(&rover_with_key(&member.key)));
        self.shut_out.clone_from(rovers);
    }
}
