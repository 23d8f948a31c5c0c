//! The rule for when it is certain that no file can claim the stripes of a lost origin.

use caravan_policy::units::Time;

use super::Rover;
use crate::RoverId;
use crate::catalog::Orphans;

/// Watches some [`Orphans`] until they can be [freed](crate::catalog::Editor::free_orphans).
///
/// A rover that holds a shard of a last stripe has that stripe in its catalog. So every holder must
/// be in reach and have the same catalog as this rover, and again after a whole grace period in
/// which none has left and no origin has been heard. In between, other puts may go on.
#[derive(Debug)]
pub struct OrphanWatch {
    orphans: Orphans,
    agreed_at: Option<Time>,
}

impl OrphanWatch {
    /// Starts watching.
    pub fn new(orphans: Orphans) -> Self {
        Self { orphans, agreed_at: None }
    }

    /// What it watches. If the catalog shows anything else, a new watch must take its place.
    pub fn orphans(&self) -> &Orphans {
        &self.orphans
    }

    /// Whether they can be freed. Call it after each of the rover's events.
    pub fn is_certain(&mut self, now: Time, rover: &Rover) -> bool {
        let neighbours = &rover.state.neighbours;
        let is_in_reach = |&id: &RoverId| neighbours.silence(now, id).is_none();
        // A forgotten origin that is in reach has lost its card, which may come back.
        if !self.orphans.holders.iter().all(is_in_reach)
            || self.orphans.bundles.values().any(is_in_reach)
        {
            self.agreed_at = None;
            return false;
        }
        let ours = rover.state.gossip.digest();
        let mut holders = self.orphans.holders.iter().filter_map(|&id| neighbours.get(id));
        holders.all(|peer| peer.beat.is_some_and(|(_, beat)| beat.digest == ours))
            && now - *self.agreed_at.get_or_insert(now) >= rover.settings.grace
    }
}
