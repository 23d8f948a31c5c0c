//! Steps side by side.

use std::num::NonZeroUsize;

use caravan_planner::{Plan, Schedule, Step, Strategy, schedule};

use crate::problems::{Case, Generator};
use crate::reference::{World, at_most, checked};

fn scheduled(case: &Case, plan: &Plan, limit: usize) -> Schedule {
    let schedule = schedule(&case.problem(), plan, NonZeroUsize::new(limit).unwrap());
    let timings = || plan.steps.iter().zip(&schedule.steps);
    let sites = |step: &Step| match *step {
        Step::Copy { from, to, .. } => vec![from, to],
        Step::Delete { .. } => vec![],
    };
    for (at, (step, timing)) in timings().enumerate() {
        assert!(timing.after.iter().all(|&it| it < at && schedule.steps[it].end <= timing.start));
        assert!(timing.end <= schedule.duration);
        if let Step::Copy { object, from, to } = *step {
            let time = case.objects[object].size as f64 * case.cost[from][to].unwrap();
            assert_eq!(timing.end, timing.start + time);
        }
        for site in sites(step) {
            let running = timings().filter(|(other, when)| {
                (when.start..when.end).contains(&timing.start) && sites(other).contains(&site)
            });
            assert!(running.count() <= limit);
        }
    }
    assert!(at_most(schedule.busiest, schedule.duration));
    schedule
}

/// Starts and ends steps in any order that their dependencies allow, assuming the worst of each.
fn run_at_random(case: &Case, plan: &Plan, schedule: &Schedule, random: &mut Generator) {
    let mut world = World::new(case);
    // For each step: not started, started, or ended.
    let mut stage = vec![0; plan.steps.len()];
    loop {
        let may_move = |&at: &usize| {
            stage[at] < 2 && schedule.steps[at].after.iter().all(|&it| stage[it] == 2)
        };
        let movable: Vec<_> = (0..stage.len()).filter(may_move).collect();
        let Some(last) = movable.len().checked_sub(1) else { break };
        // Leaning towards late steps strays furthest from the plan's own order.
        let at = movable[random.roll(0..=last).max(random.roll(0..=last))];
        let (step, size) = (plan.steps[at], case.objects[plan.steps[at].object()].size);
        assert!(stage[at] == 1 || world.price(case, step).is_some(), "{step:?} in {case:?}");
        match (step, stage[at]) {
            (Step::Copy { to, .. }, 0) => world.free[to] -= size,
            (Step::Copy { object, from, to }, _) => {
                assert!(world.holds(object, from), "{step:?} lost its source in {case:?}");
                world.holders[object] ^= 1 << to;
            }
            (Step::Delete { object, site }, 0) => world.holders[object] ^= 1 << site,
            (Step::Delete { site, .. }, _) => world.free[site] += size,
        }
        stage[at] += 1;
    }
    assert!(world.is_done(case));
}

#[test]
fn every_order_that_respects_the_dependencies_is_valid() {
    let mut tried = 0;
    for seed in 0..80 {
        let mut random = Generator::new(seed);
        let case = random.awkward(4, 5);
        let Ok(plan) = checked(&case, Strategy::Caravan) else { continue };
        let schedule = scheduled(&case, &plan, random.roll(1..=3));
        (0..10).for_each(|_| run_at_random(&case, &plan, &schedule, &mut random));
        let dependencies: usize = schedule.steps.iter().map(|step| step.after.len()).sum();
        assert!(dependencies <= 4 * plan.steps.len());
        tried += 1;
    }
    assert!(tried > 40);
}

#[test]
fn with_room_the_busiest_site_sets_the_pace() {
    for seed in 0..3 {
        let mut random = Generator::new(seed);
        let field = random.field(20).routed();
        let case = random.scatter(field, 100, 1..=6).fitted(|load| 2 * load);
        let plan = checked(&case, Strategy::Caravan).unwrap();
        let mut own = [0.0; 20];
        for step in &plan.steps {
            if let Step::Copy { object, from, to } = *step {
                let time = case.objects[object].size as f64 * case.cost[from][to].unwrap();
                [from, to].into_iter().for_each(|site| own[site] += time);
            }
        }
        let [one, two] = [1, 2].map(|limit| scheduled(&case, &plan, limit));
        assert_eq!(one.busiest, own.into_iter().fold(0.0, f64::max));
        assert!(one.duration <= 1.3 * one.busiest && two.duration <= 0.65 * one.busiest);
        run_at_random(&case, &plan, &one, &mut random);
    }
}
