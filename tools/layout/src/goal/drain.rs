//! Takes every shard off some rovers.

use caravan_core::{Holders, RoverId, Slot, StripeState};

use super::builder::gathered;
use super::{MoveBuilder, Obstacle, plan_pin};

/// A shard moves as it is where a rover is free to take it. Otherwise the stripe is coded again for
/// fewer rovers, which keeps it as safe.
pub fn add_moves(
    builder: &mut MoveBuilder<'_>,
    stripe: &StripeState,
    rovers: &[RoverId],
) -> Result<(), Obstacle> {
    let leaving = stripe.holders.among(|rover| rovers.contains(&rover));
    if leaving == Holders::default() {
        return Ok(());
    }
    if let Some((away, _)) = leaving.iter().find(|&(rover, _)| !builder.fleet.is_present(rover)) {
        return Err(Obstacle::Away(away));
    }
    builder.check_reach(stripe)?;
    let staying = |shards: &Holders| shards.among(|rover| !rovers.contains(&rover));
    let kept = staying(&stripe.kept().unwrap_or_default());
    let to = if kept.safety() >= stripe.code.target() {
        kept
    } else {
        let set = builder.fill(stripe, &staying(&stripe.holders));
        // The hybrid code's extra copies are still of use while the code stays the same.
        let is_extra =
            |&(_, slot): &(_, Slot)| slot != Slot::WHOLE && set.rovers_with(slot).next().is_some();
        let gathered = staying(&gathered(stripe));
        set.iter().chain(kept.iter().filter(is_extra)).chain(gathered.iter()).collect()
    };
    builder.check_safety(stripe, &to)?;
    // A drained rover shows no room, so nothing has to stay pinned to keep shards off it.
    builder.insert(stripe, to, plan_pin(stripe).is_some());
    Ok(())
}
