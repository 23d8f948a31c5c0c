//! The names that this crate was released with, for what has moved or been renamed.

#![allow(deprecated, missing_docs)]

#[deprecated(note = "use caravan_config")]
pub use caravan_config::check_config;
#[deprecated(note = "use caravan_protocol")]
pub use caravan_protocol::{
    Client, ClientError, DEFAULT_PORT, FleetKey, KeyError, Located, Member, OperatorKey,
    PlannedRover, RotationError as PlanError, RotationPlan as Plan, Session, locate, rover_in,
};
#[deprecated(note = "use caravan_text")]
pub use caravan_text::{parse_peer, parse_seconds, parse_size, real_path, start_logging};

#[deprecated(note = "use caravan_protocol::api")]
pub mod api {
    pub use caravan_protocol::api::*;
    pub use caravan_protocol::api::{ShardLocations as Whereabouts, VerifyResult as Verdict};

    pub mod collect {
        pub use caravan_core::spare_names;
        pub use caravan_protocol::api::collect::*;
    }

    pub mod layout {
        pub use caravan_protocol::api::layout::*;
        pub use caravan_protocol::api::layout::{LayoutStatus as Outlook, RoverRoom as Neighbour};
    }

    pub mod overview {
        pub use caravan_protocol::api::overview::*;
        pub use caravan_protocol::api::overview::{
            FileCounts as Census, LastHeartbeat as Sighting, StatusSnapshot as Glance,
        };
        pub use caravan_text::is_localhost_or_ip as is_beyond_dns;
    }

    pub mod replicas {
        pub use caravan_protocol::api::replicas::VersionInfo as Edition;
        pub use caravan_protocol::api::replicas::*;
    }

    pub mod trial {
        pub use caravan_protocol::api::trial::TrialState as News;
        pub use caravan_protocol::api::trial::*;
    }
}
