//! Pins: moving, adding and recoding shards on request, draining, and urgency.

use caravan_core::catalog::{Fact, Sharing};
use caravan_core::replicas::Limits;
use caravan_core::{Code, Holders, Note, Pin, Purpose, Route, Safety, Scheme, Slot, StripeId};
use caravan_sim::fleet::{Fleet, SimPut, number};

use crate::desk::{Desk, MIB, Shorthands, fleet, name, put};

const TARGET: Safety = Safety::surviving(2);

/// A fleet with one stripe spread from r0, and a rover that has none of it.
fn stored(rovers: usize) -> (Fleet<Desk>, StripeId, usize) {
    let mut fleet = fleet(rovers);
    let stripe = fleet.put(0, put("map", 3 * MIB))[0];
    fleet.wait(5);
    let holding = fleet.rovers_holding(&[stripe]);
    let spare = fleet.rovers().find(|rover| !holding.contains(rover)).unwrap_or(0);
    (fleet, stripe, spare)
}

/// The stripe's shards, with r0's on `to` instead.
fn moved(fleet: &Fleet<Desk>, stripe: StripeId, to: usize) -> Holders {
    let swap = |(rover, slot)| (if number(rover) == 0 { fleet.id(to) } else { rover }, slot);
    fleet.holders(stripe).iter().map(swap).collect()
}

fn pin(
    fleet: &mut Fleet<Desk>,
    by: usize,
    stripe: StripeId,
    purpose: Purpose,
    shards: &Holders,
) -> bool {
    fleet.edit(by, |editor| editor.pin(stripe, Pin::new(purpose, shards.clone(), TARGET)))
}

/// Runs for `seconds`, and returns the least safety that the stripe had.
fn watch(fleet: &mut Fleet<Desk>, stripe: StripeId, seconds: u64) -> Safety {
    let step = |_| {
        fleet.run(std::time::Duration::from_millis(20));
        fleet.holders(stripe).safety()
    };
    (0..seconds * 50).map(step).min().unwrap()
}

#[test]
fn a_move_sends_one_shard_and_never_lowers_safety() {
    let (mut fleet, stripe, spare) = stored(6);
    let (wanted, before) = (moved(&fleet, stripe, spare), fleet.traffic.shards);
    assert!(pin(&mut fleet, 1, stripe, Purpose::Plan, &wanted));
    assert_eq!(watch(&mut fleet, stripe, 3), TARGET);
    assert_eq!((fleet.holders(stripe), fleet.traffic.shards - before), (wanted, MIB));
}

#[test]
fn a_move_waits_for_its_receiver_and_outlasts_restarts() {
    let (mut fleet, stripe, spare) = stored(6);
    let (before, wanted) = (fleet.holders(stripe), moved(&fleet, stripe, spare));
    fleet.stop(spare);
    pin(&mut fleet, 0, stripe, Purpose::Plan, &wanted);
    fleet.wait(30);
    assert_eq!(fleet.holders(stripe), before);
    fleet.stop(0);
    fleet.start(spare);
    fleet.wait(10);
    fleet.start(0);
    assert_eq!(watch(&mut fleet, stripe, 15), TARGET);
    assert_eq!(fleet.holders(stripe), wanted);
}

#[test]
fn a_pin_that_would_lose_safety_drops_nothing_unless_its_floor_allows() {
    let (mut fleet, stripe, _) = stored(5);
    let before = fleet.holders(stripe);
    let fewer = before.among(|rover| number(rover) != 0);
    pin(&mut fleet, 1, stripe, Purpose::Plan, &fewer);
    fleet.wait(30);
    assert_eq!(fleet.holders(stripe), before);

    let lower = Pin::new(Purpose::Plan, fewer.clone(), Safety::surviving(1));
    fleet.edit(1, |editor| editor.pin(stripe, lower));
    fleet.wait(60);
    assert_eq!(fleet.holders(stripe), fewer);
    fleet.edit(1, |editor| editor.unpin(stripe, Purpose::Plan));
    fleet.wait(60);
    assert_eq!(fleet.holders(stripe).safety(), TARGET);
}

#[test]
fn shards_of_another_code_are_made_from_one_rebuilt_copy() {
    let (mut fleet, stripe, _) = stored(5);
    let code = Code::new(2, 2).unwrap();
    let wanted: Holders =
        (0..4).map(|index| (fleet.id(usize::from(index) + 1), code.slot(index))).collect();
    pin(&mut fleet, 0, stripe, Purpose::Plan, &wanted);
    assert!(watch(&mut fleet, stripe, 10) >= TARGET);
    assert_eq!(fleet.holders(stripe), wanted);
    let rebuilt =
        |note: &Note| matches!(note, Note::Finished(it, _) if it.shard.slot == Slot::WHOLE);
    assert_eq!(fleet.count(rebuilt), 1);
}

#[test]
fn a_route_names_the_sender() {
    let mut fleet = fleet(6);
    let stripe = fleet.put(0, SimPut { scheme: Scheme::Replicate, ..put("map", MIB) })[0];
    fleet.wait(5);
    for from in fleet.rovers_holding(&[stripe]) {
        let mut shards = fleet.holders(stripe);
        let to =
            fleet.rovers().map(|rover| fleet.id(rover)).find(|&to| !shards.has(to, Slot::WHOLE));
        let route = Route { slot: Slot::WHOLE, from: fleet.id(from), to: to.unwrap() };
        shards.insert(route.to, route.slot);
        let pin = Pin { routes: vec![route], ..Pin::new(Purpose::Plan, shards, TARGET) };
        fleet.notes.clear();
        fleet.edit(0, |editor| editor.pin(stripe, pin));
        fleet.wait(3);
        let sent = fleet.notes.iter().filter(|(.., note)| matches!(note, Note::Finished(..)));
        assert_eq!(Vec::from_iter(sent.map(|&(_, rover, _)| rover)), [from]);
    }
}

