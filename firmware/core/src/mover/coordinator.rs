//! Which of a stripe's holders does the work, so that it is done once and not by each.
//!
//! Holders that see different neighbours may both act. That costs a surplus copy, which is trimmed.

use crate::view::RoverView;
use crate::{Holders, RoverId, Slot, StripeState};

/// Whether this rover spreads the stripe. Of the holders of a whole copy in reach, a sound battery
/// goes first, then the origin, then the lowest id.
pub(super) fn spreads(view: RoverView<'_>, stripe: &StripeState, expected: &Holders) -> bool {
    let wholes =
        expected.iter().filter(|&(rover, slot)| slot == Slot::WHOLE && view.is_near(rover));
    // A copy on its way from here takes over only from a rover that is about to stop.
    let ready =
        wholes.filter(|&(rover, slot)| stripe.holders.has(rover, slot) || view.is_dying(view.me));
    let first = ready
        .map(|(rover, _)| rover)
        .min_by_key(|&rover| (view.is_dying(rover), rover != stripe.origin, rover));
    first == Some(view.me) && stripe.holders.has(view.me, Slot::WHOLE)
}

/// Whether this rover rebuilds a whole copy, to spread in place of shards that are gone.
///
/// `left` is the stripe without the holders that are written off. Those may still be read from.
pub(super) fn rebuilds(view: RoverView<'_>, stripe: &StripeState, left: &StripeState) -> bool {
    // Each stripe ranks its holders differently, which shares the work out among them.
    let salt =
        (stripe.id.bundle.0 ^ u64::from(stripe.id.index)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let rank = |rover: &RoverId| (rover.0 ^ salt).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let able = left
        .holders
        .iter()
        .map(|(rover, _)| rover)
        .filter(|&rover| view.is_near(rover) && !view.is_dying(rover));
    !stripe.dead
        && left.retention().is_none()
        && left.holders.iter().all(|(_, slot)| slot != Slot::WHOLE)
        && stripe.holders.among(|rover| view.is_near(rover)).safety().is_readable()
        && able.min_by_key(rank) == Some(view.me)
}
