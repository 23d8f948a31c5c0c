//! Who counts as in reach.

use caravan_core::Note;
use caravan_sim::fleet::{Fleet, RoverSetup};

use crate::desk::*;

pub fn in_reach(fleet: &Fleet<Desk>, rover: usize) -> usize {
    fleet.rover(rover).unwrap().peers(fleet.now()).iter().filter(|peer| peer.in_reach).count()
}

#[test]
fn known_peers_stay_up_when_broadcasts_are_lost() {
    for lost_in_five in [2, 5] {
        let mut fleet = fleet(4);
        fleet.world.broadcasts_lost = lost_in_five;
        fleet.wait(120);
        assert_eq!(fleet.count(|note| matches!(note, Note::Lost(_))), 0);
        assert_eq!(in_reach(&fleet, 0), 3);
    }
}

#[test]
fn a_peer_that_is_heard_one_way_only_gets_no_shards() {
    let mut fleet =
        fleet_on(Desk { cut: [(0, 1)].into(), ..Desk::default() }, (0..4).map(setup), 1);
    let stripes = fleet.put(0, put("a", MIB));
    fleet.wait(10);
    assert_eq!(fleet.rovers_holding(&stripes), [0, 2, 3].into());
    assert_eq!(fleet.count(|note| matches!(note, Note::Finished(_, Err(_)))), 0);
}

#[test]
fn one_address_is_enough_to_find_the_whole_fleet() {
    let mut fleet = fleet_of(12, |index| RoverSetup { seeds: vec![0], ..setup(index) });
    fleet.stop(0);
    fleet.wait(20);
    assert!((1..12).all(|rover| in_reach(&fleet, rover) == 10));
}

#[test]
fn a_restarted_rover_is_back_within_two_beats() {
    let mut fleet = fleet(3);
    fleet.stop(1);
    fleet.start(1);
    fleet.wait(2);
    let stripes = fleet.put(0, put("a", MIB));
    fleet.wait(3);
    assert_eq!(fleet.rovers_holding(&stripes).len(), 3);
}

#[test]
fn peers_beyond_one_hop_are_used_when_the_network_routes_to_them() {
    for (routed, holders) in [(false, 2), (true, 5)] {
        let mut fleet = fleet_on(Desk { routed, ..Desk::in_a_row(5, 90.0) }, (0..5).map(setup), 1);
        fleet.wait(15);
        let stripes = fleet.put(0, put("a", 3 * MIB));
        fleet.wait(10);
        assert_eq!(fleet.rovers_holding(&stripes).len(), holders);
    }
}

#[test]
fn a_rover_calls_those_that_have_gone_about_once_a_second_in_all() {
    let mut fleet = fleet(24);
    fleet.wait(10);
    (1..24).for_each(|rover| fleet.stop(rover));
    fleet.wait(10);
    let before = fleet.traffic.beats;
    fleet.wait(100);
    let calls = fleet.traffic.beats - before - 100;
    assert!((50..150).contains(&calls), "{calls} calls");
}
