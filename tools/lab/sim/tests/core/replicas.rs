//! Shared files: replicas that follow their readers, catch up on contact, and leave by consent.

use std::collections::BTreeSet;
use std::time::Duration;

use caravan_core::replicas::{self, Change, Limits};
use caravan_core::{Note, Settings};
use caravan_policy::replicas::{Method, Periods};
use caravan_sim::fleet::{Fleet, RoverSetup, number};
use caravan_sim::sharing::{ReplicaScenario, compare};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::desk::{Desk, MIB, Shorthands, fleet_of, name, setup};

const SIZE: u64 = MIB / 4;

/// A fleet with one shared file, `map`.
struct Map {
    fleet: Fleet<Desk>,
    limits: Limits,
}

impl Map {
    /// Puts it through the first of its `replicas`.
    fn on(replicas: &[usize], rovers: usize, method: Method, (min, max): (u8, u8)) -> Self {
        let periods = Periods::new(Duration::from_secs(5), Duration::from_secs(100));
        let settings =
            Settings { replicas: replicas::Settings { method, periods }, ..Settings::default() };
        let mut fleet = fleet_of(rovers, |index| RoverSetup { settings, ..setup(index) });
        for rover in Vec::from_iter(replicas.iter().map(|&index| fleet.id(index))) {
            fleet.edit(replicas[0], |editor| editor.set_replica(&name("map"), rover, true));
        }
        let mut map = Self { fleet, limits: Limits::new(min, max).unwrap() };
        map.write(replicas[0], 1);
        map
    }

    /// Once a second.
    fn write(&mut self, rover: usize, times: usize) {
        for _ in 0..times {
            self.fleet.put_shared(rover, &name("map"), SIZE, self.limits);
            self.fleet.wait(1);
        }
    }

    /// Once a second. Returns the last revision read.
    fn read(&mut self, rover: usize, times: usize) -> Option<u64> {
        let read = |_| {
            let file = self.fleet.get_shared(rover, &name("map"));
            self.fleet.wait(1);
            file.map(|(file, _)| file.version.clock)
        };
        Vec::from_iter((0..times).map(read)).pop()?
    }

    /// The rovers that really hold the version that r0 takes to be current.
    fn holders(&self) -> Vec<usize> {
        let stripes = Vec::from_iter(self.fleet.file(0, "map").unwrap().stripe_ids());
        Vec::from_iter(self.fleet.rovers_holding(&stripes))
    }

    fn replicas(&self, by: usize) -> BTreeSet<usize> {
        self.fleet.catalog(by).replicas(&name("map")).unwrap().into_iter().map(number).collect()
    }

    fn changes(&self, test: impl Fn(&Change) -> bool) -> usize {
        (self.fleet)
            .count(|it| matches!(it, Note::Replicas(replicas::Note::Changed(_, it)) if test(it)))
    }

    fn split(&mut self, side: &[usize]) {
        let rest = self.fleet.rovers().filter(|rover| !side.contains(rover));
        let pairs = rest.flat_map(|one| side.iter().flat_map(move |&it| [(one, it), (it, one)]));
        self.fleet.world.cut = pairs.collect();
        self.fleet.wait(10);
    }
}

#[test]
fn a_new_file_gets_its_fewest_replicas_and_rewrites_go_to_just_those() {
    let mut map = Map::on(&[0], 7, Method::Static, (3, 8));
    let first = map.holders();
    assert_eq!((first.len(), map.replicas(6)), (3, first.iter().copied().collect()));
    let (other, before) =
        ((0..7).find(|it| !first.contains(it)).unwrap(), map.fleet.traffic.shards);
    map.write(0, 2);
    map.write(other, 2);
    map.read(other, 30);
    assert_eq!(map.fleet.traffic.shards - before, (2 * 2 + 2 * 3 + 30) * SIZE);
    assert_eq!((map.holders(), map.fleet.used()), (first, 3 * SIZE));
}

