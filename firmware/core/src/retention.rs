//! Which of a stripe's shards stay, and so what work it leaves for each rover.
//!
//! Rovers with the same catalog reach the same answer, so they agree on what is surplus.

use crate::{Code, Holders, RoverId, Safety, Slot, StripeState};

/// The shards that stay.
pub(crate) struct Retention {
    pub shards: Holders,
    pub need: Need,
}

/// What must be promised of the shards that stay before any other shard goes.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Need {
    /// A full set of this code.
    Set(Code),
    /// Enough for a pin's floor.
    Floor(Safety),
}

impl StripeState {
    /// The pinned shards that their rovers don't hold yet.
    pub fn missing(&self) -> impl Iterator<Item = (RoverId, Slot)> {
        self.pinned().filter(|&(rover, slot)| !self.dead && !self.holders.has(rover, slot))
    }

    /// The shards that will be left once the surplus has gone; `None` while it lacks a full set.
    pub fn kept(&self) -> Option<Holders> {
        self.retention().map(|retention| retention.shards)
    }

    /// The pinned shards if those are safe enough, and otherwise a full set beside them. `None` if
    /// there is no full set, and then nothing is surplus.
    pub(crate) fn retention(&self) -> Option<Retention> {
        let pinned = self.pin.as_ref().map(|pin| pin.shards.also_in(&self.holders));
        let pinned = pinned.unwrap_or_default();
        let readable = Safety::surviving(0);
        let mut retention =
            match self.pin.as_ref().filter(|pin| pinned.safety() >= pin.floor.max(readable)) {
                Some(pin) => Retention {
                    shards: pinned,
                    need: Need::Floor(pin.promised.unwrap_or(pin.floor).max(readable)),
                },
                None => self.full_set_beside(pinned)?,
            };
        // A shard that nobody has yet can only be made from a whole copy.
        if self.missing().any(|(_, slot)| self.holders.rovers_with(slot).next().is_none()) {
            let wholes = self.holders.rovers_with(Slot::WHOLE);
            wholes.for_each(|rover| retention.shards.insert(rover, Slot::WHOLE));
        }
        Some(retention)
    }

    /// Whether there is work that [`needs_work_from`](Self::needs_work_from) doesn't show, given
    /// what is `left` without the holders that are written off.
    pub(crate) fn needs_survey(&self, left: &Self, rover: RoverId) -> bool {
        let has_whole = left.holders.iter().any(|(_, slot)| slot == Slot::WHOLE);
        let needs_rebuilding = left.retention().is_none() && (!has_whole || left != self);
        !self.dead && (needs_rebuilding || (left != self && left.needs_work_from(rover)))
    }

    /// Whether `rover`'s mover has anything to drop or spread here.
    pub(crate) fn needs_work_from(&self, rover: RoverId) -> bool {
        let mut held = self.holders.slots_of(rover);
        if self.dead {
            return held.next().is_some();
        }
        match self.retention() {
            Some(retention) => held.any(|slot| !retention.shards.has(rover, slot)),
            None => held.any(|slot| slot == Slot::WHOLE),
        }
    }

    /// Whether a pin wants a shard on `rover` that isn't there.
    pub(crate) fn is_wanted_on(&self, rover: RoverId) -> bool {
        self.missing().any(|(lacking, _)| lacking == rover)
    }

    pub(crate) fn pinned(&self) -> impl Iterator<Item = (RoverId, Slot)> {
        self.pin.iter().flat_map(|pin| pin.shards.iter())
    }

    /// The widest code that has a full set, with those shards, their extra copies and the `pinned`.
    fn full_set_beside(&self, pinned: Holders) -> Option<Retention> {
        self.code.narrowings().find_map(|code| {
            // A rover with several shards has had them gathered, and others have the originals.
            let has_several = |rover| {
                self.holders.slots_of(rover).filter(|slot| slot.data() == code.data()).count() > 1
            };
            let mut kept = self.holders.set_by(code, |rover, slot| {
                (!pinned.has(rover, slot), has_several(rover), rover != self.origin)
            });
            if kept.len() < code.rovers() {
                return None;
            }
            for (rover, slot) in self.holders.iter().filter(|(_, slot)| slot.data() == code.data())
            {
                if slot != Slot::WHOLE
                    && kept.rovers_with(slot).count() < self.copies.into()
                    && kept.slots_of(rover).next().is_none()
                {
                    kept.insert(rover, slot);
                }
            }
            Some(Retention {
                shards: kept.iter().chain(pinned.iter()).collect(),
                need: Need::Set(code),
            })
        })
    }
}
