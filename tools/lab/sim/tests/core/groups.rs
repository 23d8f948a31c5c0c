//! Groups, their leaders, and the hybrid code.

use std::collections::BTreeSet;

use caravan_core::{Code, Note, Scheme, StripeId};
use caravan_sim::fleet::{Fleet, RoverSetup, SimPut, number};

use crate::desk::*;

fn leaders(fleet: &Fleet<Desk>) -> Vec<usize> {
    fleet
        .rovers()
        .filter_map(|rover| fleet.rover(rover))
        .map(|rover| number(rover.leader()))
        .collect()
}

fn with_batteries(charges: &[f64]) -> Desk {
    Desk { batteries: charges.iter().copied().enumerate().collect(), ..Desk::default() }
}

/// `groups` fixed groups of `size` rovers each.
fn teams(groups: usize, size: usize) -> Fleet<Desk> {
    fleet_of(groups * size, |it| RoverSetup {
        group: Some(format!("team {}", it / size)),
        ..setup(it)
    })
}

fn groups_survived(fleet: &Fleet<Desk>, stripe: StripeId) -> u8 {
    let group_now = |index| Some((fleet.id(index), fleet.rover(index)?.standing().group));
    let mut presence = caravan_core::Presence::default();
    presence.in_reach = fleet.rovers().filter_map(group_now).collect();
    fleet.catalog(0).assess(stripe.bundle, 1, &presence).unwrap().of_groups.survives()
}

#[test]
fn the_most_battery_leads_and_noise_changes_nothing() {
    for seed in 0..5 {
        let mut fleet = fleet_on(with_batteries(&[0.5, 0.81, 0.8, 0.3]), (0..4).map(setup), seed);
        assert_eq!(leaders(&fleet), [1; 4]);
        fleet.notes.clear();
        for second in 0..120 {
            // Rover 2 is a little ahead half of the time, and the leader's motor stalls now and then.
            fleet.world.batteries.insert(2, if second % 14 < 7 { 0.84 } else { 0.78 });
            fleet.world.batteries.insert(1, if second % 20 < 2 { 0.6 } else { 0.81 });
            fleet.wait(1);
        }
        assert_eq!(fleet.count(|note| matches!(note, Note::Joined { .. })), 0);

        fleet.world.batteries.insert(1, 0.7);
        fleet.wait(15);
        assert_eq!(leaders(&fleet), [2; 4]);
        assert_eq!(fleet.count(|note| matches!(note, Note::Joined { .. })), 4);
    }
}

#[test]
fn two_groups_merge_when_they_meet_and_split_when_they_part() {
    let mut desk = with_batteries(&[0.9, 0.5, 0.5, 0.8, 0.5, 0.5]);
    let track = |rover: usize| match rover {
        0..3 => ([0.0, 4.0 * rover as f64], [0.0, 0.0]),
        _ => ([-150.0, 4.0 * (rover - 3) as f64], [1.0, 0.0]),
    };
    desk.tracks = (0..6).map(|rover| (rover, track(rover))).collect();
    let mut fleet = fleet_on(desk, (0..6).map(setup), 1);
    for (seconds, expected) in [(80, [0, 0, 0, 3, 3, 3]), (60, [0; 6]), (100, [0, 0, 0, 3, 3, 3])] {
        fleet.wait(seconds);
        assert_eq!(leaders(&fleet), expected);
    }
}

#[test]
fn losing_the_leader_mid_put_loses_nothing_and_stalls_nothing() {
    let mut fleet =
        fleet_on(with_batteries(&[0.5, 0.9, 0.6, 0.7, 0.6, 0.8, 0.6]), (0..7).map(setup), 1);
    let stripes = fleet.put(0, put("a", 60 * MIB));
    fleet.wait(3);
    fleet.stop(1);
    // 80 MiB take 21 s on this radio, and the silence takes 7 s to notice.
    fleet.wait(28);
    assert_eq!(leaders(&fleet), [5; 6]);
    assert!(stripes.iter().all(|&stripe| fleet.holders(stripe).code() == Some(Code::DEFAULT)));
}

#[test]
fn leaders_learn_what_followers_measure_and_advise_them() {
    let mut fleet = teams(2, 4);
    let follower = (0..4).find(|&rover| leaders(&fleet)[rover] != rover).unwrap();
    fleet.put(follower, put("a", 30 * MIB));
    fleet.wait(35);
    let [ours, theirs] = [0, 4].map(|rover| fleet.rover(rover).unwrap().standing().group);
    for leader in BTreeSet::from_iter(leaders(&fleet)) {
        let matrix = fleet.rover(leader).unwrap().bandwidth_matrix();
        let &(.., rate) =
            matrix.iter().find(|&&(from, to, _)| (from, to) == (ours, theirs)).unwrap();
        assert!((3e6..5e6).contains(&rate.0), "{rate:?}");
    }

    fleet.notes.clear();
    fleet.put(follower, put("b", MIB));
    fleet.wait(5);
    let advised = |note: &Note| matches!(note, Note::Placed(placed) if placed.candidates.iter().any(|rated| rated.candidate.group_weight < 1.0));
    assert_eq!(fleet.count(advised), 1);
}

#[test]
fn the_hybrid_code_spreads_evenly_and_copies_inside_each_group() {
    for (groups, size, shards, survived) in
        [(5, 4, 15, 2), (3, 3, 9, 1), (2, 3, 6, 0), (5, 1, 5, 2)]
    {
        let mut fleet = teams(groups, size);
        let stripe = fleet.put(0, SimPut { scheme: Scheme::Hybrid, ..put("a", 3 * MIB) })[0];
        fleet.wait(60);

        let holders = fleet.holders(stripe);
        assert_eq!(
            (fleet.used() / MIB, groups_survived(&fleet, stripe)),
            (shards, survived),
            "{groups} of {size}"
        );
        let homes: BTreeSet<_> =
            holders.iter().map(|(rover, slot)| (slot, number(rover) / size)).collect();
        assert_eq!(homes.len(), 5, "each shard stays in one group");
    }
}

#[test]
fn a_shard_too_large_for_the_horizon_gets_no_extra_copies() {
    let mut fleet = teams(5, 3);
    fleet.put(0, SimPut { scheme: Scheme::Hybrid, chunk: 32 * MIB, ..put("a", 96 * MIB) });
    fleet.wait(120);
    assert_eq!(fleet.used(), 160 * MIB);
}

#[test]
fn replicas_go_to_different_groups() {
    let mut fleet = teams(3, 3);
    let stripe = fleet.put(0, SimPut { scheme: Scheme::Replicate, ..put("a", MIB) })[0];
    fleet.wait(10);
    assert_eq!((fleet.used(), groups_survived(&fleet, stripe)), (3 * MIB, 2));
}
