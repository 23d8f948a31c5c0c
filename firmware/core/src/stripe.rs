//! Stripes, the unit in which data is coded, placed and counted safe.

use serde::{Deserialize, Serialize};

use crate::{Code, Holders, Name, RoverId, Safety, Slot, StripeId, VersionId};

/// What a stripe is. It never changes, and every shard carries a copy.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stripe {
    /// Its identity.
    pub id: StripeId,
    /// Its bytes, before coding.
    pub len: u64,
    /// The rover that it was put on.
    pub origin: RoverId,
    /// The code to use when the fleet is large enough.
    pub code: Code,
    /// The bundle's files, listed in its last stripe only: a file exists once all of it does.
    pub files: Vec<FileVersion>,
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
    pub offset: u64,
    /// Its length.
    pub size: u64,
    /// BLAKE3 of its contents.
    pub hash: [u8; 32],
    /// What the file system said of it.
    pub attributes: Attributes,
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
    /// Whether every file in it has been deleted, or its put was abandoned.
    pub dead: bool,
    /// Who has which shard.
    pub holders: Holders,
}

impl StripeState {
    /// Whether it survives as many losses as its code asks for.
    pub fn is_safe(&self) -> bool {
        self.holders.safety() >= Safety::surviving(self.code.parity())
    }

    /// The shards worth keeping: a full set of the widest code that has one.
    ///
    /// Rovers with the same catalog reach the same answer, so they agree on what is surplus.
    pub(crate) fn keepers(&self) -> Option<Holders> {
        self.code.narrowings().find_map(|code| {
            let set = self.holders.set_of(code, self.origin);
            (set.len() == code.rovers()).then_some(set)
        })
    }

    /// Whether `rover`'s mover has anything to drop or spread here.
    pub(crate) fn needs_work_from(&self, rover: RoverId) -> bool {
        let mut held = self.holders.slots_of(rover);
        if self.dead {
            return held.next().is_some();
        }
        match self.keepers() {
            Some(keepers) => held.any(|slot| !keepers.has(rover, slot)),
            None => held.any(|slot| slot == Slot::WHOLE),
        }
    }
}
