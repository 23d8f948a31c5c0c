//! Who holds a stripe's shards, and how many of them can be lost.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::{Code, RoverId, Safety, Slot};

/// Keeps every real [`Safety`] below the greatest, which can then start a search for the least.
const MOST_COUNTED: usize = 200;

/// The shards of one stripe, each with the rover that holds it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Holders(BTreeSet<(RoverId, Slot)>);

impl Holders {
    /// Every shard, by rover and then by slot.
    pub fn iter(&self) -> impl Iterator<Item = (RoverId, Slot)> + Clone {
        self.0.iter().copied()
    }

    /// Whether `rover` holds `slot`.
    pub fn has(&self, rover: RoverId, slot: Slot) -> bool {
        self.0.contains(&(rover, slot))
    }

    /// What `rover` holds.
    pub fn slots_of(&self, rover: RoverId) -> impl Iterator<Item = Slot> {
        self.iter().filter(move |&(holder, _)| holder == rover).map(|(_, slot)| slot)
    }

    /// The shards on those rovers that pass `test`.
    pub fn among(&self, test: impl Fn(RoverId) -> bool) -> Self {
        self.iter().filter(|&(rover, _)| test(rover)).collect()
    }

    /// The shards that `other` has on the same rovers.
    pub fn also_in(&self, other: &Self) -> Self {
        Self(&self.0 & &other.0)
    }

    /// The rovers that hold `slot`.
    pub fn rovers_with(&self, slot: Slot) -> impl Iterator<Item = RoverId> {
        self.iter().filter(move |&(_, held)| held == slot).map(|(rover, _)| rover)
    }

    /// How many rovers must be lost to destroy the stripe.
    ///
    /// Exact when each rover holds one shard of one cut, or enough to rebuild the stripe alone.
    /// Otherwise this may understate, but it never overstates.
    pub fn safety(&self) -> Safety {
        let shards = Vec::from_iter(self.iter());
        let (mut wholes, mut cuts) = (0, BTreeMap::<u8, Vec<_>>::new());
        for held in shards.chunk_by(|one, other| one.0 == other.0) {
            let by_cut = || held.chunk_by(|one, other| one.1.data() == other.1.data());
            if by_cut().any(|cut| cut.len() >= cut[0].1.data().into()) {
                wholes += 1;
            } else {
                by_cut().for_each(|cut| cuts.entry(cut[0].1.data()).or_default().extend(cut));
            }
        }
        // The cheapest way to break a cut is to wipe out its rarest slots until too few are left.
        let to_break = |(data, shards): (u8, Vec<(RoverId, Slot)>)| -> usize {
            let mut copies = Vec::from_iter(count_one_each(&shards).into_values());
            copies.sort_unstable();
            copies.iter().rev().skip(usize::from(data) - 1).sum()
        };
        let fatal = wholes + cuts.into_iter().map(to_break).max().unwrap_or(0);
        Safety(if fatal == 0 { self.can_rebuild().into() } else { fatal.min(MOST_COUNTED) as u8 })
    }

    /// Whether some cut has enough different shards, wherever they are.
    fn can_rebuild(&self) -> bool {
        let slots: BTreeSet<Slot> = self.iter().map(|(_, slot)| slot).collect();
        let slots = Vec::from_iter(slots);
        slots
            .chunk_by(|one, other| one.data() == other.data())
            .any(|cut| cut.len() >= cut[0].data().into())
    }

    /// The same for losses of whole parties of rovers. Exact when no shard of a cut is in two.
    pub(crate) fn safety_of_parties(&self, parties: &[Vec<RoverId>]) -> Safety {
        let (wholes, rest): (Vec<_>, Vec<_>) = parties
            .iter()
            .partition(|party| party.iter().any(|&rover| self.has(rover, Slot::WHOLE)));
        let to_break = |data: u8| {
            let mut seen = BTreeSet::new();
            let mut new_slots = |party: &&Vec<RoverId>| {
                let slots = party.iter().flat_map(|&rover| self.slots_of(rover));
                slots.filter(|&slot| slot.data() == data && seen.insert(slot)).count()
            };
            let mut sizes: Vec<usize> = rest.iter().map(&mut new_slots).collect();
            sizes.sort_unstable();
            // Losing the largest first is worst, so count the smallest that still aren't enough.
            let left =
                sizes.iter().scan(0, |sum, size| Some(*sum + size).inspect(|&total| *sum = total));
            left.filter(|&left| left >= data.into()).count()
        };
        let cuts: BTreeSet<u8> = self.iter().map(|(_, slot)| slot.data()).collect();
        let fatal = wholes.len() + cuts.into_iter().map(to_break).max().unwrap_or(0);
        Safety(fatal.min(MOST_COUNTED) as u8)
    }

