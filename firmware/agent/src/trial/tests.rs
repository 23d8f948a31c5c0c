//! The timetable, and the rules for news.

use std::collections::BTreeMap;
use std::time::Duration;

use caravan_core::{Code, Scheme};
use caravan_policy::select::Policy;

use super::*;

const MINUTE: Duration = Duration::from_secs(60);

fn plan(id: u64) -> Plan {
    Plan {
        id: TrialId(id),
        policies: Policy::ALL.to_vec(),
        rounds: 4,
        delay: MINUTE,
        block: MINUTE * 10,
        rest: MINUTE * 2,
        every: MINUTE,
        file_size: 1000,
        code: Code::DEFAULT,
        chunk: 4096,
        scheme: Scheme::Rs,
        rovers: Vec::new(),
        keep: false,
    }
}

fn news(id: u64, stage: Stage) -> TrialState {
    TrialState { plan: plan(id), clock: MINUTE, certain: true, stage }
}

#[test]
fn a_cycle_gives_each_policy_each_place_and_each_forerunner_equally_often() {
    for count in 1..=4 {
        let plan = Plan { policies: Policy::ALL[..count].to_vec(), ..plan(1) };
        let order = (0..plan.cycle() * count as u32).map(|block| plan.policy(block).to_string());
        let order = Vec::from_iter(order);
        let (mut places, mut pairs) = (BTreeMap::new(), BTreeMap::new());
        for round in order.chunks(count) {
            round.iter().enumerate().for_each(|place| *places.entry(place).or_insert(0) += 1);
            round.windows(2).for_each(|pair| *pairs.entry(pair).or_insert(0) += 1);
        }
        let each = plan.cycle() as usize / count;
        assert_eq!(Vec::from_iter(places.into_values()), vec![each; count * count]);
        assert_eq!(Vec::from_iter(pairs.into_values()), vec![each; count * (count - 1)]);
    }
}

#[test]
fn the_blocks_of_a_round_get_the_same_load_and_end_in_a_rest() {
    let plan = Plan { rovers: vec!["A".into(), "b".into()], ..plan(1) };
    let puts = |rover, block| {
        Vec::from_iter(plan.puts(rover, block).map(|at| at - plan.span(block).start))
    };
    assert_eq!((puts("a", 0).len(), puts("c", 0).len()), (8, 0));
    assert!(puts("a", 0)[7] < MINUTE * 8);
    assert_eq!(puts("a", 0), puts("a", 3));
    assert_ne!(puts("a", 0), puts("a", 4));
    assert_ne!(puts("a", 0), puts("b", 0));
    assert_eq!(
        [0, 11, 160, 161].map(|it| plan.block_at(MINUTE * it)),
        [Some(0), Some(1), Some(15), None]
    );
}

#[test]
fn stale_news_starts_nothing() {
    let mut list = TrialList::default();
    list.hear(TrialState { certain: false, ..news(1, Stage::Running) }).unwrap();
    list.hear(TrialState { clock: Duration::MAX, ..news(1, Stage::Running) }).unwrap();
    list.hear(news(1, Stage::Over)).unwrap();
    assert!(list.trials.is_empty());

    list.hear(news(1, Stage::Running)).unwrap();
    list.advance(TrialId(1), Stage::Cleared);
    let mut list = TrialList::decode(&list.encode()).unwrap();
    list.hear(news(1, Stage::Running)).unwrap();
    assert_eq!((list.trials.len(), list.current().is_none()), (1, true));
}

#[test]
fn a_peer_that_has_finished_stops_a_trial_but_clears_no_log() {
    let mut list = TrialList::default();
    list.hear(news(1, Stage::Running)).unwrap();
    assert!(matches!(list.hear(news(2, Stage::Running)), Err(TrialError::Busy(TrialId(1)))));
    list.hear(news(1, Stage::Cleared)).unwrap();
    assert_eq!((list.trials[0].stage, list.revision), (Stage::Stopping, 2));
}

#[test]
fn only_a_cleared_trial_makes_room_for_another() {
    let mut list = TrialList::default();
    for id in 0..MAX_TRIALS as u64 {
        list.hear(news(id, Stage::Running)).unwrap();
        list.advance(TrialId(id), Stage::Over);
    }
    assert!(matches!(list.hear(news(99, Stage::Running)), Err(TrialError::TooMany)));
    list.advance(TrialId(3), Stage::Cleared);
    list.hear(news(99, Stage::Running)).unwrap();
    assert!(list.get(TrialId(3)).is_none() && list.get(TrialId(0)).is_some());
}

#[test]
fn a_plan_that_would_overflow_or_divide_by_zero_is_refused() {
    for plan in [
        Plan { block: Duration::MAX, ..plan(1) },
        Plan { block: Duration::ZERO, ..plan(1) },
        Plan { every: Duration::ZERO, ..plan(1) },
        Plan { rounds: u32::MAX, ..plan(1) },
        Plan { policies: Vec::new(), ..plan(1) },
    ] {
        let refused = TrialList::default().hear(TrialState { plan, ..news(1, Stage::Running) });
        assert!(matches!(refused, Err(TrialError::Plan(_))));
    }
}
