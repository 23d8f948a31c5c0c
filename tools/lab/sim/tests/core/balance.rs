//! Balancing: the leader's loop on production cores, and a small fleet under load.

use std::time::Duration;

use caravan_core::balance::{self, Served, Step};
use caravan_core::{Code, Event, Note, Pin, Purpose, Safety, Settings, ShardId, StripeId};
use caravan_policy::balance::{RequestTotals, Strategy, imbalance};
use caravan_policy::units::BytesPerSec;
use caravan_sim::fleet::{Fleet, RoverSetup, number};
use caravan_sim::load::{self, AccessPattern, BalancePolicy, LoadScenario};

use crate::desk::{Desk, MIB, Shorthands, fleet_of, fleet_on, name, put, setup};

const PERIOD: Duration = Duration::from_secs(5);
/// What each shard serves a second: enough to be read twice over within a period.
const HEAT: u64 = MIB / 2;

fn rover(index: usize) -> RoverSetup {
    let balance = balance::Settings { period: PERIOD, ..Default::default() };
    RoverSetup { settings: Settings { balance, ..Settings::default() }, ..setup(index) }
}

fn rover_with(index: usize, change: impl FnOnce(&mut balance::Settings)) -> RoverSetup {
    let mut setup = rover(index);
    change(&mut setup.settings.balance);
    setup
}

/// A fleet whose first five rovers hold a shard of 1 MiB of each of so many stripes.
fn lopsided(
    rovers: impl IntoIterator<Item = RoverSetup>,
    files: usize,
) -> (Fleet<Desk>, Vec<StripeId>) {
    let mut fleet = fleet_on(Desk::default(), rovers, 1);
    let plant =
        |file| fleet.plant(&[0, 1, 2, 3, 4], name(&format!("{file}")), 3 * MIB, Code::DEFAULT);
    let stripes = (0..files).map(plant).collect();
    fleet.wait(3);
    (fleet, stripes)
}

/// Has every holder serve each of its shards for `seconds`, and checks that none gets less safe.
fn serve(fleet: &mut Fleet<Desk>, stripes: &[StripeId], seconds: u64) {
    for _ in 0..seconds {
        for rover in fleet.rovers() {
            let held = fleet.card(rover).shards().filter(|shard| stripes.contains(&shard.stripe));
            let served =
                Vec::from_iter(held.map(|shard| Served { shard, requests: 64, bytes: HEAT }));
            if !served.is_empty() {
                let tally = RequestTotals::one(Duration::from_millis(10));
                fleet.handle(rover, Event::Balance(balance::Event::Served(served, tally)));
            }
        }
        fleet.wait(1);
        assert!(
            stripes.iter().all(|&stripe| fleet.holders(stripe).safety() >= Safety::surviving(2))
        );
    }
}

fn shards(fleet: &Fleet<Desk>) -> Vec<usize> {
    fleet.rovers().map(|rover| fleet.card(rover).shards().count()).collect()
}

fn started(fleet: &Fleet<Desk>) -> Vec<Step> {
    let step = |(.., note): &(_, _, Note)| match *note {
        Note::Balance(balance::Note::Moving(step)) => Some(step),
        _ => None,
    };
    fleet.notes.iter().filter_map(step).collect()
}

fn serve_until_a_move_starts(fleet: &mut Fleet<Desk>, stripes: &[StripeId]) -> Step {
    let first = (0..60).find_map(|_| {
        serve(fleet, stripes, 1);
        started(fleet).first().copied()
    });
    first.expect("a move starts")
}

#[test]
fn load_is_evened_out_and_then_nothing_moves() {
    let (mut fleet, stripes) = lopsided((0..10).map(rover), 8);
    serve(&mut fleet, &stripes, 60);
    let loads = Vec::from_iter(shards(&fleet).into_iter().map(|held| (held as f64, 1.0)));
    assert!(imbalance(&loads) < 0.02, "{loads:?}");
    assert_eq!(fleet.used(), 40 * MIB);

    let sent = fleet.traffic.shards;
    assert!(sent <= 20 * MIB, "{sent}");
    serve(&mut fleet, &stripes, 120);
    assert_eq!(fleet.traffic.shards, sent);
}

