//! Plans whose fleet changes before or while they are applied.

use caravan_core::catalog::{ActivePlan, Stage};
use caravan_core::{Pin, Purpose, Route, Slot};

use super::*;
use crate::apply::check::{self, ApplyError};
use crate::graph::ShardTask;

const BASE: RoverId = RoverId(5);

/// Six rovers and one stripe, whose shards are on the first five in order.
fn one_stripe() -> (Snapshot, StripeId) {
    let mut fleet = fleet(6, 5, 1, 200 * MIB, &mut Pcg32::seed_from_u64(0));
    let stripe = fleet.stripes.values_mut().next().unwrap();
    stripe.holders = (0..5).map(|index| (RoverId(index.into()), slot(index))).collect();
    let id = stripe.id;
    (fleet, id)
}

fn slot(index: u8) -> Slot {
    Code::DEFAULT.slot(index)
}

fn holders(fleet: &mut Snapshot, id: StripeId) -> &mut Holders {
    &mut fleet.stripes.get_mut(&id).unwrap().holders
}

fn plan(fleet: &mut Snapshot, goal: Goal) -> LayoutPlan {
    let moves = add_moves(fleet, &goal);
    let rovers = fleet.names.keys().copied().collect();
    LayoutPlan { version: fleet.undertaking.version, rovers, goal, least: None, moves }
}

fn update_moves<'a>(fleet: &'a Snapshot, plan: &LayoutPlan) -> MoveBuilder<'a> {
    let mut builder = MoveBuilder::new(fleet, plan.least);
    plan.goal.update_moves(&mut builder, &plan.moves);
    builder
}

fn only_pin(round: &mut Executor<'_>) -> Pin {
    let [(_, pin)] = round.start().try_into().unwrap();
    pin.unwrap()
}

#[test]
fn a_drain_that_is_cut_short_goes_on_round_a_rover_that_has_left() {
    let goal = Goal::Drain(vec![RoverId(0)]);
    for seed in 0..24 {
        let rng = &mut Pcg32::seed_from_u64(seed);
        let mut fleet = fleet(6 + seed % 3, 6, 12, 200 * MIB, rng);
        let planned = add_moves(&mut fleet, &goal);
        play(&mut fleet, &goal, &planned, rng.random_range(1..12), rng);
        let gone = RoverId(rng.random_range(1..6));
        fleet.present.remove(&gone);

        let mut builder = MoveBuilder::new(&fleet, None);
        goal.update_moves(&mut builder, &planned);
        let moves = builder.moves;
        play(&mut fleet, &goal, &moves, 10_000, rng);
        assert_eq!(fleet.used().get(&RoverId(0)), None, "seed {seed}");
        assert!(fleet.stripes.values().all(|stripe| stripe.pin.is_none()), "seed {seed}");
    }
}

#[test]
fn a_plan_is_never_done_while_a_rover_that_it_needs_is_away() {
    let (drained, base) = (RoverId(0), RoverId(5));
    let cases = [
        (Goal::Drain(vec![drained]), drained),
        (Goal::Gather(base), base),
        (Goal::Gather(base), RoverId(1)),
    ];
    for (seed, (goal, gone)) in (0..30).zip(cases.iter().cycle()) {
        let rng = &mut Pcg32::seed_from_u64(seed);
        let mut fleet = fleet(6, 5, 4, 200 * MIB, rng);
        let mut planned = add_moves(&mut fleet, goal);
        play(&mut fleet, goal, &planned, rng.random_range(1..8), rng);
        let mut round = |fleet: &mut Snapshot| {
            let before = fleet.clone();
            let mut builder = MoveBuilder::new(&before, None);
            goal.update_moves(&mut builder, &planned);
            play(fleet, goal, &builder.moves, 1000, rng);
            builder.update(&mut planned).blocking(&before).is_some()
        };
        let away = fleet.present.remove(gone).unwrap();
        // Any three of the other four shards will do for a gather.
        assert_eq!([round(&mut fleet), round(&mut fleet)], [*gone != RoverId(1); 2], "seed {seed}");
        fleet.present.insert(*gone, away);
        assert!(!round(&mut fleet));
        let is_reached = |stripe: &StripeState| match goal {
            Goal::Drain(_) => stripe.holders.slots_of(drained).next().is_none(),
            _ => suffices_alone(&stripe.holders, base),
        };
        assert!(fleet.stripes.values().all(is_reached), "seed {seed}");
    }
}

#[test]
fn evening_out_waits_for_a_receiver_that_has_left() {
    let mut fleet = fleet(6, 5, 20, 200 * MIB, &mut Pcg32::seed_from_u64(0));
    let plan = plan(&mut fleet, Goal::Even);
    fleet.present.remove(&BASE);
    assert!(
        update_moves(&fleet, &plan).obstacles.blocking(&fleet).unwrap().contains("r5 is out of")
    );
}

#[test]
fn a_gather_takes_another_shard_in_place_of_one_whose_holder_has_left() {
    let (mut fleet, id) = one_stripe();
    let plan = plan(&mut fleet, Goal::Gather(BASE));
    let chosen = plan.moves[&id].to.slots_of(BASE).next().unwrap();
    fleet.present.remove(&RoverId(chosen.index().into()));

    let to = &update_moves(&fleet, &plan).moves[&id].to;
    assert!(suffices_alone(to, BASE) && !to.has(BASE, chosen), "{to:?}");
}

