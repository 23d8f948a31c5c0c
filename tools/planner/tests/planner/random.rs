//! Seeded problems of every size.

use caravan_planner::{Certainty, NoPlan, Strategy};

use crate::problems::{Case, Generator};
use crate::reference::{PUBLISHED, at_most, checked, optimum};

/// Checks all the strategies, and gives our cost.
fn ours_against_published(case: &Case) -> Result<f64, NoPlan> {
    let ours = checked(case, Strategy::Caravan)?.cost;
    let costs = PUBLISHED.map(|strategy| match checked(case, strategy) {
        Ok(plan) => plan.cost,
        Err(no_plan) => {
            assert_eq!(no_plan.verdict, Certainty::NoneFound);
            f64::INFINITY
        }
    });
    assert!(costs.iter().all(|&cost| at_most(ours, cost)), "{ours} {costs:?} {case:?}");
    assert!(at_most(costs[4], costs[3]), "swaps added to the cost of {case:?}");
    Ok(ours)
}

fn check_that_room_helps(case: &Case, no_plan: &NoPlan) {
    if no_plan.to_string().contains("Room that would free them") {
        let mut larger = case.clone();
        no_plan.room.iter().for_each(|room| larger.capacities[room.site] += room.more);
        assert!(checked(&larger, Strategy::Caravan).is_ok(), "{no_plan} {case:?}");
    }
}

/// `PLANNER_TRIALS` sets how many, and `--nocapture` shows the tally.
#[test]
fn tiny_problems_get_the_verdict_and_the_cost_of_exhaustive_search() {
    let trials = std::env::var("PLANNER_TRIALS").map_or(100, |trials| trials.parse().unwrap());
    let (mut solved, mut above_bound, mut impossible) = (0, 0, 0);
    for seed in 0..trials {
        let mut random = Generator::new(seed);
        let sites = random.roll(2..=5);
        let objects = random.roll(2..=16 / sites).min(5);
        let case = random.awkward(sites, objects);
        match (checked(&case, Strategy::Caravan), optimum(&case)) {
            (Ok(plan), Some(least)) => {
                assert!(plan.optimal && at_most(plan.cost, least), "{least} {plan:?} {case:?}");
                ours_against_published(&case).unwrap();
                solved += 1;
                above_bound += u64::from(plan.cost > plan.bound);
            }
            (Err(no_plan), None) => {
                assert_eq!(no_plan.verdict, Certainty::Impossible, "{case:?}");
                check_that_room_helps(&case, &no_plan);
                impossible += 1;
            }
            disagreement => panic!("{disagreement:?} on {case:?}"),
        }
    }
    println!("{solved} optimal, {above_bound} of them above the bound; {impossible} impossible");
    assert!(above_bound > trials / 50 && impossible > trials / 20, "the problems are too easy");
}

#[test]
fn the_bound_is_the_optimum_of_one_object_with_room_everywhere() {
    for seed in 0..40 {
        let mut random = Generator::new(seed);
        let mut case = random.awkward(9, 0).fitted(|_| 1);
        let (from, to) = (random.roll(1..=2), random.roll(3..=7));
        case = case.with(1, &random.pick(from, 9), &random.pick(to, 9));
        case.rules.min_copies = 1;
        let Some(least) = optimum(&case) else { continue };
        let plan = checked(&case, Strategy::Caravan).unwrap();
        assert!(at_most(plan.bound, least) && at_most(least, plan.bound), "{least} {plan:?}");
    }
}

#[test]
fn with_too_many_targets_for_an_exact_tree_the_bound_is_still_true_and_near() {
    for seed in 0..3 {
        let mut random = Generator::new(seed);
        let field = random.field(24).routed().fitted(|_| 1);
        // With every other site a target, the optimum is a spanning tree, which mtcf finds.
        let case = field.with(1, &[0], &Vec::from_iter(0..24));
        let least = checked(&case, Strategy::Mtcf).unwrap();
        assert_eq!(checked(&case, Strategy::Caravan).unwrap().cost, least.cost);
        assert!(least.bound > 0.8 * least.cost, "{} {}", least.bound, least.cost);
    }
}

#[test]
fn awkward_problems_of_middling_size_get_valid_plans() {
    let mut solved = 0;
    for seed in 0..6 {
        solved += ours_against_published(&Generator::new(seed).awkward(9, 16)).map_or(0, |_| 1);
    }
    assert!(solved >= 4, "{solved}");
}

#[test]
fn full_sites_are_planned_at_the_bound_or_nearly() {
    for seed in 0..3 {
        let mut random = Generator::new(seed);
        let field = random.field(20).routed();
        let case = random.scatter(field, 100, 2..=6).fitted(|load| load);
        let plan = checked(&case, Strategy::Caravan).unwrap();
        assert!(plan.cost <= 1.005 * plan.bound, "{} {}", plan.cost, plan.bound);
        for strategy in PUBLISHED {
            let ratio = checked(&case, strategy).unwrap().cost / plan.bound;
            assert!((1.005..1.5).contains(&ratio), "{strategy:?}: {ratio}");
        }
    }
}

#[test]
fn one_free_place_is_enough_to_shuffle_a_thousand_objects() {
    let mut random = Generator::new(0);
    let places = random.pick(1_000, 1_000);
    let field = random.field(31).routed();
    let moves = places.iter().enumerate();
    let case = moves.fold(field, |case, (at, to)| case.with(1, &[at % 30], &[to % 30]));
    let plan = checked(&case.fitted(|load| load.max(1)), Strategy::Caravan).unwrap();
    assert!(plan.cost <= 1.01 * plan.bound, "{} {}", plan.cost, plan.bound);
}

#[test]
fn sites_that_others_must_pass_are_filled_last() {
    let mut random = Generator::new(0);
    let links: Vec<_> = (1..12).map(|site| (site, (site - 1) / 3, 1.0)).collect();
    let mut case = Case::new(&[0; 12]).linked(&links);
    // The inner sites start empty and end full, and everything passes them.
    for at in 0..120 {
        case = case.with(1, &[random.roll(4..=11)], &[at % 12]);
    }
    let plan = checked(&case.fitted(|load| load), Strategy::Caravan).unwrap();
    assert_eq!(plan.cost, plan.bound);
}