#[test]
fn a_reader_gains_a_replica_and_loses_it_when_writes_take_over() {
    for method in [Method::Caravan, Method::Fsrm, Method::FixedPeriod] {
        let mut map = Map::on(&[0, 1], 5, method, (2, 8));
        (2..5).for_each(|rover| _ = map.read(rover, 25));
        assert_eq!(map.holders(), [0, 1, 2, 3, 4], "{method}");
        let before = map.fleet.traffic.shards;
        map.read(4, 5);
        assert_eq!(map.fleet.traffic.shards, before, "{method} reads its own replica");
        map.write(0, 150);
        let left = map.holders();
        // With a fixed period, replicas that ask together may refuse each other for ever.
        let most = if method == Method::FixedPeriod { 4 } else { method.consents(2) };
        assert!(left.contains(&0) && (method.consents(2)..=most).contains(&left.len()), "{left:?}");
    }
}

#[test]
fn at_its_limits_a_replica_moves_to_the_rover_that_uses_it() {
    for method in [Method::Caravan, Method::Fsrm] {
        let mut map = Map::on(&[0, 1], 4, method, (2, 2));
        for _ in 0..20 {
            map.read(0, 1);
            map.read(3, 3);
            assert!(map.replicas(0).len() == 2 && map.holders().len() >= 2);
        }
        assert!(map.holders().contains(&3) && map.holders().len() == 2, "{method}");
    }
    // A writer that never reads saves a copy on every write by being one of the fewest.
    let mut map = Map::on(&[0, 1], 4, Method::Caravan, (2, 8));
    map.write(2, 40);
    assert!(map.holders().contains(&2) && map.holders().len() == 2);
    assert_eq!(map.changes(|_| true), 1);
}

#[test]
fn replicas_that_all_ask_at_once_never_leave_fewer_than_min() {
    for method in [Method::Caravan, Method::Fsrm] {
        let mut map = Map::on(&[0, 1, 2, 3, 4, 5], 7, method, (2, 8));
        for _ in 0..8 {
            // A leap of its clock ends a rover's period at once, so they all end together.
            for _ in 0..5 {
                map.fleet.put_shared(6, &name("map"), 1000, map.limits);
                map.fleet.run(Duration::from_millis(100));
            }
            (0..6).for_each(|rover| map.fleet.jump_clock(rover, Duration::from_secs(1)));
            map.fleet.wait(1);
            let left = 6 - map.changes(|it| matches!(it, Change::Drop(_)));
            assert!(left >= method.consents(2), "{method}");
        }
        map.write(6, 30);
        assert!(method != Method::Caravan || map.replicas(6).len() == 2);
    }
}

#[test]
fn neither_side_of_a_partition_counts_on_the_other() {
    let mut map = Map::on(&[0, 1, 2, 3, 4], 7, Method::Caravan, (2, 8));
    map.split(&[3, 4, 6]);
    for _ in 0..8 {
        map.write(5, 1);
        map.write(6, 1);
    }
    assert_eq!(
        map.changes(|it| matches!(it, Change::Drop(_))),
        1,
        "three can spare one; two can't"
    );
    map.split(&[]);
    assert_eq!(map.replicas(0), map.replicas(6));
    let file = map.fleet.file(0, "map").unwrap();
    assert_eq!((file.conflicts, map.holders().len()), (1, 4));
}

#[test]
fn replicas_added_on_both_sides_are_cut_back_to_max() {
    let mut map = Map::on(&[0, 1], 6, Method::Caravan, (2, 4));
    map.split(&[0, 2, 3]);
    (2..6).for_each(|rover| _ = map.read(rover, 6));
    assert_eq!(map.holders().len(), 6);
    map.split(&[]);
    map.fleet.wait(15);
    assert_eq!((map.holders().len(), map.replicas(0).len()), (4, 4));
}

#[test]
fn a_replica_that_is_away_keeps_its_version_until_it_can_get_the_newest() {
    let mut map = Map::on(&[0, 1, 2], 4, Method::Caravan, (2, 8));
    map.split(&[2]);
    for _ in 0..20 {
        map.write(0, 1);
        map.read(1, 1);
    }
    // It meets a rover that has the news, and not the file.
    map.split(&[2, 3]);
    assert_eq!(map.fleet.file(2, "map").unwrap().version.clock, 21);
    assert_eq!((map.read(2, 1), map.read(3, 1)), (Some(1), Some(1)));

    let before = map.fleet.traffic.shards;
    map.split(&[]);
    assert_eq!((map.fleet.traffic.shards - before, map.read(2, 1)), (SIZE, Some(21)));
    assert_eq!((map.holders(), map.fleet.used()), (vec![0, 1, 2], 3 * SIZE));
}

