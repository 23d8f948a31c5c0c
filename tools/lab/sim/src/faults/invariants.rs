//! Every invariant that the simulation checks, named by how it can be broken.

use caravan_core::replicas::Limits;
use caravan_core::{BundleId, Holders, Name, StripeId, VersionId};

/// Rovers are given by their number.
#[derive(Debug, thiserror::Error)]
pub(super) enum BrokenInvariant {
    // At any moment.
    #[error(
        "version {version} was said to survive {claimed} losses, but {fatal} would now destroy it; \
         its successors are {:?}",
        Vec::from_iter(.successors.iter().map(ToString::to_string))
    )]
    LessSafe { version: VersionId, claimed: usize, fatal: usize, successors: Vec<VersionId> },
    #[error(
        "r{observer} says that it takes {claimed} losses to destroy stripe {stripe}, but has \
         grounds for only {grounded}"
    )]
    NoGrounds { observer: usize, stripe: StripeId, claimed: usize, grounded: usize },
    #[error("version {version} of {name} looks safer to r{rover} after a restart")]
    SaferAfterRestart { rover: usize, version: VersionId, name: Name },
    #[error("r{rover} removed the original of {name} with no grounds to call {version} safe")]
    OriginalRemoved { rover: usize, version: VersionId, name: Name },
    #[error("r{rover} holds {used} bytes, which is past its capacity of {ceiling}")]
    OverCapacity { rover: usize, used: u64, ceiling: u64 },
    #[error("r{rover} lists {name}, which nobody put")]
    NeverPut { rover: usize, name: Name },
    #[error("r{rover} lists version {version} of {name}, which it has deleted")]
    ListsDeleted { rover: usize, version: VersionId, name: Name },
    #[error("r{rover} would read the wrong bytes for version {version} of {name}")]
    WrongBytes { rover: usize, version: VersionId, name: Name },
    #[error("r{rover} gave up {name} by consent, and left only {replicas:?}")]
    TooFewLeft { rover: usize, name: Name, replicas: Vec<usize> },

    // Once the faults have stopped.
    #[error("the fleet doesn't go quiet; the last stripe that it sent is {}", .0.map_or("none".to_owned(), |it| it.to_string()))]
    NeverQuiet(Option<StripeId>),
    #[error("r{0} and r{1} list different files")]
    Disagree(usize, usize),
    #[error("version {version} of {name} is back after it was deleted")]
    Undeleted { version: VersionId, name: Name },
    #[error("version {version} of {name} is left with {fatal} fatal losses, not {possible}")]
    Unrepaired { version: VersionId, name: Name, fatal: usize, possible: usize },
    #[error(
        "stripe {stripe} has {fatal} fatal losses, though r{observer} could make it {possible}"
    )]
    CouldRepair { observer: usize, stripe: StripeId, fatal: usize, possible: usize },
    #[error("r{observer} takes the full card of r{rover} to have room")]
    FullWithRoom { observer: usize, rover: usize },
    #[error("stripe {0} moved while the fleet was being switched on")]
    MovedInTheMorning(StripeId),
    #[error("stripe {0} keeps a narrower code after its holders have returned")]
    StaysNarrow(StripeId),
    #[error("stripe {0} is held but not known")]
    UnknownStripe(StripeId),
    #[error("the catalog is wrong about who holds stripe {0}")]
    WrongHolders(StripeId),
    #[error("stripe {0} is dead, but its shards are still held")]
    DeadButHeld(StripeId),
    #[error("stripe {0} keeps surplus shards: {1:?}")]
    Surplus(StripeId, Holders),
    #[error("version {version} of {name} has {replicas:?}, for {limits:?}")]
    OutsideLimits { version: VersionId, name: Name, replicas: Vec<usize>, limits: Limits },
    #[error("stripe {stripe} of {name} isn't on just {replicas:?}")]
    OffReplicas { stripe: StripeId, name: Name, replicas: Vec<usize> },

    // Under a steady load.
    #[error("r{rover} can't read {name} in a sound fleet")]
    Unreadable { rover: usize, name: Name },
    #[error("data still moves under steady load: r{writer} writes, {readers:?} read")]
    StillMoving { writer: usize, readers: Vec<(usize, usize)> },
}

impl BrokenInvariant {
    /// Whether the shards of `bundle` may show what went wrong.
    pub fn concerns(&self, bundle: BundleId) -> bool {
        match self {
            Self::LessSafe { version, successors, .. } => {
                successors.iter().chain([version]).any(|it| it.bundle == bundle)
            }
            Self::ListsDeleted { version, .. }
            | Self::SaferAfterRestart { version, .. }
            | Self::OriginalRemoved { version, .. }
            | Self::WrongBytes { version, .. }
            | Self::Undeleted { version, .. }
            | Self::Unrepaired { version, .. }
            | Self::OutsideLimits { version, .. } => version.bundle == bundle,
            Self::UnknownStripe(stripe)
            | Self::NoGrounds { stripe, .. }
            | Self::CouldRepair { stripe, .. }
            | Self::MovedInTheMorning(stripe)
            | Self::StaysNarrow(stripe)
            | Self::NeverQuiet(Some(stripe))
            | Self::WrongHolders(stripe)
            | Self::DeadButHeld(stripe)
            | Self::Surplus(stripe, _)
            | Self::OffReplicas { stripe, .. } => stripe.bundle == bundle,
            _ => false,
        }
    }
}
