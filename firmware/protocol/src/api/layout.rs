//! What `caravan layout` and an agent say to each other.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;

use caravan_core::catalog::{ActivePlan, Stage};
use caravan_core::{BundleId, Holders, Name, Pin, RoverId, StripeId, StripeState};
use caravan_policy::groups::GroupId;
use caravan_policy::units::BytesPerSec;
use serde::{Deserialize, Serialize};

/// What the host tool wants.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Request {
    /// Answered by [`Reply::Outlook`].
    Outlook,
    /// Answered by pages of [`Reply::Stripes`], and then `Done`.
    Stripes,
    /// Answered by pages of [`Reply::Files`], and then `Done`.
    Files,
    /// Begins a plan that was made from this version, and drains these rovers. Answered by
    /// [`Reply::Outlook`], which shows whether it has begun.
    Begin(u32, u64, Vec<RoverId>),
    /// Takes a running plan on. Answered by [`Reply::Progress`].
    Step(Step),
    /// Ends a running plan. Answered by `Done`.
    End(u64, Stage),
    /// Opens these rovers again, or with none, all rovers and all that plans have pinned. Answered
    /// by [`Reply::Released`].
    Release(Vec<RoverId>),
}

/// One exchange of a plan that is being applied.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Step {
    /// The plan.
    pub plan: u64,
    /// The pins to set, or to take away.
    pub pins: Vec<(StripeId, Option<Pin>)>,
    /// The answer waits a moment for one of these stripes to get other holders.
    pub watch: Vec<(StripeId, Holders)>,
}

/// What the agent answers.
#[derive(Debug, Serialize, Deserialize)]
pub enum Reply {
    /// The fleet as this rover sees it.
    Outlook(LayoutStatus),
    /// Some stripes that aren't dead.
    Stripes(Vec<StripeState>),
    /// Some files, each with its bundle.
    Files(Vec<(Name, BundleId)>),
    /// What has become of a step.
    Progress(Progress),
    /// So many stripes are no longer pinned.
    Released(u64),
}

/// The fleet as one rover sees it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LayoutStatus {
    /// The rover itself.
    pub me: RoverRoom,
    /// Those in its reach.
    pub peers: Vec<(RoverRoom, SocketAddr, BytesPerSec)>,
    /// Every rover that it knows of.
    pub names: BTreeMap<RoverId, String>,
    /// Those whose shards no longer count.
    pub lost: BTreeSet<RoverId>,
    /// Those that take no shards.
    pub drained: BTreeSet<RoverId>,
    /// The latest plan.
    pub undertaking: ActivePlan,
    /// Whether it has had time to find its peers and copy their catalog.
    pub up_to_date: bool,
}

/// A rover that is running.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct RoverRoom {
    /// Who it is.
    pub rover: RoverId,
    /// Its room for shards.
    pub room: u64,
    /// Its group.
    pub group: GroupId,
}

/// The answer to a [`Step`].
#[derive(Debug, Serialize, Deserialize)]
pub struct Progress {
    /// The latest plan. Unless that is the step's and running, no pin was set.
    pub undertaking: ActivePlan,
    /// The watched stripes that have other holders now, or none because they are dead.
    pub changed: Vec<(StripeId, Option<Holders>)>,
    /// The rovers in reach.
    pub near: BTreeSet<RoverId>,
}
