//! Identifiers. The random ones need no coordination between rovers.

use std::fmt;

use caravan_policy::forecast::LinkId;
use serde::{Deserialize, Serialize};

macro_rules! random_id {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        pub struct $name(#[serde(with = "postcard::fixint::le")] pub u64);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{:016x}", self.0)
            }
        }
    };
}

random_id! {
    /// A rover, derived from its identity key. It outlives changes of name and address.
    RoverId
}

random_id! {
    /// One run of one agent, and the journal that the run writes.
    BootId
}

random_id! {
    /// The stripes that carry one large file, or the one stripe that packs many small files.
    BundleId
}

impl From<RoverId> for LinkId {
    fn from(rover: RoverId) -> Self {
        Self(rover.0)
    }
}

/// One stripe of a bundle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct StripeId {
    /// The bundle.
    pub bundle: BundleId,
    /// Counted from zero.
    pub index: u32,
}

impl fmt::Display for StripeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.bundle, self.index)
    }
}

/// One version of one file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct VersionId {
    /// The bundle that carries it.
    pub bundle: BundleId,
    /// Its place among the bundle's files.
    pub position: u32,
}

impl fmt::Display for VersionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.bundle, self.position)
    }
}

/// An open control connection, numbered by the driver.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ConnectionId(pub u64);

/// One attempt to copy one shard, numbered by the core.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TransferId(pub u64);
