//! Problems whose answers can be worked out by hand.

use caravan_planner::{Certainty, ExtraRoom, NoPlan, Problem, Step, Strategy};

use crate::problems::Case;
use crate::reference::{PUBLISHED, checked};

fn cost(case: &Case, strategy: Strategy) -> f64 {
    checked(case, strategy).unwrap().cost
}

fn impossible(case: &Case, words: &[&str]) -> NoPlan {
    let no_plan = checked(case, Strategy::Caravan).unwrap_err();
    assert_eq!(no_plan.verdict, Certainty::Impossible);
    assert!(words.iter().all(|word| no_plan.to_string().contains(word)), "{no_plan}");
    no_plan
}

/// Full sites that each pass their one object to the next, and then `spare` ones.
fn ring(sites: usize, size: u64, spare: &[u64]) -> Case {
    let case = Case::new(&[&vec![size; sites], spare].concat());
    (0..sites).fold(case, |case, site| case.with(size, &[site], &[(site + 1) % sites]))
}

/// Three sites round a hub, s3.
fn star() -> Case {
    Case::new(&[9; 4]).linked(&[(0, 3, 2.0), (1, 3, 2.0), (2, 3, 2.0)]).routed()
}

#[test]
fn a_relay_is_used_when_it_saves_more_than_deleting_it_costs() {
    let mut case = star().with(1, &[0], &[0, 1, 2]);
    let plan = checked(&case, Strategy::Caravan).unwrap();
    assert_eq!((plan.cost, plan.transfers, plan.hops), (6.0, 3, 3));
    let plan = checked(&case, Strategy::Mtcf).unwrap();
    assert_eq!((plan.cost, plan.bound, plan.transfers, plan.hops), (8.0, 6.0, 2, 4));
    for (delete_cost, least) in [(1.0, 7.0), (3.0, 8.0)] {
        case.rules.delete_cost = delete_cost;
        let plan = checked(&case, Strategy::Caravan).unwrap();
        assert_eq!((plan.cost, plan.bound), (least, least));
    }
}

#[test]
fn every_strategy_goes_round_a_missing_or_dear_link() {
    let line = [(0, 1, 1.0), (1, 2, 1.0), (0, 2, 50.0)];
    for links in [&line[..2], &line] {
        let case = Case::new(&[3; 3]).linked(links).with(3, &[0], &[2]);
        for strategy in PUBLISHED.into_iter().chain([Strategy::Caravan]) {
            assert_eq!(cost(&case, strategy), 6.0);
        }
    }
}

#[test]
fn mocf_first_makes_the_copy_whose_source_is_at_risk() {
    // o1's cheap copy to s0 pushes out o0 there, after which o0 must come from far away.
    let links = [(0, 1, 2.0), (0, 2, 1.0), (1, 3, 9.0)];
    let case = Case::new(&[1; 4]).linked(&links).routed();
    let case = case.with(1, &[0, 3], &[1, 3]).with(1, &[2], &[0, 2]);
    assert_eq!([Strategy::Mtcf, Strategy::Mocf].map(|it| cost(&case, it)), [10.0, 3.0]);
}

#[test]
fn the_surplus_copy_with_least_regret_is_deleted() {
    let links = [(0, 1, 2.0), (0, 2, 1.0), (1, 3, 9.0), (1, 4, 3.0)];
    let case = Case::new(&[2; 5]).linked(&links).routed();
    let case = case.with(1, &[0, 3], &[1, 3]).with(1, &[0, 4], &[1, 4]).with(1, &[2], &[0, 2]);
    let plan = checked(&case, Strategy::Mtcf).unwrap();
    assert_eq!((plan.steps[0], plan.cost), (Step::Delete { object: 1, site: 0 }, 6.0));
}

#[test]
fn isa_swaps_two_copies_when_the_later_is_the_better_source() {
    let mut case = Case::new(&[1; 3]).linked(&[(0, 1, 4.0), (0, 2, 5.0)]).with(1, &[0], &[0, 1, 2]);
    case.cost[2][1] = Some(1.0);
    assert_eq!([Strategy::Mtcfsd, Strategy::MtcfsdIsa].map(|it| cost(&case, it)), [9.0, 6.0]);
}

