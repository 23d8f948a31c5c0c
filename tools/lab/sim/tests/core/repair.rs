//! Away, lost, and running out of battery.

use caravan_core::{Code, Note, ShardId};
use caravan_sim::fleet::Fleet;

use crate::desk::*;

/// The shards that have been made since the notes were last cleared.
fn shards_made(fleet: &Fleet<Desk>) -> usize {
    fleet.count(|note| matches!(note, Note::Finished(_, Ok(()))))
}

#[test]
fn one_holder_is_waited_for_then_replaced_once_and_trimmed_when_it_returns() {
    let mut fleet = fleet(7);
    let stripes = fleet.put(0, put("a", 30 * MIB));
    fleet.wait(30);
    let away = fleet.rovers_holding(&stripes).pop_last().unwrap();
    fleet.stop(away);
    fleet.notes.clear();
    fleet.wait(14 * 60);
    assert_eq!(shards_made(&fleet), 0);

    let before = fleet.traffic.shards;
    fleet.wait(2 * 60);
    assert!(fleet.has_code(&stripes, "3+2"));
    // Each stripe costs two shards read and one sent.
    assert_eq!(
        (shards_made(&fleet), fleet.traffic.shards - before, fleet.used()),
        (10, 30 * MIB, 60 * MIB)
    );

    fleet.start(away);
    fleet.wait(30);
    assert_eq!(fleet.used(), 50 * MIB);
}

#[test]
fn a_stripe_that_the_next_loss_would_destroy_is_not_kept_waiting() {
    let mut fleet = fleet(7);
    let stripes = fleet.put(0, put("a", 3 * MIB));
    fleet.wait(10);
    fleet.rovers_holding(&stripes).into_iter().take(2).for_each(|rover| fleet.stop(rover));
    fleet.wait(100);
    assert!(fleet.has_code(&stripes, "3+2"));
}

#[test]
fn the_most_endangered_stripes_go_first() {
    let mut fleet = fleet(3);
    let copies = |copies: u8| caravan_sim::fleet::SimPut {
        code: Code::new(1, copies - 1).unwrap(),
        ..put(&format!("{copies}"), 8 * MIB)
    };
    let sturdy = fleet.put(0, copies(3));
    fleet.wait(20);
    let frail = fleet.put(0, copies(2));
    fleet.wait(20);
    let lost = fleet.rovers_holding(&frail).pop_last().unwrap();
    fleet.stop(lost);
    fleet.add(setup(3));
    fleet.wait(10);
    fleet.notes.clear();
    fleet.forget(0, lost);
    fleet.wait(30);

    let by_origin = fleet.notes.iter().filter_map(|(_, rover, note)| match note {
        Note::Placed(placement) if *rover == 0 => Some(placement.stripe),
        _ => None,
    });
    assert_eq!(Vec::from_iter(by_origin), [frail, sturdy].concat());
}

#[test]
fn seven_rovers_lose_two_three_times_and_the_last_has_everything() {
    let mut fleet = fleet(7);
    let stripes: Vec<_> =
        (0..7).flat_map(|rover| fleet.put(rover, put(&format!("{rover}"), 6 * MIB))).collect();
    fleet.wait(40);
    for (first, code) in [(0, "3+2"), (2, "1+2"), (4, "1+0")] {
        [first, first + 1].into_iter().for_each(|rover| fleet.stop(rover));
        fleet.wait(10);
        [first, first + 1].into_iter().for_each(|rover| fleet.forget(6, rover));
        fleet.wait(90);
        assert!(fleet.has_code(&stripes, code), "{code}");
    }
    assert_eq!(fleet.card(6).used(), 42 * MIB);
}

#[test]
fn a_rover_that_was_forgotten_by_mistake_counts_again() {
    let mut fleet = fleet(3);
    fleet.forget(0, 2);
    assert_eq!(fleet.catalog(0).forgotten().unwrap(), [fleet.id(2)].into());
    fleet.wait(2);
    assert!(fleet.rovers().all(|rover| fleet.catalog(rover).forgotten().unwrap().is_empty()));
}

#[test]
fn a_damaged_shard_is_replaced_but_the_last_copy_is_kept() {
    for (rovers, used) in [(5, 5 * MIB), (1, 3 * MIB)] {
        let mut fleet = fleet(rovers);
        let stripe = fleet.put(0, put("a", 3 * MIB))[0];
        fleet.wait(10);
        let shard = ShardId { stripe, slot: fleet.card(0).slots(stripe).next().unwrap() };
        fleet.corrupt(0, shard);
        fleet.scrub(0);
        fleet.wait(30);
        assert_eq!((fleet.used(), fleet.card(0).is_sound(shard)), (used, rovers > 1));
    }
}

#[test]
fn a_rover_on_its_last_charge_first_hands_over_what_only_it_has() {
    let mut fleet = fleet_on(
        Desk { away: [0].into(), batteries: [(0, 0.05)].into(), ..Desk::default() },
        (0..6).map(setup),
        1,
    );
    let stripes = fleet.put(0, put("a", 60 * MIB));
    fleet.wait(10);
    fleet.world.away.clear();
    fleet.wait(120);

    let sent = fleet.notes.iter().filter_map(|(_, rover, note)| match note {
        Note::Finished(transfer, Ok(())) if *rover == 0 && transfer.address.is_some() => {
            Some(transfer.len)
        }
        _ => None,
    });
    assert_eq!(sent.sum::<u64>(), 60 * MIB);
    fleet.stop(0);
    assert!(fleet.has_code(&stripes, "3+2"));
}

#[test]
fn a_mostly_deleted_pack_shrinks_and_a_delete_made_meanwhile_still_holds() {
    let mut fleet = fleet(6);
    let names: Vec<_> = (0..10).map(|file| name(&format!("{file}"))).collect();
    let pack = fleet.put_pack(0, &names, 300 << 10);
    fleet.wait(10);
    let holders = fleet.rovers_holding(&[pack]);
    let outsider = fleet.rovers().find(|rover| !holders.contains(rover)).unwrap();
    fleet.world.away.insert(outsider);
    fleet.wait(10);
    fleet.delete(outsider, &names[9]);
    names[..7].iter().for_each(|name| fleet.delete(0, name));
    fleet.wait(30);
    assert_eq!(fleet.used(), 1500 << 10);

    fleet.world.away.clear();
    fleet.wait(10);
    for rover in fleet.rovers() {
        let files = fleet.catalog(rover).files(b"", None, 10).unwrap();
        let places: Vec<_> = files
            .iter()
            .map(|file| (file.version.name.clone(), file.version.offset >> 10))
            .collect();
        assert_eq!(places, [(names[7].clone(), 0), (names[8].clone(), 300)]);
    }
}
