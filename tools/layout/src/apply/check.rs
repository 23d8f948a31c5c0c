//! Whether a plan may still be applied to the fleet as it is now.

use caravan_cli::output::count;
use caravan_core::catalog::{ActivePlan, Stage};
use caravan_core::{Holders, Purpose, StripeState};

use crate::goal::{Obstacle, Obstacles};
use crate::saved::LayoutPlan;
use crate::snapshot::{Snapshot, except};

/// Why a plan can't go on, however often it is applied again.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ApplyError {
    #[error("the plan was made for another fleet: none of its rovers is in reach")]
    OtherFleet,
    #[error("the plan has been cancelled")]
    Cancelled,
    #[error("the plan has been finished from elsewhere")]
    Finished,
    #[error("another plan is under way; finish it, or run `caravan layout cancel`")]
    OtherPlan,
    #[error("the plan is stale: another plan or a release has come since it was made; plan again")]
    Outdated,
    #[error(
        "the plan is stale: the shards of {} have moved since it was made; plan again",
        count(*.0, "stripe")
    )]
    Moved(u64),
    #[error("the plan needs {0}, which is lost; cancel it, and plan again")]
    NeedsLost(String),
}

/// Refuses to begin a plan that was made for another fleet, or for this one as it no longer is.
pub fn may_begin(plan: &LayoutPlan, fleet: &Snapshot) -> Result<(), ApplyError> {
    let last = &fleet.undertaking;
    if !plan.rovers.iter().any(|&rover| fleet.is_present(rover)) {
        return Err(ApplyError::OtherFleet);
    }
    if last.version != plan.version || last.stage == Stage::Running {
        return Err(overruled(plan.id(), last));
    }
    let moved = plan.moves.iter().filter(|(id, planned)| {
        fleet.stripes.get(id).is_some_and(|stripe| has_moved(&planned.from, stripe))
    });
    match moved.count() {
        0 => Ok(()),
        moved => Err(ApplyError::Moved(moved as u64)),
    }
}

/// Refuses to go on unless the fleet's `last` plan is the one with this id, and is under way.
pub fn is_running(id: u64, last: &ActivePlan) -> Result<(), ApplyError> {
    if last.is_running(id) { Ok(()) } else { Err(overruled(id, last)) }
}

/// Refuses to wait for a rover that is lost.
pub fn awaits_none_lost(fleet: &Snapshot, obstacles: &Obstacles) -> Result<(), ApplyError> {
    match fleet.lost.iter().find(|&&rover| obstacles.contains(Obstacle::Away(rover))) {
        Some(&lost) => Err(ApplyError::NeedsLost(fleet.name(lost))),
        None => Ok(()),
    }
}

/// Whether a shard has left where it was. A stripe that was still being spread when the plan was
/// made is bound to have changed, and balancing may move a shard at any time, so those don't count.
fn has_moved(from: &Holders, now: &StripeState) -> bool {
    let then = StripeState { holders: from.clone(), ..now.clone() };
    let was_settled = then.kept().as_ref() == Some(from);
    let is_balanced = now.pin.as_ref().is_some_and(|pin| pin.purpose == Purpose::Balance);
    was_settled && !is_balanced && except(from, &now.holders) != Holders::default()
}

fn overruled(id: u64, last: &ActivePlan) -> ApplyError {
    match last.stage {
        Stage::Cancelled if last.plan == id => ApplyError::Cancelled,
        Stage::Done if last.plan == id => ApplyError::Finished,
        Stage::Running => ApplyError::OtherPlan,
        _ => ApplyError::Outdated,
    }
}
