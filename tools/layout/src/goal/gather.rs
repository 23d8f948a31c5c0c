//! Gives one rover enough of every stripe to rebuild it alone. The others keep what they have.

use caravan_core::{RoverId, StripeState, choose_sources};

use super::{MoveBuilder, Obstacle};

pub fn add_moves(
    builder: &mut MoveBuilder<'_>,
    stripe: &StripeState,
    base: RoverId,
) -> Result<(), Obstacle> {
    if !builder.fleet.is_open(base) {
        return Err(Obstacle::Away(base));
    }
    builder.check_reach(stripe)?;
    // A stripe that is still being spread is pinned as it will be, and not as it happens to be now.
    let settled = || {
        Some(builder.fill(stripe, &stripe.holders))
            .filter(|set| set.safety() >= stripe.holders.safety())
    };
    let mut to = stripe.kept().or_else(settled).unwrap_or_else(|| stripe.holders.clone());
    let nearest = builder.fleet.nearest_first(base);
    let sources =
        choose_sources(&to, &nearest).or_else(|_| choose_sources(&stripe.holders, &nearest));
    for (_, slot) in sources.map_err(|_| Obstacle::Unreadable)? {
        to.insert(base, slot);
    }
    if let Some(full) = builder.lacks_room(stripe, &to) {
        return Err(Obstacle::Full(full));
    }
    builder.insert(stripe, to, true);
    Ok(())
}
