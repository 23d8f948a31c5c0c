//! Random fleets taken through each goal, with the steps ending in a random order.

mod setbacks;

use caravan_core::{BundleId, Code, Holders, RoverId, Safety, StripeId, StripeState};
use caravan_policy::groups::GroupId;
use caravan_policy::units::BytesPerSec;
use caravan_protocol::api::layout::RoverRoom;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;

use crate::apply::Executor;
use crate::goal::{Goal, MoveBuilder, Moves, StripeMove};
use crate::graph::{ShardStep, TaskGraph, WorkError};
use crate::saved::LayoutPlan;
use crate::snapshot::{Snapshot, except, footprint, suffices_alone};

const MIB: u64 = 1 << 20;
const TARGET: Safety = Safety::surviving(2);

/// Stripes of 3 MiB on the first `holding` of `rovers`, which each have `room` to spare.
fn fleet(rovers: u64, holding: u64, stripes: u32, room: u64, rng: &mut Pcg32) -> Snapshot {
    let mut fleet = Snapshot::default();
    for rover in (0..rovers).map(RoverId) {
        fleet.names.insert(rover, format!("r{}", rover.0));
        fleet.present.insert(rover, RoverRoom { rover, room, group: GroupId::default() });
        for other in (0..rovers).map(RoverId).filter(|&other| other != rover) {
            fleet.rates.insert((rover, other), BytesPerSec(rng.random_range(2e5..8e6)));
        }
    }
    let code = Code::DEFAULT.narrowings().find(|code| code.rovers() as u64 <= holding).unwrap();
    for index in 0..stripes {
        let mut order = Vec::from_iter((0..holding).map(RoverId));
        order.shuffle(rng);
        let slots = (0..code.rovers() as u8).map(|index| code.slot(index));
        let holders: Holders = order.iter().copied().zip(slots).collect();
        let id = StripeId { bundle: BundleId(index.into()), index: 0 };
        let groups = holders.iter().map(|(rover, _)| (rover, GroupId::default())).collect();
        let (len, origin, code) = (3 * MIB, order[0], Code::DEFAULT);
        let stripe = StripeState {
            id,
            len,
            origin,
            code,
            copies: 1,
            dead: false,
            holders,
            groups,
            pin: None,
            urgency: 0,
        };
        fleet.stripes.insert(id, stripe);
    }
    fleet
}

fn add_moves(fleet: &mut Snapshot, goal: &Goal) -> Moves {
    fleet.drained.extend(goal.drains());
    let mut builder = MoveBuilder::new(fleet, None);
    goal.add_moves(&mut builder);
    assert_eq!(builder.obstacles, Default::default());
    builder.moves
}

/// Plays the movers for up to `changes` changes: each makes one pinned shard or drops one that
/// isn't, and must leave the stripe safe and the rover within its room. Returns the shards sent.
fn play(
    fleet: &mut Snapshot,
    goal: &Goal,
    moves: &Moves,
    changes: usize,
    rng: &mut Pcg32,
) -> usize {
    let (before, mut sent) = (fleet.clone(), 0);
    let mut round =
        Executor::new(&before, goal, moves, TaskGraph::new(&before, moves, false).unwrap(), 2);
    for _ in 0..changes {
        for (id, pin) in round.start() {
            fleet.stripes.get_mut(&id).unwrap().pin = pin;
        }
        if round.is_done() {
            break;
        }
        let Some(&(id, _)) = round.watch().choose(rng) else { continue };
        let stripe = fleet.stripes.get_mut(&id).unwrap();
        let pinned = stripe.pin.clone().unwrap().shards;
        let (missing, surplus) =
            (except(&pinned, &stripe.holders), except(&stripe.holders, &pinned));
        if let Some(&(rover, slot)) =
            Vec::from_iter(missing.iter().chain(surplus.iter())).choose(rng)
        {
            let (room, bytes) =
                (&mut fleet.present.get_mut(&rover).unwrap().room, footprint(stripe, slot));
            if missing.has(rover, slot) {
                *room = room.checked_sub(bytes).expect("the shard fits");
                assert!(
                    before.in_reach(&stripe.holders).safety().is_readable()
                        && before.is_open(rover)
                );
                stripe.holders.insert(rover, slot);
                sent += 1;
            } else {
                *room += bytes;
                stripe.holders.remove(rover, slot);
            }
        }
        assert!(stripe.holders.safety() >= TARGET, "{stripe:?}");
        round.on_seen(vec![(id, Some(stripe.holders.clone()))]);
    }
    sent
}

fn reach(fleet: &mut Snapshot, goal: &Goal, rng: &mut Pcg32) -> usize {
    let moves = add_moves(fleet, goal);
    play(fleet, goal, &moves, 10_000, rng)
}

#[test]
fn a_drain_keeps_every_stripe_safe_in_a_fleet_of_any_size() {
    for (seed, rovers) in (0..24).zip((4..10).cycle()) {
        let rng = &mut Pcg32::seed_from_u64(seed);
        let mut fleet = fleet(rovers, rovers, 12, 200 * MIB, rng);
        reach(&mut fleet, &Goal::Drain(vec![RoverId(0)]), rng);
        assert_eq!(fleet.used().get(&RoverId(0)), None, "seed {seed}");
        assert!(fleet.stripes.values().all(|stripe| stripe.pin.is_none()));
    }
}