#[test]
fn a_plan_that_needs_a_lost_rover_is_refused_and_not_waited_for() {
    let (mut fleet, _) = one_stripe();
    let plan = plan(&mut fleet, Goal::Gather(BASE));
    let check =
        |fleet: &Snapshot| check::awaits_none_lost(fleet, &update_moves(fleet, &plan).obstacles);
    fleet.present.remove(&BASE);
    assert_eq!(check(&fleet), Ok(()));
    fleet.lost.insert(BASE);
    assert_eq!(check(&fleet), Err(ApplyError::NeedsLost("r5".into())));
}

#[test]
fn a_plan_is_stale_once_a_shard_has_left_but_not_when_one_is_added_or_balanced() {
    let (mut fleet, id) = one_stripe();
    let plan = plan(&mut fleet, Goal::Gather(BASE));
    holders(&mut fleet, id).insert(BASE, slot(0));
    assert_eq!(check::may_begin(&plan, &fleet), Ok(()));
    holders(&mut fleet, id).remove(RoverId(0), slot(0));
    assert_eq!(check::may_begin(&plan, &fleet), Err(ApplyError::Moved(1)));

    let stripe = fleet.stripes.get_mut(&id).unwrap();
    stripe.pin = Some(Pin::new(Purpose::Balance, stripe.holders.clone(), TARGET));
    assert_eq!(check::may_begin(&plan, &fleet), Ok(()));
}

#[test]
fn a_plan_is_refused_after_a_release_a_cancel_or_another_plan() {
    let (mut fleet, _) = one_stripe();
    let plan = plan(&mut fleet, Goal::Gather(BASE));
    let released = ActivePlan { version: plan.version + 1, ..ActivePlan::default() };
    let later = |plan, stage| ActivePlan { plan, stage, ..released.clone() };
    for (last, refusal) in [
        (released.clone(), ApplyError::Outdated),
        (later(plan.id(), Stage::Cancelled), ApplyError::Cancelled),
        (later(7, Stage::Running), ApplyError::OtherPlan),
        (later(7, Stage::Done), ApplyError::Outdated),
    ] {
        fleet.undertaking = last;
        assert_eq!(check::may_begin(&plan, &fleet), Err(refusal));
    }
}

#[test]
fn a_new_shard_needs_room_beside_the_one_that_it_replaces() {
    let (mut fleet, id) = one_stripe();
    let rover = RoverId(0);
    let to = Holders::from_iter([(rover, Slot::WHOLE)]);
    let needed = footprint(&fleet.stripes[&id], Slot::WHOLE);
    for (room, full) in [(needed - 1, Some(rover)), (needed, None)] {
        fleet.present.get_mut(&rover).unwrap().room = room;
        assert_eq!(MoveBuilder::new(&fleet, None).lacks_room(&fleet.stripes[&id], &to), full);
    }
}

#[test]
fn a_stripe_below_its_target_keeps_that_as_its_floor_until_a_drop() {
    let (mut fleet, id) = one_stripe();
    holders(&mut fleet, id).remove(RoverId(4), slot(4));
    let from = holders(&mut fleet, id).clone();
    let to = from.iter().skip(1).chain([(BASE, slot(0))]).collect();
    let moves = Moves::from([(id, StripeMove { from, to, pinned: true })]);
    let graph = TaskGraph::new(&fleet, &moves, false).unwrap();
    let mut round = Executor::new(&fleet, &Goal::Listed, &moves, graph, 1);

    let copying = only_pin(&mut round);
    assert_eq!((copying.floor, copying.promised), (TARGET, None));
    round.on_seen(vec![(id, Some(copying.shards))]);
    let dropping = only_pin(&mut round);
    assert_eq!(dropping.shards, moves[&id].to);
    assert_eq!(dropping.floor, Safety::surviving(1));
}

#[test]
fn a_drop_starts_however_many_copies_wait_for_their_turn() {
    let (mut fleet, id) = one_stripe();
    let (from, spare) = (RoverId(0), RoverId(4));
    holders(&mut fleet, id).insert(spare, slot(0));
    let plan = plan(&mut fleet, Goal::Gather(BASE));
    let task = |step| ShardTask { stripe: id, step, after: Vec::new(), bytes: 0 };
    let copies =
        (0..10_000).map(|_| task(ShardStep::Copy(Route { slot: slot(0), from, to: BASE })));
    let tasks = copies.chain([task(ShardStep::Drop(spare, slot(0)))]).collect();
    let graph = TaskGraph { tasks, ..TaskGraph::default() };

    let pin = only_pin(&mut Executor::new(&fleet, &plan.goal, &plan.moves, graph, 1));
    assert!(pin.routes.len() == 1 && !pin.shards.has(spare, slot(0)), "{pin:?}");
}

#[test]
fn stripes_that_cannot_be_rebuilt_are_named_but_hold_up_nothing() {
    let (mut fleet, id) = one_stripe();
    (2..5).for_each(|index| holders(&mut fleet, id).remove(RoverId(index.into()), slot(index)));
    let mut builder = MoveBuilder::new(&fleet, None);
    Goal::Gather(BASE).add_moves(&mut builder);
    assert_eq!(builder.obstacles.blocking(&fleet), None);
    assert!(builder.obstacles.left_out(&fleet).unwrap().contains("1 stripe (3.00 MiB)"));
}
