//! A layout in the making: the moves so far, and the room that they leave.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use caravan_core::{
    BundleId, Code, Holders, Purpose, RoverId, Safety, Slot, StripeId, StripeState,
};

use super::{Moves, Obstacle, Obstacles, StripeMove, plan_pin};
use crate::snapshot::{Snapshot, except, footprint, suffices_alone};

pub struct MoveBuilder<'a> {
    pub fleet: &'a Snapshot,
    pub moves: Moves,
    pub obstacles: Obstacles,
    /// The stripes that an obstacle holds up. A move of one of them only keeps it as it is for now.
    held_up: BTreeSet<StripeId>,
    /// How far the operator lets a stripe's safety fall, if below what it has and its target.
    least: Option<Safety>,
    /// What each rover will have left. Moves that are still to come may make up for a deficit.
    room: BTreeMap<RoverId, i64>,
    /// The seconds that each rover will spend receiving.
    busy: BTreeMap<RoverId, f64>,
    /// Where the last stripe went. The next of the same file follows it, so that few combinations
    /// of losses can destroy the file.
    last: Option<(BundleId, Holders)>,
}

impl<'a> MoveBuilder<'a> {
    pub fn new(fleet: &'a Snapshot, least: Option<Safety>) -> Self {
        let room =
            fleet.present.values().map(|it| (it.rover, it.room.min(1 << 60) as i64)).collect();
        let (moves, obstacles, held_up, busy) = Default::default();
        Self { fleet, moves, obstacles, held_up, least, room, busy, last: None }
    }

    pub fn room(&self, rover: RoverId) -> i64 {
        self.room.get(&rover).copied().unwrap_or(0)
    }

    pub fn insert(&mut self, stripe: &StripeState, to: Holders, pinned: bool) {
        for (rover, room) in &mut self.room {
            *room -= growth(stripe, &to, *rover);
        }
        for (rover, slot) in except(&to, &stripe.holders).iter() {
            *self.busy.entry(rover).or_default() += self.seconds(stripe, rover, slot);
        }
        self.last = Some((stripe.id.bundle, to.clone()));
        self.moves.insert(stripe.id, StripeMove { from: stripe.holders.clone(), to, pinned });
    }

    /// Writes its moves over those of `planned`, except for stripes that are held up. Returns the
    /// obstacles.
    pub fn update(self, planned: &mut Moves) -> Obstacles {
        planned.extend(self.moves.into_iter().filter(|(id, _)| !self.held_up.contains(id)));
        self.obstacles
    }

    pub fn hold_up(&mut self, stripe: &StripeState, obstacle: Obstacle) {
        self.held_up.insert(stripe.id);
        self.obstacles.add(obstacle, stripe.len);
    }

    /// A rover that hasn't the room for its part of `to`, beside what that replaces.
    pub fn lacks_room(&self, stripe: &StripeState, to: &Holders) -> Option<RoverId> {
        let both = stripe.holders.iter().chain(to.iter()).collect();
        to.iter()
            .map(|(rover, _)| rover)
            .find(|&rover| growth(stripe, &both, rover) > self.room(rover).max(0))
    }

    /// Refuses a stripe that can't be rebuilt from the rovers in reach.
    pub fn check_reach(&self, stripe: &StripeState) -> Result<(), Obstacle> {
        if !stripe.holders.safety().is_readable() {
            return Err(Obstacle::Unreadable);
        }
        let is_in_reach = self.fleet.in_reach(&stripe.holders).safety().is_readable();
        match stripe.holders.iter().find(|&(rover, _)| !self.fleet.is_present(rover)) {
            Some((away, _)) if !is_in_reach => Err(Obstacle::Away(away)),
            _ => Ok(()),
        }
    }

    /// Refuses a layout that is less safe than the stripe is, and than the operator allows.
    pub fn check_safety(&self, stripe: &StripeState, to: &Holders) -> Result<(), Obstacle> {
        let needed = stripe.holders.safety().min(stripe.code.target());
        let safety = to.safety();
        let is_enough = safety >= self.least.map_or(needed, |least| least.min(needed));
        if is_enough { Ok(()) } else { Err(Obstacle::LessSafe(safety)) }
    }