#[test]
fn a_drain_that_would_cost_safety_says_so() {
    let mut fleet = fleet(3, 3, 2, 200 * MIB, &mut Pcg32::seed_from_u64(1));
    fleet.drained.insert(RoverId(0));
    let mut builder = MoveBuilder::new(&fleet, None);
    Goal::Drain(vec![RoverId(0)]).add_moves(&mut builder);
    let blocking = builder.obstacles.blocking(&fleet).unwrap();
    assert!(blocking.contains("2 stripes (6.00 MiB) would survive the loss of only 1 rover"));
}

#[test]
fn what_is_gathered_stays_through_an_evening_out_and_a_drain() {
    for seed in 0..8 {
        let (rng, base) = (&mut Pcg32::seed_from_u64(seed), RoverId(1));
        let mut fleet = fleet(7, 5, 20, 200 * MIB, rng);
        for goal in [Goal::Gather(base), Goal::Even, Goal::Drain(vec![RoverId(0)])] {
            assert!(reach(&mut fleet, &goal, rng) > 0);
            let alone = |stripe: &StripeState| suffices_alone(&stripe.kept().unwrap(), base);
            assert!(fleet.stripes.values().all(alone), "{goal:?}");
        }
    }
}

#[test]
fn evening_out_fills_cards_alike_and_then_has_nothing_to_move() {
    let rng = &mut Pcg32::seed_from_u64(3);
    let mut fleet = fleet(8, 5, 80, 4 * MIB, rng);
    (5..8).for_each(|rover| fleet.present.get_mut(&RoverId(rover)).unwrap().room = 84 * MIB);
    reach(&mut fleet, &Goal::Even, rng);
    assert!(fleet.used().values().all(|used| used.abs_diff(50 * MIB) <= MIB), "{:?}", fleet.used());
    assert_eq!(add_moves(&mut fleet, &Goal::Even), Moves::new());
}

#[test]
fn shards_are_parked_beside_their_siblings_only_with_leave() {
    // Two full rovers swap shards of two stripes, and only a rover that has both stripes has room.
    let mut fleet = fleet(6, 5, 2, 0, &mut Pcg32::seed_from_u64(4));
    fleet.present.get_mut(&RoverId(2)).unwrap().room = 10 * MIB;
    let slots = [0, 1, 2, 3, 4].map(|index| Code::DEFAULT.slot(index));
    let on = |first| Holders::from_iter([first, 2, 3, 4, 5].map(RoverId).into_iter().zip(slots));
    let mut moves = Moves::new();
    for (stripe, first) in fleet.stripes.values_mut().zip(0..) {
        stripe.holders = on(first);
        moves.insert(stripe.id, StripeMove { from: on(first), to: on(1 - first), pinned: true });
    }
    assert!(matches!(TaskGraph::new(&fleet, &moves, false), Err(WorkError::MustDip)));
    assert_eq!(TaskGraph::new(&fleet, &moves, true).unwrap().lowest, Some(Safety::surviving(1)));

    let spare = RoverId(6);
    let room = RoverRoom { rover: spare, room: 2 * MIB, group: GroupId::default() };
    fleet.present.insert(spare, room);
    for rover in [0, 1].map(RoverId) {
        fleet.rates.extend([(rover, spare), (spare, rover)].map(|link| (link, BytesPerSec(1e5))));
    }
    let graph = TaskGraph::new(&fleet, &moves, false).unwrap();
    assert_eq!(graph.lowest, Some(TARGET));
    assert!(
        graph
            .tasks
            .iter()
            .any(|task| matches!(task.step, ShardStep::Copy(route) if route.to == spare))
    );
}

#[test]
fn a_saved_plan_comes_back_and_replaces_no_other_file() {
    let (folder, goal) = (tempfile::tempdir().unwrap(), Goal::Drain(vec![RoverId(2)]));
    let mut fleet = fleet(6, 6, 5, 200 * MIB, &mut Pcg32::seed_from_u64(5));
    let moves = add_moves(&mut fleet, &goal);
    let plan = LayoutPlan {
        version: 3,
        rovers: fleet.names.into_keys().collect(),
        goal,
        least: None,
        moves,
    };
    let path = folder.path().join("plan.json");
    (0..2).for_each(|_| plan.save(&path).unwrap());
    assert_eq!(LayoutPlan::load(&path).unwrap(), plan);

    std::fs::write(&path, "notes").unwrap();
    assert!(plan.save(&path).is_err() && LayoutPlan::load(&path).is_err());
    assert_eq!(std::fs::read(&path).unwrap(), b"notes");

    // Like a pipe or a device, it has no length.
    let socket = folder.path().join("socket");
    let _listener = std::os::unix::net::UnixListener::bind(&socket).unwrap();
    assert!(plan.save(&socket).is_err() && !socket.is_file());
}

#[test]
fn once_a_gather_is_released_it_is_the_gathered_copies_that_go() {
    for base in (0..6).map(RoverId) {
        let rng = &mut Pcg32::seed_from_u64(base.0);
        let mut fleet = fleet(6, 6, 12, 200 * MIB, rng);
        let before = fleet.clone();
        reach(&mut fleet, &Goal::Gather(base), rng);
        for (id, stripe) in fleet.stripes {
            let kept = StripeState { pin: None, ..stripe }.kept();
            assert_eq!(kept.as_ref(), Some(&before.stripes[&id].holders));
        }
    }
}
