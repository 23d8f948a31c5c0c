//! Which code a file gets, and which rovers.

use std::collections::BTreeSet;
use std::time::Duration;

use caravan_core::{Code, ConnectionId, Event, Note, Settings};
use caravan_policy::select::Policy;
use caravan_sim::fleet::{RoverSetup, SimPut};

use crate::desk::*;

#[test]
fn the_code_follows_the_fleet_and_every_rover_reports_the_truth() {
    for (rovers, code, copies) in [
        (1, "1+0", 1.0),
        (2, "1+1", 2.0),
        (3, "1+2", 3.0),
        (4, "2+2", 2.0),
        (5, "3+2", 5.0 / 3.0),
        (9, "3+2", 5.0 / 3.0),
    ] {
        let mut fleet = fleet(rovers);
        let stripes = fleet.put(0, put("a", 12 * MIB));
        fleet.wait(20);

        assert_eq!(fleet.used() as f64, copies * (12 * MIB) as f64, "{rovers} rovers");
        for stripe in stripes {
            let truth = fleet.holders(stripe);
            assert_eq!(truth.code(), code.parse().ok());
            for rover in fleet.rovers() {
                assert_eq!(fleet.catalog(rover).stripe(stripe).unwrap().unwrap().holders, truth);
            }
        }
    }
}

#[test]
fn a_wide_code_is_used_when_there_are_rovers_for_it() {
    for (rovers, expected) in [(8, "6+2"), (6, "4+2")] {
        let mut fleet = fleet(rovers);
        let stripes = fleet.put(0, SimPut { code: Code::new(6, 2).unwrap(), ..put("a", 6 * MIB) });
        fleet.wait(10);
        assert_eq!(fleet.holders(stripes[0]).code(), expected.parse().ok());
    }
}

#[test]
fn a_lone_put_spreads_as_peers_appear_and_the_mirror_is_trimmed() {
    let mut fleet = fleet(1);
    let stripes = fleet.put(0, put("a", 300 * MIB));
    fleet.wait(30);
    fleet.add(setup(1));
    fleet.wait(120);
    assert_eq!(fleet.used(), 600 * MIB);

    (2..5).for_each(|index| _ = fleet.add(setup(index)));
    fleet.wait(180);
    assert!(stripes.iter().all(|&stripe| fleet.holders(stripe).code() == Some(Code::DEFAULT)));
    assert!(fleet.rovers().all(|rover| fleet.card(rover).used() == 100 * MIB));
}

#[test]
fn a_mirror_spreads_the_file_once_its_origin_is_gone() {
    let mut fleet = fleet(2);
    let stripes = fleet.put(0, put("a", MIB));
    fleet.wait(5);
    fleet.stop(0);
    fleet.add(setup(2));
    fleet.wait(20);
    assert_eq!(fleet.rovers_holding(&stripes), BTreeSet::from([0, 1, 2]));
}

/// Both peers are 75 m away at the put, and both drive at 4 m/s: one across, and one straight out.
#[test]
fn the_peer_whose_link_will_break_is_passed_over() {
    let run = |policy, leaver: usize, seed| {
        let mut desk = Desk::default();
        desk.tracks.insert(0, ([0.0, 0.0], [0.0, 0.0]));
        desk.tracks.insert(leaver, ([51.0, 0.0], [4.0, 0.0]));
        desk.tracks.insert(3 - leaver, ([-75.0, -24.0], [0.0, 4.0]));
        let settings = Settings { policy, ..Settings::default() };
        let mut fleet =
            fleet_on(desk, (0..3).map(|index| RoverSetup { settings, ..setup(index) }), seed);
        let stripes = fleet.put(
            0,
            SimPut { code: Code::new(1, 1).unwrap(), chunk: 32 * MIB, ..put("a", 32 * MIB) },
        );
        fleet.wait(14);
        fleet.rovers_holding(&stripes) == BTreeSet::from([0, 3 - leaver])
    };
    let trials = || (0..4).flat_map(|seed| [(1, seed), (2, seed)]);
    assert!(trials().all(|(leaver, seed)| run(Policy::Caravan, leaver, seed)));
    // Without a forecast the two can't be told apart, and the wrong choice does fail.
    assert!(!trials().all(|(leaver, seed)| run(Policy::Storage, leaver, seed)));
}

#[test]
fn a_file_keeps_to_one_set_of_rovers_and_files_spread_over_all() {
    let mut fleet = fleet_of(12, |index| RoverSetup { capacity: 200 * MIB, ..setup(index) });
    for file in 0..6 {
        let stripes = fleet.put(0, put(&format!("f{file}"), 30 * MIB));
        fleet.wait(20);
        assert_eq!(fleet.rovers_holding(&stripes).len(), 5);
    }
    assert!(fleet.rovers().all(|rover| fleet.card(rover).used() > 0));
}

