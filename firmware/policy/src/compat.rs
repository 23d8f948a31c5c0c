//! The names that this crate was released with, for what has been renamed.

#![allow(deprecated, missing_docs)]

pub mod balance {
    #[deprecated(note = "use CostModel")]
    pub use crate::balance::CostModel as Model;
    #[deprecated(note = "use CostModels")]
    pub use crate::balance::CostModels as Models;
    #[deprecated(note = "use RequestKind")]
    pub use crate::balance::RequestKind as Work;

    #[deprecated(note = "use ObservedLatency")]
    pub type Felt = crate::balance::ObservedLatency;
    #[deprecated(note = "use MoveSample")]
    pub type Lesson = crate::balance::MoveSample;
    #[deprecated(note = "use MovableShard")]
    pub type Piece = crate::balance::MovableShard;
    #[deprecated(note = "use LatencyBaseline")]
    pub type Stopwatch = crate::balance::LatencyBaseline;
    #[deprecated(note = "use RequestTotals")]
    pub type Tally = crate::balance::RequestTotals;
}

pub mod groups {
    use crate::groups::{GroupPeer, GroupRole, Membership};

    #[deprecated(note = "use GroupPeer")]
    pub type Sighting = GroupPeer;
    #[deprecated(note = "use GroupRole")]
    pub type Standing = GroupRole;

    impl Membership {
        #[deprecated(note = "use role")]
        pub fn standing(&self) -> GroupRole {
            self.role()
        }
    }
}

pub mod replicas {
    #[deprecated(note = "use ReplicaSet")]
    pub type Standing<'a, R> = crate::replicas::ReplicaSet<'a, R>;
}