    /// The code that these shards amount to: that of the cut with most to spare, and of those the
    /// widest. `None` if no cut can rebuild the stripe.
    pub fn code(&self) -> Option<Code> {
        let cuts: BTreeSet<u8> = self.iter().map(|(_, slot)| slot.data()).collect();
        let code = |data| {
            let cut: Self = self.iter().filter(|(_, slot)| slot.data() == data).collect();
            let safety = Some(cut.safety()).filter(|safety| safety.is_readable())?;
            Code::new(data, safety.survives()).ok()
        };
        cuts.into_iter().filter_map(code).max_by_key(|code| (code.parity(), code.data()))
    }

    /// As much of a full set of `code` as exists: no rover twice, and no slot twice unless it is
    /// the whole. Where there is a choice, `favourite` goes first and then the lowest id.
    pub fn set_of(&self, code: Code, favourite: RoverId) -> Self {
        self.set_by(code, |rover, _| rover != favourite)
    }

    /// The same, where shards of a lower `rank` go first.
    pub(crate) fn set_by<R: Ord>(&self, code: Code, rank: impl Fn(RoverId, Slot) -> R) -> Self {
        let mut shards: Vec<_> =
            self.iter().filter(|(_, slot)| slot.data() == code.data()).collect();
        shards.sort_by_key(|&(rover, slot)| rank(rover, slot));
        if code.data() == 1 {
            return shards.into_iter().take(code.rovers()).collect();
        }
        seats(&shards).into_iter().map(|(slot, rover)| (rover, slot)).collect()
    }

    /// Adds a shard.
    pub fn insert(&mut self, rover: RoverId, slot: Slot) {
        self.0.insert((rover, slot));
    }

    /// Takes a shard away.
    pub fn remove(&mut self, rover: RoverId, slot: Slot) {
        self.0.remove(&(rover, slot));
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }
}

/// How many rovers have each slot of one cut, if a rover with several counts for only one of them.
fn count_one_each(shards: &[(RoverId, Slot)]) -> BTreeMap<Slot, usize> {
    let by_rover = || shards.chunk_by(|one, other| one.0 == other.0);
    let seats = if by_rover().count() < shards.len() { seats(shards) } else { BTreeMap::new() };
    let mut copies = BTreeMap::new();
    for held in by_rover() {
        let seated = held.iter().find(|(rover, slot)| seats.get(slot) == Some(rover));
        *copies.entry(seated.unwrap_or(&held[0]).1).or_default() += 1;
    }
    copies
}

/// Gives as many slots as possible a rover each, favouring those that come early in `shards`.
fn seats(shards: &[(RoverId, Slot)]) -> BTreeMap<Slot, RoverId> {
    let (mut seats, mut seen) = (BTreeMap::new(), BTreeSet::new());
    for &(rover, _) in shards.iter().filter(|(rover, _)| seen.insert(*rover)) {
        seat(rover, shards, &mut seats, &mut BTreeSet::new());
    }
    seats
}

/// Finds `rover` one of its slots, moving others to another of theirs if need be. Two coordinators at
/// once can leave a rover with several, and taking the first of each could then miss a full set.
fn seat(
    rover: RoverId,
    shards: &[(RoverId, Slot)],
    seats: &mut BTreeMap<Slot, RoverId>,
    tried: &mut BTreeSet<Slot>,
) -> bool {
    let mut own = shards.iter().filter(|&&(holder, _)| holder == rover).map(|&(_, slot)| slot);
    let free = own.find(|&slot| {
        tried.insert(slot)
            && seats.get(&slot).copied().is_none_or(|sitter| seat(sitter, shards, seats, tried))
    });
    free.map(|slot| seats.insert(slot, rover)).is_some()
}