#[test]
fn a_ring_needs_a_spare_site_and_a_strategy_that_parks() {
    let no_plan =
        impossible(&ring(4, 2, &[1]), &["s0, s1, s2 and s3 block each other", "1 B more on s4"]);
    assert_eq!((no_plan.blocked, no_plan.room.len()), (vec![0, 1, 2, 3], 1));
    let plan = checked(&ring(4, 2, &[2]), Strategy::Caravan).unwrap();
    assert_eq!((plan.cost, plan.bound, plan.optimal), (10.0, 8.0, true));
    for strategy in PUBLISHED {
        let verdicts =
            [1, 2].map(|spare| checked(&ring(4, 2, &[spare]), strategy).unwrap_err().verdict);
        assert_eq!(verdicts, [Certainty::Impossible, Certainty::NoneFound]);
    }
}

#[test]
fn deadlocks_too_large_to_search_are_still_proved() {
    // Small objects move freely on the spare sites, where no large one can ever fit.
    let busy = (0..300).fold(ring(20, 1_000, &[900, 900]), |case, _| case.with(1, &[20], &[21]));
    assert_eq!(impossible(&busy, &["can never get to"]).blocked, Vec::from_iter(0..20));

    // Small objects can shift about, but all the free room together is too little.
    let mut crumbs = Case::new(&[111, 111]).with(10, &[0], &[1]).with(10, &[1], &[0]);
    crumbs = (0..200).fold(crumbs, |case, at| case.with(1, &[at % 2], &[at % 2]));
    impossible(&crumbs, &["never have more than 2 B to spare"]);
}

#[test]
fn objects_that_are_in_place_make_way_and_come_back() {
    let mut case = Case::new(&[10, 10, 105, 105]).with(10, &[0], &[1]).with(10, &[1], &[0]);
    case = (0..200).fold(case, |case, at| case.with(1, &[2 + at % 2], &[2 + at % 2]));
    assert_eq!(cost(&case, Strategy::Caravan), 3.0 * 10.0 + 2.0 * 5.0);
}

#[test]
fn a_copy_passes_along_a_line_of_full_sites() {
    let links: Vec<_> = (1..30).map(|site| (site - 1, site, 1.0)).collect();
    let mut case = Case::new(&[3; 30]).linked(&links).with(1, &[0], &[29]);
    case = (1..89).fold(case, |case, at| case.with(1, &[at / 3], &[at / 3]));
    assert!(cost(&case, Strategy::Caravan) <= 29.0 * 7.0);
}

#[test]
fn an_uncounted_site_relays_but_is_no_place_to_park() {
    let mut relayed = Case::new(&[1; 3]).linked(&[(0, 1, 1.0), (1, 2, 1.0)]).with(1, &[0], &[2]);
    relayed.objects[0].uncounted = vec![1];
    let steps = checked(&relayed, Strategy::Caravan).unwrap().steps;
    assert_eq!(steps[1], Step::Copy { object: 0, from: 1, to: 2 });

    let mut parked = ring(3, 1, &[1]);
    parked.objects.iter_mut().for_each(|object| object.uncounted = vec![3]);
    impossible(&parked, &["block each other"]);
    parked.objects[2].uncounted.clear();
    let steps = checked(&parked, Strategy::Caravan).unwrap().steps;
    assert_eq!(steps[0], Step::Copy { object: 2, from: 2, to: 3 });
}

#[test]
fn an_object_that_is_cut_off_says_why() {
    impossible(&star().with(1, &[], &[1]), &["o0 is wanted on s1, but no site holds it"]);
    let line = Case::new(&[5, 3, 5]).linked(&[(0, 1, 1.0), (1, 2, 1.0)]);
    let narrow = impossible(&line.clone().with(5, &[0], &[2]), &["too small to relay"]);
    assert_eq!(narrow.room, [ExtraRoom { site: 1, more: 2 }]);
    let mut case = line.with(1, &[0], &[2]);
    case.objects[0].primary = Some(1);
    impossible(&case, &["passes its primary"]);
    case.cost[1][2] = None;
    impossible(&case, &["o0 is wanted on s2, but no links lead there from s0"]);
}

#[test]
fn mistakes_in_code_are_refused() {
    let refusal = |case: Case| {
        Problem::new(case.sites(), case.cost, case.objects, case.rules).unwrap_err().to_string()
    };
    assert!(refusal(star().with(1, &[0], &[4])).contains("objects[0].to (o0) refers to site 4"));
    assert!(refusal(star().linked(&[(0, 1, f64::NAN)])).contains("from s0 to s1, is NaN"));
    assert!(refusal(Case::new(&[0; 2_001])).contains("2001 sites, and the limit is 2000"));
    let huge = Case::new(&[u64::MAX]).with(u64::MAX, &[0], &[0]).with(1, &[], &[0]);
    assert!(refusal(huge).contains("the \"to\" layout doesn't fit"));
}
