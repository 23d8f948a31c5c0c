//! Repair as a plan: its order, and what it does when room is short.

use std::time::Duration;

use caravan_core::catalog::Fact;
use caravan_core::{Code, Note, StripeId};
use caravan_sim::fleet::Fleet;

use crate::desk::*;

/// Stops a rover, and has r0 declare it lost.
fn lose(fleet: &mut Fleet<Desk>, rover: usize) {
    fleet.stop(rover);
    fleet.wait(8);
    fleet.forget(0, rover);
}

fn fill(fleet: &mut Fleet<Desk>, rover: usize, but_for: u64) {
    fleet.set_capacity(rover, fleet.card(rover).used() + but_for);
}

#[test]
fn repair_takes_what_is_nearest_to_loss_and_then_goes_by_priority() {
    let mut fleet = fleet(4);
    let mut plant = |holders: &[usize], urgency| {
        let code = Code::new(1, holders.len() as u8 - 1).unwrap();
        let one = |copy| {
            let file = name(&format!("{holders:?} {urgency} {copy}"));
            let stripe = fleet.plant(holders, file, MIB, code);
            fleet.edit(0, |editor| editor.record(Fact::Urgent(stripe.bundle, urgency)));
            stripe
        };
        Vec::from_iter((0..3).map(one))
    };
    let ranks = [plant(&[0, 2], 1), plant(&[0, 2], 0), plant(&[0, 1, 2], 2), plant(&[0, 1, 2], 0)];
    fleet.wait(20);
    fleet.notes.clear();
    lose(&mut fleet, 2);
    fleet.wait(60);

    let placed = fleet.notes.iter().filter_map(|(.., note)| match note {
        Note::Placed(placement) => ranks.iter().position(|it| it.contains(&placement.stripe)),
        _ => None,
    });
    let mut order = Vec::from_iter(placed);
    order.dedup();
    assert_eq!(order, [0, 1, 2, 3]);
}

/// Each of five cards has 28 shards of 1 MiB. On four, a stripe needs 2+2, whose shards take
/// 1.5 MiB. So a repair needs that much free on each card, and then gives 1 MiB back.
#[test]
fn a_nearly_full_fleet_repairs_what_its_room_allows_and_still_takes_puts() {
    for (percent, repairable) in [(70, 21), (90, 4), (99, 0)] {
        let mut fleet = fleet(5);
        let put_one = |file: usize| fleet.put(file % 5, put(&format!("{file}"), 6 * MIB));
        let stripes = Vec::from_iter((0..14).flat_map(put_one));
        fleet.wait(90);
        let capacity = 28 * MIB * 100 / percent;
        fleet.rovers().for_each(|rover| fleet.set_capacity(rover, capacity));
        lose(&mut fleet, 4);
        for _ in 0..300 * 50 {
            fleet.run(Duration::from_millis(20));
            assert!(fleet.rovers().all(|rover| fleet.card(rover).used() <= capacity), "{percent}%");
        }
        let survives = |stripe: &StripeId| fleet.survives(&[*stripe]);
        assert!(stripes.iter().all(|stripe| survives(stripe) >= Some(1)), "{percent}%");
        let repaired = stripes.iter().filter(|stripe| survives(stripe) == Some(2)).count();
        assert!(repaired + 2 >= repairable, "{percent}%: {repaired} stripes");

        let small = fleet.put(1, put("small", 100 << 10));
        fleet.wait(60);
        assert_eq!(fleet.survives(&small), Some(2), "{percent}%");
    }
}

#[test]
fn a_fleet_that_repair_has_filled_gets_its_room_back_when_the_rover_returns() {
    let mut fleet = fleet(5);
    let stripes = fleet.plant_files(&[0, 1, 2, 3, 4], 12);
    (0..5).for_each(|rover| fill(&mut fleet, rover, 4 * MIB + MIB / 4));
    fleet.wait(5);
    let before = fleet.used();
    fleet.stop(4);
    fleet.wait(1200);
    assert!(fleet.used() >= before + 8 * MIB);

    fleet.start(4);
    fleet.wait(120);
    assert_eq!(fleet.used(), before);
    assert!(fleet.has_code(&stripes, "3+2"));
}

#[test]
fn a_smaller_gain_is_taken_where_the_target_does_not_fit() {
    let mut fleet = fleet(6);
    let stripe = [fleet.plant(&[0, 1, 2, 3, 4], name("a"), 3 * MIB, Code::DEFAULT)];
    (0..5).for_each(|rover| fill(&mut fleet, rover, 0));
    fill(&mut fleet, 5, MIB * 5 / 4);
    fleet.wait(5);
    [3, 4].into_iter().for_each(|rover| lose(&mut fleet, rover));
    fleet.wait(60);
    assert_eq!((fleet.survives(&stripe), fleet.card(5).used()), (Some(1), MIB));
}

#[test]
fn holders_whose_cards_are_full_still_repair() {
    let mut fleet = fleet(6);
    let stripes = fleet.plant_files(&[0, 1, 2, 3, 4], 12);
    (0..5).for_each(|rover| fill(&mut fleet, rover, 0));
    fleet.wait(5);
    lose(&mut fleet, 4);
    fleet.wait(60);
    assert!(fleet.has_code(&stripes, "3+2"));
}
