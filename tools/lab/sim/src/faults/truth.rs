//! How safe some shards really are. It tries every set of losses, and so shares no arithmetic with
//! the core.

use caravan_core::{ShardId, Slot, StripeId};

use super::links::FaultyLinks;
use crate::fleet::Fleet;

/// No code in the simulation survives this many losses, so counting stops here.
pub(super) const MOST_LOSSES: usize = 3;

/// The undamaged shards of a stripe that are on the cards of these rovers.
pub(super) fn sound_shards(
    fleet: &Fleet<FaultyLinks>,
    stripe: StripeId,
    rovers: impl Iterator<Item = usize>,
) -> Vec<(usize, Slot)> {
    let held = rovers.flat_map(|rover| fleet.card(rover).slots(stripe).map(move |it| (rover, it)));
    held.filter(|&(rover, slot)| fleet.card(rover).is_sound(ShardId { stripe, slot })).collect()
}

/// The fewest rovers whose loss would leave too few of a stripe's `shards`.
pub(super) fn fewest_fatal_losses(shards: &[(usize, Slot)]) -> usize {
    let survives = |lost: [usize; 2]| {
        // For each cut, a bit for each slot.
        let mut left = [0_u32; 4];
        let remaining = shards.iter().filter(|(rover, _)| !lost.contains(rover));
        remaining.for_each(|(_, slot)| left[usize::from(slot.data())] |= 1 << slot.index());
        (1..left.len()).any(|data| left[data].count_ones() as usize >= data)
    };
    let holders = || shards.iter().map(|&(rover, _)| rover);
    if !survives([usize::MAX; 2]) {
        0
    } else if !holders().all(|one| survives([one; 2])) {
        1
    } else if !holders().all(|one| holders().all(|other| other >= one || survives([one, other]))) {
        2
    } else {
        MOST_LOSSES
    }
}
