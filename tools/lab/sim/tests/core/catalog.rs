//! What every rover comes to know.

use caravan_sim::fleet::Fleet;

use crate::desk::*;

#[test]
fn a_delete_frees_every_card_and_stays_deleted_after_a_month_away() {
    let mut fleet = fleet(5);
    fleet.put(0, put("a", 6 * MIB));
    fleet.wait(10);
    fleet.stop(0);
    fleet.delete(3, &name("a"));
    fleet.wait(5);
    assert_eq!(fleet.used(), 2 * MIB);

    (1..5).for_each(|rover| fleet.stop(rover));
    fleet.wait(30 * 24 * 3600);
    [0, 3].into_iter().for_each(|rover| fleet.start(rover));
    fleet.wait(10);
    assert_eq!((fleet.file(0, "a"), fleet.file(3, "a"), fleet.used()), (None, None, 0));
}

#[test]
fn an_old_version_is_kept_until_the_new_one_is_as_safe() {
    let mut fleet = fleet(5);
    let old = fleet.put(1, put("map", 3 * MIB));
    fleet.wait(10);
    fleet.world.away.insert(0);
    fleet.wait(10);
    fleet.put(0, put("map", 6 * MIB));
    fleet.wait(10);
    assert_eq!(fleet.rovers_holding(&old).len(), 5);

    fleet.world.away.clear();
    fleet.wait(20);
    assert_eq!(fleet.used(), 10 * MIB);
    let versions = |rover| fleet.file(rover, "map").map(|file| (file.version.size, file.conflicts));
    assert!(fleet.rovers().all(|rover| versions(rover) == Some((6 * MIB, 0))));
}

#[test]
fn writes_on_both_sides_of_a_partition_are_kept_and_one_wins_everywhere() {
    let mut fleet = fleet_on(Desk { away: [0].into(), ..Desk::default() }, (0..3).map(setup), 1);
    fleet.put(0, put("map", MIB));
    fleet.put(1, put("map", 2 * MIB));
    fleet.wait(10);
    fleet.world.away.clear();
    fleet.wait(20);

    let winner = fleet.file(0, "map").unwrap();
    assert_eq!((winner.conflicts, fleet.used()), (1, 9 * MIB));
    assert!(fleet.rovers().all(|rover| fleet.file(rover, "map").as_ref() == Some(&winner)));
}

#[test]
fn a_delete_spares_a_version_that_its_author_never_saw() {
    let mut fleet = fleet(3);
    fleet.put(0, put("map", MIB));
    fleet.wait(10);
    fleet.world.away.insert(0);
    fleet.put(0, put("map", 2 * MIB));
    fleet.delete(1, &name("map"));
    fleet.wait(10);
    fleet.world.away.clear();
    fleet.wait(20);
    assert!(fleet.rovers().all(|rover| fleet.file(rover, "map").unwrap().version.size == 2 * MIB));
}

#[test]
fn news_travels_along_a_chain_of_rovers() {
    let desk = Desk { away: (8..24).collect(), ..Desk::in_a_row(8, 90.0) };
    let mut fleet = fleet_on(desk, (0..8).map(setup), 1);
    fleet.put(0, put("a", 10));
    fleet.wait(40);
    assert!(fleet.file(7, "a").is_some());
}

#[test]
fn catching_up_costs_the_difference_and_not_the_catalog() {
    let cost_after = |files: u64| {
        let mut fleet = fleet(2);
        let add = |fleet: &mut Fleet<Desk>, range: std::ops::Range<u64>| {
            range.for_each(|file| _ = fleet.put(0, put(&format!("{file:05}"), 1)));
            fleet.wait(60);
        };
        add(&mut fleet, 0..files);
        fleet.world.away.insert(1);
        add(&mut fleet, files..files + 10);
        let before = fleet.traffic.catalog;
        fleet.world.away.clear();
        fleet.wait(20);
        assert!(fleet.file(1, &format!("{:05}", files + 9)).is_some());
        fleet.traffic.catalog - before
    };
    let (small, large) = (cost_after(10), cost_after(1500));
    assert!(large < small + small / 5, "{small} bytes, then {large}");
}

#[test]
fn a_fleet_at_rest_sends_only_heartbeats() {
    let mut fleet = fleet(5);
    fleet.put(0, put("a", 9 * MIB));
    fleet.wait(60);
    let before = fleet.traffic;
    fleet.wait(100);
    assert_eq!((fleet.traffic.catalog, fleet.traffic.shards), (before.catalog, before.shards));
    assert!(fleet.traffic.control() - before.control() < 5 * 100 * 160);
}

#[test]
fn a_busy_fleet_pulls_in_batches_and_still_agrees() {
    let mut fleet = fleet_on(Desk::in_a_row(24, 30.0), (0..24).map(setup), 1);
    for file in 0..60 {
        fleet.put(file * 7 % 24, put(&format!("{file}"), 1000));
        fleet.wait(1);
    }
    fleet.wait(40);
    let knows_all = |rover| (0..60).all(|file| fleet.file(rover, &format!("{file}")).is_some());
    assert!(fleet.rovers().all(knows_all));
    let each = fleet.traffic.catalog / (24 * 60);
    assert!(each < 1600, "{each} bytes for each rover and file");
}

#[test]
fn a_shrunken_fleet_keeps_one_old_version_at_most() {
    let mut fleet = fleet(3);
    fleet.put(0, put("map", MIB));
    fleet.wait(10);
    fleet.stop(2);
    fleet.wait(60);
    for _ in 0..4 {
        fleet.put(0, put("map", MIB));
        fleet.wait(10);
    }
    assert_eq!(fleet.card(0).used(), 2 * MIB);
    fleet.forget(0, 2);
    fleet.wait(10);
    assert_eq!(fleet.card(0).used(), MIB);
}
