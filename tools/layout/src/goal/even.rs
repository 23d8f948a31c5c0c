//! Moves shards from the fullest cards to the emptiest, until each is about as full as the rest.

use std::collections::BTreeMap;

use caravan_core::RoverId;

use super::MoveBuilder;
use super::builder::{gathered, may_move};
use crate::snapshot::footprint;

pub fn add_moves(builder: &mut MoveBuilder<'_>) {
    let fleet = builder.fleet;
    let mut used = fleet.used();
    // Gathered copies can't move, so they would only inflate the others' shares.
    for stripe in fleet.stripes.values() {
        for (rover, slot) in gathered(stripe).iter() {
            used.entry(rover).and_modify(|used| *used -= slot.len(stripe.len));
        }
    }
    let open = || fleet.present.values().filter(|it| fleet.is_open(it.rover));
    let used = |rover| used.get(&rover).map_or(0.0, |&bytes| bytes as f64);
    let all_used: f64 = open().map(|it| used(it.rover)).sum();
    let fill = all_used / (all_used + open().map(|it| it.room as f64).sum::<f64>());
    // How far each rover is above its share.
    let mut excess: BTreeMap<RoverId, f64> = open()
        .map(|it| (it.rover, used(it.rover) - fill * (used(it.rover) + it.room as f64)))
        .collect();

    for stripe in fleet.stripes.values().filter(|stripe| may_move(stripe)) {
        let (mut to, fixed) = (stripe.holders.clone(), gathered(stripe));
        let mut shards =
            Vec::from_iter(stripe.holders.iter().filter(|(rover, _)| excess.contains_key(rover)));
        shards.sort_by(|one, other| excess[&other.0].total_cmp(&excess[&one.0]));
        for (from, slot) in shards.into_iter().filter(|&(rover, slot)| !fixed.has(rover, slot)) {
            let bytes = footprint(stripe, slot) as f64;
            let mut rest = to.clone();
            rest.remove(from, slot);
            // Each move must bring both rovers nearer to their share, so none is ever undone.
            let gains =
                |rover: &RoverId| excess[&from] > bytes / 2.0 && excess[rover] < -bytes / 2.0;
            let is_free = |rover: &RoverId| {
                to.iter().chain(stripe.holders.iter()).all(|(holder, _)| holder != *rover)
            };
            let takers = excess.keys().copied().filter(gains).filter(is_free);
            let Some(taker) = builder.best_taker(stripe, &rest, slot, takers) else { continue };
            rest.insert(taker, slot);
            to = rest;
            excess.extend([(from, excess[&from] - bytes), (taker, excess[&taker] + bytes)]);
        }
        if to != stripe.holders {
            builder.insert(stripe, to, true);
        }
    }
}
