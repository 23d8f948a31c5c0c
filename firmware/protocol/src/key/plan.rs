//! Who gets the next key. Anyone with the old key can add to a roster, so it is only a proposal:
//! the operator reads the plan, and its code ties the signature to exactly what was read.

use std::collections::{BTreeMap, BTreeSet};

use caravan_core::{Printable, RoverId};

use super::rotation::PublicKey;
use super::{KnownRotations, Member, OperatorKey, Rotation};
use crate::identity::rover_with_key;

/// A rotation that is yet to be signed.
pub struct RotationPlan {
    /// The new key's generation.
    pub generation: u32,
    /// Every rover that is known, by name.
    pub rovers: Vec<PlannedRover>,
    /// It changes with anything that the rotation would do.
    pub code: String,
    pub(super) shut_out: BTreeSet<RoverId>,
}

/// One rover in a [`RotationPlan`].
pub struct PlannedRover {
    /// Its identity.
    pub id: RoverId,
    /// Every name that it has gone by, so that a lost rover can't hide behind a new one.
    pub names: BTreeSet<String>,
    /// Whether it gets the new key.
    pub stays: bool,
    /// Whether there have been rotations, and none of the latest included it.
    pub is_new: bool,
    pub(super) key: PublicKey,
}

/// Why no plan could be made.
#[derive(Debug, thiserror::Error)]
pub enum RotationError {
    /// A rover to leave out isn't known.
    #[error(
        "this agent knows of no rover called {}, so it would not get a new key anyway; `caravan rotate` lists those that would",
        Printable(.0.as_bytes())
    )]
    Unknown(String),
    /// The agent in use would be left out.
    #[error("the agent in use (rover {0}) would be shut out; name another with --agent")]
    OwnAgent(RoverId),
}

impl RotationPlan {
    /// Keeps every rover that `agent` or a rotation in `news` knows of, but for those that any of
    /// these has shut out, and those with a name or an id in `without`.
    pub(crate) fn new(
        operator: &OperatorKey,
        agent: RoverId,
        roster: Vec<Member>,
        news: impl IntoIterator<Item = KnownRotations>,
        without: &[String],
    ) -> Result<Self, RotationError> {
        let signer = &operator.public();
        let latest: Vec<_> = news.into_iter().flat_map(|news| news.signed_by(signer)).collect();
        let mut names: BTreeMap<_, BTreeSet<String>> =
            latest.iter().flat_map(Rotation::readers).map(|key| (key, BTreeSet::new())).collect();
        let approved: BTreeSet<_> = names.keys().copied().collect();
        for member in roster {
            names.entry(member.key).or_default().insert(member.name);
        }
        names.remove(&operator.address());
        let describe = |(key, names): (PublicKey, _)| {
            let is_new = !latest.is_empty() && !approved.contains(&key);
            PlannedRover { id: rover_with_key(&key), names, stays: true, is_new, key }
        };
        let mut rovers: Vec<_> = names.into_iter().map(describe).collect();
        rovers.sort_by(|a, b| (&a.names, a.id).cmp(&(&b.names, b.id)));

        let mut shut_out: BTreeSet<_> =
            latest.iter().flat_map(Rotation::shut_out).copied().collect();
        for word in without {
            let meant = meant_by(word.trim(), &rovers);
            if meant.is_empty() {
                return Err(RotationError::Unknown(word.clone()));
            }
            shut_out.extend(meant);
        }
        if shut_out.contains(&agent) {
            return Err(RotationError::OwnAgent(agent));
        }
        rovers.iter_mut().for_each(|rover| rover.stays = !shut_out.contains(&rover.id));

        let generation = latest.iter().map(Rotation::generation).max().unwrap_or(1) + 1;
        let keys: BTreeSet<_> = rovers.iter().map(|rover| rover.key).collect();
        let code = operator.code(&super::file::encode(&(generation, keys, &shut_out)));
        Ok(Self { generation, rovers, code, shut_out })
    }
}

/// An id comes first, since a rover can take another's id as its name.
fn meant_by(word: &str, rovers: &[PlannedRover]) -> Vec<RoverId> {
    match rovers.iter().find(|rover| rover.id.to_string().eq_ignore_ascii_case(word)) {
        Some(rover) => vec![rover.id],
        None => rovers.iter().filter(|it| it.names.contains(word)).map(|it| it.id).collect(),
    }
}
