//! The statistics, and what the outputs make of them.

use std::time::Duration;

use caravan_core::{Code, Scheme};
use caravan_protocol::api::trial::{Plan, TrialId};

use super::figures::FIGURES;
use super::*;
use crate::folder::Participant;

pub fn plan() -> Plan {
    Plan {
        id: TrialId(1),
        policies: vec![Policy::Caravan, Policy::Random],
        rounds: 4,
        delay: Duration::ZERO,
        block: Duration::from_secs(60),
        rest: Duration::from_secs(10),
        every: Duration::from_secs(10),
        file_size: 1000,
        code: Code::DEFAULT,
        chunk: 4096,
        scheme: Scheme::Rs,
        rovers: Vec::new(),
        keep: false,
    }
}

/// Blocks of `files` alike, which wait as long as `wait` says for the round and policy.
fn blocks(files: u32, wait: impl Fn(u32, Policy) -> f64) -> Vec<Block> {
    let block = |number| {
        let mut block = Block::new(number, plan().round_of(number), plan().policy(number));
        let waited = wait(block.round, block.policy);
        let file = FileResult {
            waited,
            safe: true,
            first_tries: 4,
            first_successes: 4,
            ..Default::default()
        };
        (0..files).for_each(|_| block.add(&file));
        block
    };
    (0..plan().blocks()).map(block).collect()
}

#[test]
fn more_files_in_a_block_do_not_narrow_an_interval() {
    let mean =
        |files| FIGURES[1].mean(&blocks(files, |round, _| f64::from(10 + round)), Policy::Caravan);
    // 10, 11, 12 and 13 have a standard error of 0.6455, and t is 3.182.
    assert_eq!(FIGURES[1].bounds(mean(1).unwrap()), "9.4 to 13.6");
    assert_eq!(mean(1), mean(500));
}

#[test]
fn a_drift_that_swamps_the_means_cancels_within_rounds() {
    let extra = |round: u32, policy| if policy == Policy::Random { 2 + round % 2 } else { 0 };
    let blocks = blocks(3, |round, policy| f64::from(10 * round + extra(round, policy)));
    let difference = FIGURES[1].difference(&blocks, Policy::Random, Policy::Caravan).unwrap();
    assert_eq!(FIGURES[1].bounds(difference), "1.6 to 3.4");
    assert_eq!(FIGURES[1].is_gain(difference), Some(false));
    assert_eq!(FIGURES[1].mean(&blocks, Policy::Caravan).unwrap().bounds.unwrap().0, 0.0);
}

#[test]
fn blocks_that_all_agree_claim_no_certainty() {
    let blocks = blocks(3, |_, policy| f64::from(policy == Policy::Random));
    assert_eq!(FIGURES[0].bounds(FIGURES[0].mean(&blocks, Policy::Caravan).unwrap()), "no spread");
    let difference = FIGURES[1].difference(&blocks, Policy::Random, Policy::Caravan).unwrap();
    assert_eq!((difference.mean, FIGURES[1].is_gain(difference)), (1.0, None));
}

#[test]
fn a_trial_without_logs_says_so_and_shows_names_as_text() {
    let path = tempfile::tempdir().unwrap();
    let mut folder = TrialFolder::new(path.path().into(), plan());
    folder
        .rovers
        .insert("1".into(), Participant { name: "<b>\u{1b}".into(), ..Participant::default() });
    folder.save().unwrap();
    let mut out = Vec::new();
    report(&TrialFolder::open(path.path()).unwrap(), true, &mut out).unwrap();
    let json: serde_json::Value = serde_json::from_slice(&out).unwrap();
    assert!(json["policies"][0]["first_try_success"].is_null());
    let page = std::fs::read_to_string(path.path().join(PAGE)).unwrap();
    assert!(page.contains(r"The logs of &lt;b&gt;\u{1b} are not all here"));
    assert!(page.contains("Only 0 of 8 blocks") && page.contains("too few rounds"));
}
