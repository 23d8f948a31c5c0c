//! Chooses the shards to read a stripe from.

use std::collections::BTreeSet;

use crate::{Holders, RoverId, Slot};

/// A stripe can't be read until more of its holders are in reach.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Shortfall {
    /// How many more shards are needed.
    pub shards: usize,
    /// The rovers that hold them. Too few, if the catalog knows of no others.
    pub rovers: Vec<RoverId>,
}

/// Picks just enough shards to rebuild a stripe, from rovers early in `best_first`.
///
/// `best_first` lists the rovers in reach, starting with the reader itself.
pub fn choose_sources(
    holders: &Holders,
    best_first: &[RoverId],
) -> Result<Vec<(RoverId, Slot)>, Shortfall> {
    let cuts: BTreeSet<u8> = holders.iter().map(|(_, slot)| slot.data()).collect();
    let rank = |rover| best_first.iter().position(|&other| other == rover);
    let (mut ready, mut short) = (Vec::new(), Vec::new());
    for data in cuts {
        let shards = holders.iter().filter(|(_, slot)| slot.data() == data);
        let mut near: Vec<_> = shards.clone().filter(|&(rover, _)| rank(rover).is_some()).collect();
        near.sort_by_key(|&(rover, _)| rank(rover));
        let mut found = BTreeSet::new();
        near.retain(|&(_, slot)| found.insert(slot));
        if near.len() >= data.into() {
            near.truncate(data.into());
            ready.push(near);
        } else {
            let away = shards.filter(|(_, slot)| !found.contains(slot));
            let rovers = away.map(|(rover, _)| rover).collect();
            short.push(Shortfall { shards: usize::from(data) - near.len(), rovers });
        }
    }
    // A read goes at the pace of its worst source.
    let worst = |sources: &Vec<(RoverId, Slot)>| sources.last().map(|&(rover, _)| rank(rover));
    ready.into_iter().min_by_key(worst).ok_or_else(|| {
        let nearest = short.into_iter().min_by_key(|s| (s.rovers.len() < s.shards, s.shards));
        nearest.unwrap_or(Shortfall { shards: 1, rovers: Vec::new() })
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Code;

    fn five() -> Holders {
        (0..5).map(|index| (RoverId(index.into()), Code::DEFAULT.slot(index))).collect()
    }

    fn rovers(holders: &Holders, best_first: &[u64]) -> Result<Vec<u64>, Shortfall> {
        let best_first: Vec<_> = best_first.iter().copied().map(RoverId).collect();
        Ok(choose_sources(holders, &best_first)?.iter().map(|(rover, _)| rover.0).collect())
    }

    #[test]
    fn the_best_links_are_read_and_a_local_whole_beats_them() {
        let mut holders = five();
        assert_eq!(rovers(&holders, &[9, 4, 0, 3, 1]), Ok(vec![4, 0, 3]));
        holders.insert(RoverId(9), Slot::WHOLE);
        assert_eq!(rovers(&holders, &[9, 4, 0, 3, 1]), Ok(vec![9]));
    }

    #[test]
    fn a_shortfall_names_only_rovers_that_would_help() {
        let mut holders = five();
        holders.insert(RoverId(7), Code::DEFAULT.slot(0));
        let needed = Shortfall { shards: 1, rovers: [1, 2, 4].map(RoverId).to_vec() };
        assert_eq!(rovers(&holders, &[0, 3]), Err(needed));
    }
}