#[test]
fn a_lost_or_full_replica_is_replaced() {
    let mut map = Map::on(&[0, 1, 2], 5, Method::Static, (3, 8));
    map.fleet.stop(1);
    map.fleet.forget(0, 1);
    map.fleet.set_capacity(2, SIZE + 1);
    map.fleet.wait(10);
    map.write(0, 2);
    map.fleet.wait(10);
    assert_eq!(map.holders(), [0, 3, 4]);
    assert_eq!((map.replicas(0), map.fleet.card(2).used()), ([0, 1, 3, 4].into(), 0));
}

#[test]
fn unused_replicas_go_even_after_a_restart_and_then_the_fleet_is_silent() {
    for method in [Method::Caravan, Method::Fsrm] {
        let mut map = Map::on(&[0, 1, 2, 3, 4], 5, method, (2, 8));
        (0..5).for_each(|rover| map.fleet.stop(rover));
        (0..5).for_each(|rover| map.fleet.start(rover));
        map.fleet.wait(if method == Method::Caravan { 800 } else { 1200 });
        assert_eq!(map.holders().len(), method.consents(2), "{method}");

        let state = |fleet: &Fleet<Desk>| {
            (fleet.traffic.shards, fleet.traffic.catalog, fleet.catalog(0).heads().unwrap())
        };
        let (before, said) = (state(&map.fleet), map.fleet.traffic.coordination);
        let mut bare = fleet_of(5, setup);
        bare.wait(60);
        let bare_said = bare.traffic.coordination;
        bare.wait(420);
        map.fleet.wait(420);
        assert_eq!(state(&map.fleet), before);
        assert_eq!(map.fleet.traffic.coordination - said, bare.traffic.coordination - bare_said);
    }
}

#[test]
fn memory_stops_growing_with_the_number_of_shared_files() {
    let mut fleet = fleet_of(1, setup);
    let mut share = |files: std::ops::Range<u32>| {
        for file in files {
            fleet.put_shared(0, &name(&format!("{file:05}")), 10, Limits::new(1, 8).unwrap());
            fleet.run(Duration::from_millis(10));
        }
        fleet.wait(1);
        postcard::to_stdvec(fleet.rover(0).unwrap()).unwrap().len()
    };
    let sizes = [share(0..10), share(10..1100), share(1100..3000)];
    assert!(sizes[0] * 10 < sizes[1] && sizes[2] < sizes[1] * 21 / 20, "{sizes:?}");
}

#[test]
fn under_steady_random_load_replicas_stop_moving() {
    let (mut map, mut rng) =
        (Map::on(&[0, 1], 6, Method::Caravan, (2, 3)), Pcg64Mcg::seed_from_u64(1));
    // Four rovers read alike, and compete for three places.
    let mut play = |map: &mut Map| {
        for _ in 0..1500 {
            match rng.random_range(0..18) {
                0 => _ = map.fleet.put_shared(0, &name("map"), SIZE, map.limits),
                1 => _ = map.fleet.get_shared(1, &name("map")),
                turn => _ = map.fleet.get_shared(2 + turn % 4, &name("map")),
            }
            map.fleet.run(Duration::from_millis(200));
        }
        map.changes(|_| true)
    };
    let early = play(&mut map);
    assert_eq!(play(&mut map), early);
    assert!(map.holders().len() == 3 && map.holders()[0] >= 2, "{:?}", map.holders());
}

#[test]
fn in_the_papers_experiment_ours_is_near_hindsight_and_below_the_rest() {
    let mut scenario = ReplicaScenario::default();
    scenario.set("phases", "2").unwrap();
    scenario.set("methods", "caravan,fsrm,static,hindsight").unwrap();
    let outcomes = compare(&scenario, 1, || ());
    let over = |other: usize| outcomes[0].ratio_to(&outcomes[other]).unwrap().mean;
    assert!(over(1) < 1.0 && over(2) < 1.0 && (1.0..=1.15).contains(&over(3)), "{outcomes:?}");
    assert!(outcomes.iter().all(|outcome| outcome.runs[0].failed_reads == 0));
}