#[test]
fn an_operator_overrules_a_policy_even_across_a_partition() {
    let (mut fleet, stripe, spare) = stored(6);
    let (stay, go) = (fleet.holders(stripe), moved(&fleet, stripe, spare));
    fleet.world.away.insert(spare);
    for shards in [&go, &stay, &go] {
        assert!(pin(&mut fleet, spare, stripe, Purpose::Balance, shards));
    }
    pin(&mut fleet, 0, stripe, Purpose::Plan, &stay);
    fleet.wait(20);
    fleet.world.away.clear();
    fleet.wait(40);
    assert_eq!(fleet.holders(stripe), stay);
    assert!(!pin(&mut fleet, spare, stripe, Purpose::Balance, &go));
}

#[test]
fn a_pinned_stripe_is_repaired_like_any_other() {
    let (mut fleet, stripe, _) = stored(6);
    let shards = fleet.holders(stripe);
    pin(&mut fleet, 0, stripe, Purpose::Plan, &shards);
    fleet.wait(2);
    fleet.stop(0);
    fleet.forget(1, 0);
    fleet.wait(60);
    let left = fleet.holders(stripe).among(|rover| number(rover) != 0);
    assert_eq!((left.safety(), left.iter().count()), (TARGET, 5));
}

#[test]
fn a_repair_leaves_nothing_over_from_a_move_that_was_made_for_balance() {
    for lost in 1..=5 {
        let (mut fleet, stripe, spare) = stored(6);
        let wanted = moved(&fleet, stripe, spare);
        pin(&mut fleet, 0, stripe, Purpose::Balance, &wanted);
        fleet.wait(5);
        fleet.stop(lost);
        fleet.forget(0, lost);
        fleet.wait(60);
        let left = fleet.holders(stripe).among(|rover| number(rover) != lost);
        assert_eq!((left.safety(), left.iter().count()), (TARGET, 5));
    }
}

#[test]
fn a_drained_rover_gains_no_shards_even_of_its_own_files() {
    let mut fleet = fleet(5);
    let drained = fleet.id(0);
    fleet.edit(1, |editor| editor.drain(drained, true));
    fleet.wait(2);
    fleet.stop(0);
    fleet.start(0);
    fleet.wait(10);
    let stripes = [fleet.put(0, put("own", 3 * MIB))[0], fleet.put(1, put("other", 3 * MIB))[0]];
    fleet.wait(10);
    assert_eq!(fleet.card(0).used(), 0);
    assert!(stripes.iter().all(|&stripe| fleet.holders(stripe).safety() == TARGET));
}

#[test]
fn a_rewrite_of_a_shared_file_goes_to_its_replicas_and_no_others() {
    let mut fleet = fleet(7);
    for rover in [2, 4, 5, 6].map(|rover| fleet.id(rover)) {
        fleet.edit(0, |editor| editor.set_replica(&name("map"), rover, true));
    }
    for writer in [0, 1, 2] {
        let before = fleet.traffic.shards;
        let stripe = fleet.put(writer, SimPut { scheme: Scheme::Replicate, ..put("map", MIB) })[0];
        let shared = Fact::Shared(stripe.bundle, Sharing { name: name("map"), most: 8 });
        fleet.edit(writer, |editor| editor.record(shared));
        fleet.wait(10);
        assert_eq!(fleet.rovers_holding(&[stripe]), [2, 4, 5, 6].into());
        assert_eq!(fleet.traffic.shards - before, if writer == 2 { 3 * MIB } else { 4 * MIB });
    }
}

#[test]
fn a_short_contact_takes_the_urgent_file_first() {
    let mut fleet = fleet(5);
    fleet.world.away.insert(0);
    fleet.wait(60);
    let files: Vec<_> =
        (0..5).map(|file| fleet.put(0, put(&format!("{file}"), 90 * MIB))).collect();
    let last = files.iter().max_by_key(|stripes| stripes[0].bundle).unwrap();
    fleet.edit(0, |editor| editor.record(Fact::Urgent(last[0].bundle, 1)));
    fleet.wait(60);
    fleet.world.away.clear();
    fleet.wait(60);
    let sent = |stripes: &[StripeId]| {
        stripes.iter().filter(|&&it| fleet.holders(it).safety() == TARGET).count()
    };
    assert_eq!(sent(last), last.len());
    assert!(sent(&files.concat()) < 3 * last.len());
}

#[test]
fn a_copy_stays_while_a_plan_or_the_replicas_give_it_a_reason_to() {
    let mut fleet = fleet(5);
    let stripe = fleet.put_shared(0, &name("map"), MIB / 2, Limits::new(2, 2).unwrap())[0];
    fleet.wait(20);
    let replicas = fleet.rovers_holding(&[stripe]);
    let others = Vec::from_iter(fleet.rovers().filter(|rover| !replicas.contains(rover)));
    let planned = others.iter().map(|&rover| (fleet.id(rover), Slot::WHOLE)).collect();
    assert!(pin(&mut fleet, 0, stripe, Purpose::Plan, &planned));
    fleet.wait(20);
    assert_eq!((replicas.len(), fleet.rovers_holding(&[stripe]).len()), (2, 5));

    fleet.edit(0, |editor| editor.unpin(stripe, Purpose::Plan));
    fleet.wait(20);
    assert_eq!(fleet.rovers_holding(&[stripe]), replicas);
}
