//! Stripes, the unit in which data is coded, placed and counted safe.

use std::collections::{BTreeMap, BTreeSet};

use caravan_policy::groups::GroupId;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};

use crate::{
    BundleId, Code, Holders, Name, Pin, Purpose, RoverId, Safety, Slot, StripeId, VersionId,
};

/// 64 TiB: far beyond any card, and low enough that no sum of a stripe's lengths overflows.
const MAX_BYTES: u64 = 1 << 46;

/// What a stripe is. It never changes, and every shard carries a copy.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stripe {
    /// Its identity.
    pub id: StripeId,
    /// Its bytes, before coding.
    #[serde(deserialize_with = "bytes")]
    pub len: u64,
    /// The rover that it was put on.
    pub origin: RoverId,
    /// The code to use when the fleet is large enough.
    pub code: Code,
    /// The most copies that each shard should have.
    pub copies: u8,
    /// The bundle's files, listed in its last stripe only: a file exists once all of it does.
    pub files: Vec<FileVersion>,
}

impl Stripe {
    /// Its files, each under the identity that it keeps wherever it moves.
    pub fn versions(&self) -> impl Iterator<Item = (VersionId, &FileVersion)> {
        let here = |position| VersionId { bundle: self.id.bundle, position };
        (0..).zip(&self.files).map(move |(position, file)| {
            (file.moved.map_or(here(position), |moved| moved.version), file)
        })
    }
}

/// One version of one file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FileVersion {
    /// What it is stored under.
    pub name: Name,
    /// One more than the highest that its writer had seen for this name. Dates order nothing.
    pub clock: u64,
    /// The versions that its writer saw and overwrote.
    pub replaces: Vec<VersionId>,
    /// Where it starts in its bundle.
    #[serde(deserialize_with = "bytes")]
    pub offset: u64,
    /// Its length.
    #[serde(deserialize_with = "bytes")]
    pub size: u64,
    /// BLAKE3 of its contents.
    pub hash: [u8; 32],
    /// What the file system said of it.
    pub attributes: Attributes,
    /// Set if this is an earlier version, copied to a new pack.
    pub moved: Option<Moved>,
}

/// Where a repacked file came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Moved {
    /// Where it was first put.
    pub version: VersionId,
    /// The pack that it was copied from.
    pub from: BundleId,
    /// How often it has moved.
    pub times: u32,
}

/// What `get` restores besides contents. A pipe has none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Attributes {
    /// Nanoseconds since 1970, by the writer's clock.
    pub modified: Option<u64>,
    /// Unix permission bits.
    pub mode: Option<u16>,
}

/// A stripe and its holders, as one rover's catalog knows them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StripeState {
    /// Its identity.
    pub id: StripeId,
    /// Its bytes, before coding.
    pub len: u64,
    /// The rover that it was put on.
    pub origin: RoverId,
    /// The code to use when the fleet is large enough.
    pub code: Code,
    /// The most copies that each shard should have.
    pub copies: u8,
    /// Whether every file in it has been deleted, or its put was abandoned.
    pub dead: bool,
    /// Who has which shard.
    pub holders: Holders,
    /// The group that each holder was in when it last reported.
    pub groups: BTreeMap<RoverId, GroupId>,
    /// Where its shards should be, if a policy has said.
    pub pin: Option<Pin>,
    /// Stripes with a higher one are spread first.
    pub urgency: u8,
}

impl StripeState {
    /// Whether it survives as many losses as its code asks for.
    pub fn is_safe(&self) -> bool {
        self.holders.safety() >= self.code.target()
    }

    /// Whether `rover` has the shard in `slot`, or a whole copy to make it from.
    pub fn can_copy(&self, rover: RoverId, slot: Slot) -> bool {
        self.holders.has(rover, slot) || self.holders.has(rover, Slot::WHOLE)
    }

    /// The stripe as if `rovers` held nothing.
    pub fn without(&self, rovers: &BTreeSet<RoverId>) -> Self {
        let mut left =
            Self { holders: self.holders.among(|rover| !rovers.contains(&rover)), ..self.clone() };
        left.groups.retain(|rover, _| !rovers.contains(rover));
        // Balancing wants no more than a full set, so once repair has to make one, its pin is void.
        let is_broken = self.pinned().any(|(rover, _)| rovers.contains(&rover));
        left.pin.take_if(|pin| is_broken && pin.purpose == Purpose::Balance);
        if let Some(pin) = &mut left.pin {
            pin.shards = pin.shards.among(|rover| !rovers.contains(&rover));
        }
        left
    }

    /// How many whole groups must be lost to destroy it. `group_now` knows the holders in reach.
    ///
    /// A holder that is away is taken to be still with those that it was last with.
    pub fn group_safety(&self, group_now: impl Fn(RoverId) -> Option<GroupId>) -> Safety {
        let together = |one, other| match (group_now(one), group_now(other)) {
            (Some(one), Some(other)) => one == other,
            (None, Some(now)) if self.groups.get(&one) == Some(&now) => true,
            (Some(now), None) if self.groups.get(&other) == Some(&now) => true,
            _ => self.groups.get(&one) == self.groups.get(&other),
        };
        let mut parties: Vec<Vec<RoverId>> = Vec::new();
        for &rover in self.groups.keys() {
            let joined =
                parties.extract_if(.., |party| party.iter().any(|&other| together(rover, other)));
            let party = joined.flatten().chain([rover]).collect();
            parties.push(party);
        }
        self.holders.safety_of_parties(&parties)
    }
}

fn bytes<'de, D: Deserializer<'de>>(from: D) -> Result<u64, D::Error> {
    let bytes = Some(u64::deserialize(from)?).filter(|&bytes| bytes <= MAX_BYTES);
    bytes.ok_or_else(|| D::Error::custom("a length is over 64 TiB"))
}
