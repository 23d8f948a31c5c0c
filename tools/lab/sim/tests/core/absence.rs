//! Fleets that are spread out, split or switched off, and cards that vanish or go back in time.

use std::collections::BTreeSet;
use std::time::Duration;

use caravan_core::{Code, Settings, StripeId};
use caravan_sim::fleet::{Fleet, RoverSetup, SimPut};

use crate::desk::*;

const GRACE: u64 = 60;

fn impatient_fleet(rovers: usize) -> Fleet<Desk> {
    let settings = Settings { grace: Duration::from_secs(GRACE), ..Settings::default() };
    fleet_of(rovers, |rover| RoverSetup { settings, ..setup(rover) })
}

fn keep_links(fleet: &mut Fleet<Desk>, keep: impl Fn(usize, usize) -> bool) {
    let pairs = fleet.rovers().flat_map(|one| fleet.rovers().map(move |other| (one, other)));
    fleet.world.cut = BTreeSet::from_iter(pairs.filter(|&(one, other)| !keep(one, other)));
}

fn assert_quiet(fleet: &mut Fleet<Desk>) {
    let before = fleet.traffic;
    fleet.wait(2 * GRACE);
    assert_eq!((fleet.traffic.shards, fleet.traffic.catalog), (before.shards, before.catalog));
}

fn claimed_holders(fleet: &Fleet<Desk>, observer: usize, stripe: StripeId) -> usize {
    fleet.catalog(observer).stripe(stripe).unwrap().unwrap().groups.len()
}

#[test]
fn the_hub_of_a_star_repairs_whether_or_not_it_holds_a_shard() {
    for hub in [0, 6] {
        let mut fleet = impatient_fleet(7);
        let stripes = fleet.plant_files(&[0, 1, 2, 3, 4], 12);
        fleet.wait(5);
        keep_links(&mut fleet, |one, other| one == hub || other == hub);
        fleet.stop(4);
        fleet.wait(3 * GRACE);
        assert!(fleet.has_code(&stripes, "3+2"), "r{hub}");
        assert_quiet(&mut fleet);
    }
}

#[test]
fn a_file_that_is_put_on_the_tip_of_a_star_is_spread_by_the_hub() {
    let mut fleet = impatient_fleet(5);
    keep_links(&mut fleet, |one, other| one == 0 || other == 0);
    fleet.wait(2 * GRACE);
    let stripes = fleet.put(3, put("a", 3 * MIB));
    fleet.wait(2 * GRACE);
    assert!(fleet.survives(&stripes) >= Some(2), "{:?}", fleet.holders(stripes[0]));
    assert_quiet(&mut fleet);
}

#[test]
fn a_chain_goes_quiet() {
    let mut fleet = impatient_fleet(7);
    let mut stripes = fleet.plant_files(&[0, 1, 2, 3, 4], 6);
    for rover in fleet.rovers() {
        let code = Code::new(1, 2).unwrap();
        stripes.extend(fleet.put(rover, SimPut { code, ..put(&format!("r{rover}"), 2 * MIB) }));
    }
    fleet.wait(40);
    keep_links(&mut fleet, |one, other| one.abs_diff(other) == 1);
    fleet.wait(4 * GRACE);
    assert_quiet(&mut fleet);
    assert!(fleet.survives(&stripes) >= Some(2));
}

#[test]
fn switching_a_fleet_on_one_rover_at_a_time_moves_nothing() {
    let mut fleet = impatient_fleet(6);
    fleet.plant_files(&[0, 1, 2, 3, 4], 6);
    fleet.wait(5);
    fleet.rovers().for_each(|rover| fleet.shut_down(rover));
    fleet.wait(12 * 3600);
    let before = (fleet.traffic.shards, fleet.used());
    for rover in [5, 0, 1, 2, 3, 4] {
        fleet.start(rover);
        fleet.wait(GRACE / 6);
    }
    fleet.wait(2 * GRACE);
    assert_eq!((fleet.traffic.shards, fleet.used()), before);
}

#[test]
fn two_groups_that_were_long_apart_return_to_their_earlier_bytes() {
    let mut fleet = impatient_fleet(6);
    let stripes =
        [fleet.plant_files(&[0, 1, 2, 3, 4], 6), fleet.plant_files(&[5, 4, 3, 2, 1], 6)].concat();
    fleet.wait(5);
    let before = fleet.used();
    keep_links(&mut fleet, |one, other| (one < 3) == (other < 3));
    fleet.wait(3 * GRACE);
    assert!(fleet.used() > before);

    fleet.world.cut.clear();
    fleet.wait(2 * GRACE);
    assert_eq!(fleet.used(), before);
    assert!(fleet.has_code(&stripes, "3+2"));
    assert_quiet(&mut fleet);
}

#[test]
fn a_restored_card_stops_counting_for_what_it_has_lost() {
    let mut fleet = impatient_fleet(5);
    fleet.stop(1);
    let image = fleet.card(1).clone();
    for _ in 0..5 {
        fleet.start(1);
        fleet.wait(5);
        fleet.stop(1);
    }
    fleet.start(1);
    let stripes = fleet.plant_files(&[0, 1, 2, 3, 4], 3);
    fleet.wait(5);
    fleet.stop(1);
    fleet.restore_card(1, image);
    fleet.start(1);
    fleet.wait(6);
    assert!(stripes.iter().all(|&stripe| claimed_holders(&fleet, 0, stripe) == 4));

    fleet.wait(GRACE);
    assert!(fleet.has_code(&stripes, "3+2"));
    for file in fleet.catalog(0).files(b"", None, 10).unwrap() {
        fleet.delete(0, &file.version.name);
    }
    fleet.wait(10);
    assert_eq!(fleet.used(), 0);
    assert_quiet(&mut fleet);
}

#[test]
fn the_shards_of_a_vanished_card_are_rebuilt_without_waiting_for_the_grace_period() {
    let mut fleet = fleet(6);
    fleet.plant_files(&[0, 1, 2, 3, 4], 3);
    fleet.wait(5);
    fleet.unplug_card(2);
    fleet.wait(30);
    assert_eq!(fleet.catalog(0).forgotten().unwrap(), [fleet.id(2)].into());
    assert_eq!(fleet.card(5).used(), 3 * MIB);
}

#[test]
fn a_rover_that_was_lost_is_still_lost_after_a_restart() {
    let mut fleet = impatient_fleet(5);
    fleet.plant_files(&[0, 1, 2, 3, 4], 1);
    fleet.wait(5);
    fleet.stop(4);
    fleet.wait(2 * GRACE);
    fleet.stop(0);
    fleet.start(0);
    let is_lost = |rover| fleet.rover(0).unwrap().is_overdue(fleet.clock(0), fleet.id(rover));
    assert_eq!((is_lost(3), is_lost(4)), (false, true));
}