    /// A full set of the widest code that the shards that `stay` and the open rovers allow.
    /// Failing all, it is as many whole copies as there are rovers for.
    pub fn fill(&self, stripe: &StripeState, stay: &Holders) -> Holders {
        let mut set = Holders::default();
        for code in codes(stripe) {
            set = stay.set_of(code, stripe.origin);
            for slot in open_slots(code, &set) {
                let rovers = self.fleet.present.keys().copied();
                let takers = rovers.filter(|&rover| set.slots_of(rover).next().is_none());
                let Some(rover) = self.best_taker(stripe, &set, slot, takers) else { break };
                set.insert(rover, slot);
            }
            if set.iter().count() == code.rovers() {
                break;
            }
        }
        set
    }

    /// Of the `takers` with room for `slot`: the one that the file's last stripe went to, else one
    /// in a group that has none of `set`, and of those the one that would have it soonest.
    pub fn best_taker(
        &self,
        stripe: &StripeState,
        set: &Holders,
        slot: Slot,
        takers: impl Iterator<Item = RoverId>,
    ) -> Option<RoverId> {
        let group = |rover| {
            self.fleet.present.get(&rover).map(|it| it.group).or(stripe.groups.get(&rover).copied())
        };
        let groups: BTreeSet<_> = set.iter().filter_map(|(rover, _)| group(rover)).collect();
        let last = self.last.as_ref().filter(|(bundle, _)| *bundle == stripe.id.bundle);
        let rank = |rover| {
            let is_new = last.is_none_or(|(_, last)| !last.has(rover, slot));
            let is_crowded = group(rover).is_some_and(|group| groups.contains(&group));
            let busy = self.busy.get(&rover).copied().unwrap_or(0.0);
            let done_after = Duration::from_secs_f64(busy + self.seconds(stripe, rover, slot));
            (is_new, is_crowded, done_after)
        };
        let fits = |&rover: &RoverId| {
            self.lacks_room(stripe, &Holders::from_iter([(rover, slot)])).is_none()
        };
        takers.filter(|&rover| self.fleet.is_open(rover)).filter(fits).min_by_key(|&it| rank(it))
    }

    /// How long `slot` takes to reach `to` from its nearest holder, or else from its origin.
    fn seconds(&self, stripe: &StripeState, to: RoverId, slot: Slot) -> f64 {
        let distance = |from| self.fleet.distance(from, to);
        let nearest = stripe.holders.rovers_with(slot).map(distance).reduce(f64::min);
        slot.len(stripe.len) as f64 * nearest.unwrap_or_else(|| distance(stripe.origin))
    }
}

/// The codes that a move may give the stripe, widest first. One that is settled isn't widened,
/// since that would move all of it.
pub fn codes(stripe: &StripeState) -> impl Iterator<Item = Code> {
    let widest = stripe.kept().and_then(|kept| kept.code()).map_or(u8::MAX, Code::data);
    stripe.code.narrowings().filter(move |code| code.data() <= widest)
}

/// The slots that `set` needs to be a full one of `code`.
pub fn open_slots(code: Code, set: &Holders) -> Vec<Slot> {
    let slots = (0..code.data() + code.parity()).map(|index| code.slot(index));
    let open = slots.filter(|&slot| slot == Slot::WHOLE || set.rovers_with(slot).next().is_none());
    open.take(code.rovers().saturating_sub(set.iter().count())).collect()
}

/// The shards that a plan has pinned on rovers that can rebuild the stripe alone, as a gather does.
pub fn gathered(stripe: &StripeState) -> Holders {
    let kept = plan_pin(stripe).and_then(|_| stripe.kept()).unwrap_or_default();
    kept.among(|rover| suffices_alone(&kept, rover))
}

/// Shared files follow their readers, and a stripe that is being spread or repaired is left to that.
pub fn may_move(stripe: &StripeState) -> bool {
    stripe.pin.as_ref().is_none_or(|pin| pin.purpose != Purpose::Replicas)
        && stripe.kept().as_ref() == Some(&stripe.holders)
}

/// How much more room `rover` needs for the stripe once that lies as in `to`.
fn growth(stripe: &StripeState, to: &Holders, rover: RoverId) -> i64 {
    let on = |shards: &Holders| {
        shards.slots_of(rover).map(|slot| footprint(stripe, slot) as i64).sum::<i64>()
    };
    on(to) - on(&stripe.holders)
}