#[test]
fn full_peers_and_flat_batteries_are_avoided() {
    let desk = Desk {
        batteries: (0..7).map(|rover| (rover, if rover == 2 { 0.1 } else { 0.9 })).collect(),
        ..Desk::default()
    };
    let capacity = |index| if index == 5 { MIB / 2 } else { 100 * MIB };
    let mut fleet = fleet_on(
        desk,
        (0..7).map(|index| RoverSetup { capacity: capacity(index), ..setup(index) }),
        1,
    );
    let stripes = fleet.put(0, put("a", 3 * MIB));
    fleet.wait(10);
    assert_eq!(fleet.rovers_holding(&stripes), BTreeSet::from([0, 1, 3, 4, 6]));
}

#[test]
fn a_failed_transfer_goes_to_the_next_peer() {
    let mut fleet = fleet(6);
    let stripes = fleet.put(0, SimPut { chunk: 8 * MIB, ..put("a", 24 * MIB) });
    fleet.wait(3);
    let (first, _) = fleet.rover(0).unwrap().transfers().next().unwrap();
    let victim = caravan_sim::fleet::number(first.to);
    fleet.stop(victim);
    fleet.wait(30);

    assert_eq!(
        fleet.rovers_holding(&stripes),
        fleet.rovers().filter(|&rover| rover != victim).collect()
    );
    assert_eq!(fleet.count(|note| matches!(note, Note::Finished(_, Err(_)))), 1);
    assert_eq!(fleet.used(), 40 * MIB);
}

#[test]
fn after_an_outage_transfers_resume_at_once_and_nothing_is_sent_twice() {
    for away in [0, 3] {
        let mut fleet = fleet(5);
        let stripes = fleet.put(0, SimPut { chunk: 4 * MIB, ..put("a", 60 * MIB) });
        fleet.wait(5);
        fleet.world.away.insert(away);
        fleet.wait(30);
        fleet.world.away.clear();
        let before = fleet.traffic.shards;
        fleet.run(Duration::from_millis(1500));
        assert!(fleet.traffic.shards > before);

        fleet.wait(30);
        assert!(stripes.iter().all(|&stripe| fleet.holders(stripe).code() == Some(Code::DEFAULT)));
        assert_eq!((fleet.traffic.shards, fleet.used()), (80 * MIB, 100 * MIB));
    }
}

#[test]
fn when_a_needed_peer_stays_away_the_rest_take_a_narrower_code() {
    let mut fleet = fleet(5);
    let stripes = fleet.put(0, put("a", 60 * MIB));
    fleet.wait(2);
    fleet.stop(4);
    fleet.wait(120);
    assert!(fleet.has_code(&stripes[stripes.len() - 1..], "2+2"));
    assert_eq!(fleet.used(), 120 * MIB);
}

/// Partitions leave four whole copies, and their holders hear of each other in every order.
#[test]
fn trimming_never_takes_a_stripe_below_its_target() {
    for seed in 0..20 {
        let mut fleet =
            fleet_on(Desk { away: (2..6).collect(), ..Desk::default() }, (0..6).map(setup), seed);
        let stripe = fleet.put(0, SimPut { code: Code::new(1, 2).unwrap(), ..put("a", MIB) })[0];
        fleet.wait(5);
        fleet.world.away.clear();
        let crosses = |&(one, other): &(usize, usize)| one % 2 != other % 2;
        fleet.world.cut =
            (0..6).flat_map(|one| (0..6).map(move |other| (one, other))).filter(crosses).collect();
        fleet.wait(20);
        assert_eq!(fleet.used(), 4 * MIB);

        fleet.world.cut.clear();
        for _ in 0..3000 {
            fleet.run(Duration::from_millis(10));
            assert!(fleet.holders(stripe).safety().survives() >= 2, "seed {seed}");
        }
        assert_eq!(fleet.used(), 3 * MIB, "seed {seed}");
    }
}

#[test]
fn a_shard_is_sent_again_if_its_receiver_dies_before_telling_the_fleet() {
    let mut fleet = fleet(6);
    fleet.world.delay = Duration::from_millis(1500);
    let stripes = fleet.put(0, put("a", MIB));
    fleet.wait(1);
    assert_eq!(fleet.count(|note| matches!(note, Note::Finished(_, Ok(())))), 5);
    let receiver = *fleet.rovers_holding(&stripes).last().unwrap();
    fleet.stop(receiver);
    fleet.world.delay = Duration::ZERO;
    // As after a crash, the sender knows at once. The rovers that live are soon connected again.
    (1..=30).for_each(|line| fleet.handle(0, Event::Disconnected(ConnectionId(line))));
    fleet.wait(15);
    assert!(fleet.has_code(&stripes, "3+2"));
}