#[test]
fn a_fleet_at_rest_says_nothing_of_balance() {
    let (mut fleet, stripes) = lopsided((0..7).map(rover), 4);
    for load in [0, 20] {
        serve(&mut fleet, &stripes, load);
        fleet.wait(40);
        let before = (fleet.traffic.balancing_messages, fleet.traffic.catalog);
        fleet.wait(60);
        assert_eq!((fleet.traffic.balancing_messages, fleet.traffic.catalog), before);
        assert!(!fleet.rover(0).unwrap().balancer().is_watching(fleet.now()));
        assert_eq!((started(&fleet).is_empty(), before.0 == 0), (load == 0, load == 0));
    }
}

#[test]
fn reading_everything_once_moves_nothing() {
    let (mut fleet, stripes) = lopsided((0..10).map(rover), 8);
    serve(&mut fleet, &stripes, MIB / HEAT);
    fleet.wait(30);
    assert_eq!(started(&fleet), []);
}

#[test]
fn a_rover_that_joins_takes_its_share_though_the_entropy_hardly_shows_it() {
    let mut fleet = fleet_of(20, rover);
    let plant = |file: usize| {
        let holders = [0, 1, 2, 3, 4].map(|place| (5 * file + place) % 20);
        fleet.plant(&holders, name(&format!("{file}")), 3 * MIB, Code::DEFAULT)
    };
    let stripes = Vec::from_iter((0..24).map(plant));
    serve(&mut fleet, &stripes, 15);
    assert_eq!(started(&fleet), []);
    let newcomer = fleet.add(rover(20));
    serve(&mut fleet, &stripes, 40);
    assert!((4..=6).contains(&shards(&fleet)[newcomer]), "{:?}", shards(&fleet));
}

#[test]
fn weights_are_kept_to_and_a_rover_that_is_off_is_left_alone() {
    let setups = (0..5).map(rover).chain([
        rover_with(5, |it| it.weight = 2.0),
        rover_with(6, |it| it.weight = 0.5),
        rover_with(7, |it| it.strategy = None),
    ]);
    let mut setups = Vec::from_iter(setups);
    setups.iter_mut().for_each(|setup| setup.group = Some("all".into()));
    let (mut fleet, stripes) = lopsided(setups, 12);
    fleet.world.batteries.extend([(0, 1.0), (7, 0.5)]);
    serve(&mut fleet, &stripes, 90);
    let held = shards(&fleet);
    assert!(held[5] >= 11 && (3..=4).contains(&held[6]) && held[7] == 0, "{held:?}");
}

#[test]
fn a_move_keeps_to_its_cap_and_the_leader_reports_it() {
    let cap = BytesPerSec(MIB as f64 / 4.0);
    let capped = |index| rover_with(index, |it| it.strategy = Some(Strategy::Fixed(cap)));
    let (mut fleet, stripes) = lopsided((0..6).map(capped), 6);
    serve(&mut fleet, &stripes, 45);

    let asked = fleet.now();
    let follower = fleet.rovers().find(|&it| !fleet.rover(it).unwrap().standing().leads).unwrap();
    fleet.handle(follower, Event::Balance(balance::Event::Inquire));
    fleet.wait(3);
    let overview = fleet.rover(follower).unwrap().balancer().overview(asked).unwrap();
    assert_eq!((overview.rovers.len(), overview.moves), (6, started(&fleet).len() as u64));
    assert!(overview.moves >= 3 && overview.imbalance < 0.02, "{overview:?}");
    assert!(overview.latest.iter().all(|done| (4.0..4.3).contains(&done.time.as_secs_f64())));
    assert!(overview.accuracy[0][0].unwrap().errors.used < 0.05);
}

#[test]
fn a_latency_limit_caps_a_move_that_would_have_gone_at_full_speed() {
    let first_move = |latency_limit| {
        let hasty = |it: &mut balance::Settings| {
            (it.strategy, it.latency_limit) = (Some(Strategy::Time), latency_limit);
        };
        let (mut fleet, stripes) = lopsided((0..6).map(|at| rover_with(at, hasty)), 6);
        let step = serve_until_a_move_starts(&mut fleet, &stripes);
        serve(&mut fleet, &stripes, 30);
        assert!(fleet.holders(step.shard.stripe).has(step.to, step.shard.slot));
        step
    };
    // Reads take 10 ms, which leaves a move 2.
    let (free, limited) = (first_move(None), first_move(Some(Duration::from_millis(12))));
    assert!(free.cap.is_none() && free.prediction.impact > 0.002, "{free:?}");
    assert!(limited.cap.is_some() && limited.prediction.impact <= 0.002, "{limited:?}");
}