impl FromIterator<(RoverId, Slot)> for Holders {
    fn from_iter<I: IntoIterator<Item = (RoverId, Slot)>>(shards: I) -> Self {
        Self(shards.into_iter().collect())
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_pcg::Pcg32;

    use super::*;

    const ROVERS: u64 = 7;

    fn slot(data: u8, index: u8) -> Slot {
        Code::new(data, 2).unwrap().slot(index)
    }

    /// Tries every set of losses.
    fn true_safety(holders: &Holders) -> Safety {
        let destroys = |lost: &u32| {
            let left = holders.among(|rover| lost & (1 << rover.0) == 0);
            let slots: BTreeSet<Slot> = left.iter().map(|(_, slot)| slot).collect();
            (1..=3).all(|data| slots.iter().filter(|s| s.data() == data).count() < data.into())
        };
        Safety((0..1 << ROVERS).filter(destroys).map(u32::count_ones).min().unwrap() as u8)
    }

    #[test]
    fn safety_is_exact_for_one_cut_beside_whole_copies() {
        let mut rng = Pcg32::seed_from_u64(1);
        for _ in 0..300 {
            let one = |rover| {
                let data = if rng.random_bool(0.15) { 1 } else { 3 };
                (RoverId(rover), slot(data, rng.random_range(0..5)))
            };
            let holders: Holders = (0..ROVERS).map(one).collect();
            assert_eq!(holders.safety(), true_safety(&holders), "{holders:?}");
        }
    }

    #[test]
    fn parties_count_as_one_rover_each() {
        let mut rng = Pcg32::seed_from_u64(3);
        for shards in (0..10).cycle().take(500) {
            let mut slot_of =
                |rover| slot(if rng.random_bool(0.1) { 1 } else { 3 }, rover as u8 % 7);
            let holders: Holders =
                (0..shards).map(|rover| (RoverId(rover), slot_of(rover))).collect();
            let party_of: Vec<u64> = (0..shards).map(|_| rng.random_range(0..ROVERS)).collect();
            let members = |party| {
                (0..shards)
                    .filter(|&rover| party_of[rover as usize] == party)
                    .map(RoverId)
                    .collect()
            };
            let found = holders.safety_of_parties(&Vec::from_iter((0..ROVERS).map(members)));
            let merged =
                holders.iter().map(|(rover, slot)| (RoverId(party_of[rover.0 as usize]), slot));
            let truth = true_safety(&merged.collect());
            assert!(found == truth || (shards > 7 && found < truth), "{holders:?} in {party_of:?}");
        }
    }

    #[test]
    fn a_full_set_is_found_among_rovers_with_several_shards_each() {
        let held = [(1, 2), (1, 3), (3, 0), (3, 3), (4, 1), (5, 0), (5, 2)];
        let holders: Holders =
            held.into_iter().map(|(rover, index)| (RoverId(rover), slot(2, index))).collect();
        let set = holders.set_of(Code::new(2, 2).unwrap(), RoverId(1));
        assert_eq!(set.safety().survives(), 2);
    }

    #[test]
    fn extra_shards_on_a_rover_never_hide_a_full_set() {
        let mut rng = Pcg32::seed_from_u64(4);
        for extras in (1..6).cycle().take(300) {
            let mut holders: Holders =
                (0..5).map(|index| (RoverId(index.into()), slot(3, index))).collect();
            for _ in 0..extras {
                holders
                    .insert(RoverId(rng.random_range(0..ROVERS)), slot(3, rng.random_range(0..5)));
            }
            assert!(holders.safety().survives() >= 2, "{holders:?}");
        }
    }

    #[test]
    fn safety_is_never_overstated_and_what_can_be_read_is_known() {
        let mut rng = Pcg32::seed_from_u64(2);
        for shards in (0..14).cycle().take(700) {
            let one = |_| {
                let slot = slot(rng.random_range(1..=3), rng.random_range(0..4));
                (RoverId(rng.random_range(0..ROVERS)), slot)
            };
            let holders: Holders = (0..shards).map(one).collect();
            let (found, truth) = (holders.safety(), true_safety(&holders));
            assert!(found <= truth && found.is_readable() == truth.is_readable(), "{holders:?}");
        }
    }
}
