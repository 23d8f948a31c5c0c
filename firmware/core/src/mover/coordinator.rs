//! Which of a stripe's holders does the work, so that it is done once and not by each.
//!
//! Holders that see different neighbours may both act. That costs a surplus copy, which is trimmed.

use std::collections::BTreeSet;

use crate::view::RoverView;
use crate::{Holders, RoverId, Slot, StripeState};

/// Whether this rover spreads the stripe.
pub(super) fn spreads(view: RoverView<'_>, stripe: &StripeState, expected: &Holders) -> bool {
    spreader(view, stripe, expected) == Some(view.me) && stripe.holders.has(view.me, Slot::WHOLE)
}

/// Of the holders of a whole copy in reach, a sound battery goes first, then the origin, then the
/// lowest id.
pub(super) fn spreader(
    view: RoverView<'_>,
    stripe: &StripeState,
    expected: &Holders,
) -> Option<RoverId> {
    let wholes =
        expected.iter().filter(|&(rover, slot)| slot == Slot::WHOLE && view.is_near(rover));
    // A copy on its way from here takes over only from a rover that is about to stop.
    let ready =
        wholes.filter(|&(rover, slot)| stripe.holders.has(rover, slot) || view.is_dying(view.me));
    ready
        .map(|(rover, _)| rover)
        .min_by_key(|&rover| (view.is_dying(rover), rover != stripe.origin, rover))
}

/// The rover that repairs a stripe, of those near that haven't been `passed_over`: a holder of a
/// whole copy, else another holder, else this rover.
///
/// `left` is the stripe without the holders that are written off. Each stripe ranks its holders
/// differently, which shares the work out, unless room is so short that one rover should do it all.
pub(super) fn repairer(
    view: RoverView<'_>,
    left: &StripeState,
    passed_over: &BTreeSet<RoverId>,
    is_tight: bool,
) -> Option<RoverId> {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let salt = (left.id.bundle.0 ^ u64::from(left.id.index)).wrapping_mul(ODD);
    let rank = |&rover: &RoverId| match left.holders.has(rover, Slot::WHOLE) {
        true => (0, rover != left.origin, rover.0),
        false if is_tight => (1, false, rover.0),
        false => (1, false, (rover.0 ^ salt).wrapping_mul(ODD)),
    };
    let is_able = |&rover: &RoverId| {
        view.is_near(rover) && !view.is_dying(rover) && !passed_over.contains(&rover)
    };
    left.groups.keys().copied().filter(is_able).min_by_key(rank).or(Some(view.me).filter(is_able))
}