#[test]
fn a_move_outlasts_the_loss_of_its_target_its_source_or_the_leader() {
    let slow = Some(Strategy::Fixed(BytesPerSec(MIB as f64 / 3.0)));
    let victims: [fn(&Fleet<Desk>, Step) -> usize; 3] = [
        |_, step| number(step.to),
        |_, step| number(step.from),
        |fleet, _| number(fleet.rover(0).unwrap().leader()),
    ];
    for victim in victims {
        let (mut fleet, stripes) =
            lopsided((0..8).map(|at| rover_with(at, |it| it.strategy = slow)), 8);
        let step = serve_until_a_move_starts(&mut fleet, &stripes);
        let victim = victim(&fleet, step);
        fleet.stop(victim);
        serve(&mut fleet, &stripes, 20);
        fleet.start(victim);
        serve(&mut fleet, &stripes, 100);
        assert_eq!(fleet.used(), 40 * MIB);
        assert!(shards(&fleet).iter().all(|held| (4..=6).contains(held)), "{:?}", shards(&fleet));
    }
}

#[test]
fn an_operators_pin_stays_and_so_does_the_spread_over_groups() {
    let grouped = |index| RoverSetup {
        group: Some(format!("g{}", [0, 0, 1, 1, 2, 2, 2, 2][index])),
        ..rover(index)
    };
    let (mut fleet, stripes) = lopsided((0..8).map(grouped), 8);
    let planned = fleet.holders(stripes[0]);
    let pin = Pin::new(Purpose::Plan, planned.clone(), Safety::surviving(2));
    assert!(fleet.edit(0, |editor| editor.pin(stripes[0], pin)));
    serve(&mut fleet, &stripes, 90);

    assert_eq!(fleet.holders(stripes[0]), planned);
    assert!(started(&fleet).iter().any(|step| number(step.from) < 4), "none left its group");
    for &stripe in &stripes {
        let in_third = fleet.rovers_holding(&[stripe]).into_iter().filter(|&rover| rover >= 4);
        assert!(in_third.count() <= 2);
    }
}

#[test]
fn a_file_may_be_rewritten_while_it_moves() {
    let slow = Some(Strategy::Fixed(BytesPerSec(MIB as f64 / 5.0)));
    let (mut fleet, stripes) =
        lopsided((0..6).map(|at| rover_with(at, |it| it.strategy = slow)), 6);
    let ShardId { stripe, .. } = serve_until_a_move_starts(&mut fleet, &stripes).shard;
    let file = stripes.iter().position(|&other| other == stripe).unwrap();
    let new = fleet.put(1, put(&format!("{file}"), 3 * MIB));
    fleet.wait(40);
    assert_eq!((fleet.rovers_holding(&[stripe]).len(), fleet.rovers_holding(&new).len()), (0, 5));
    assert_eq!(fleet.used(), 30 * MIB);
}

#[test]
fn under_queued_load_balancing_raises_throughput_sooner_than_a_low_cap() {
    let scenario = LoadScenario {
        rovers: 12,
        founders: 5,
        files: 64,
        sizes: vec![12 * MIB],
        code: Code::DEFAULT,
        request: 4096,
        read_share: 0.95,
        clients: 4,
        rate: None,
        patterns: vec![AccessPattern::Zipfian],
        seconds: 120,
        shift_every: PERIOD,
        link: BytesPerSec::from_mbps(100.0),
        robot: 0.4,
        period: Duration::from_secs(20),
        latency_limit: None,
    };
    let contenders =
        ["caravan", "fixed:20", "off"].map(|name| name.parse::<BalancePolicy>().unwrap());
    let outcomes = load::compare(&scenario, &contenders, (1, 1), &|| {});
    let figure = |name| [0, 1, 2].map(|at| outcomes[at].estimate(0, name).unwrap().mean);
    let [ours, _, off] = figure("final_imbalance");
    assert!(ours < 0.05 && off > 0.3, "{ours} {off}");
    let [ours, _, off] = figure("final_requests_per_second");
    assert!(ours > 1.5 * off, "{ours} {off}");
    let [ours, fixed, _] = figure("balancing_requests_per_second");
    assert!(ours > fixed, "{ours} {fixed}");
    assert_eq!((figure("final_moves")[0], figure("returns")[0]), (0.0, 0.0));
}
