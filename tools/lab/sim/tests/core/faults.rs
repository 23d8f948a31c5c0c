//! A quick sample of the fault simulation, and proof that it can fail.

use caravan_sim::faults::{run, run_with};
use caravan_sim::fleet::{Bug, SafetyBug};

#[test]
fn a_sample_of_seeds_keeps_every_promise() {
    if let Some(violation) =
        (0..40).chain([97, 369, 480, 1183, 2935]).find_map(|seed| run(seed, None).err())
    {
        panic!("{}\nseed {}: {}", violation.story.join("\n"), violation.seed, violation.what);
    }
}

#[test]
fn each_planted_bug_is_caught() {
    // Each with a seed that is known to show it, which saves searching.
    for (bug, known, complaint) in [
        (Bug::AcknowledgeBeforeSync, 0, "was said to survive"),
        (Bug::DropBeforeConfirmed, 375, "was said to survive"),
        (Bug::ForgetDelete, 0, "which it has deleted"),
    ] {
        let seeds = [known].into_iter().chain(0..1500);
        let mut violations = seeds.filter_map(|seed| run(seed, Some(bug)).err());
        assert!(violations.any(|violation| violation.what.contains(complaint)), "{bug:?}");
    }
}

/// Each with the first seed that shows it in this way. If a change to the simulation moves one, any
/// other among the first 200 will do.
#[test]
fn each_fault_of_the_first_release_is_caught_when_planted_again() {
    use SafetyBug::*;
    let cases = [
        (FullCardShowsRoom, 0, "takes the full card"),
        (CardGoneUnreported, 0, "has grounds for only"),
        (RemountChangesIdentity, 0, "wrong about who holds"),
        (RepairNeedsOwnRoom, 51, "could make it"),
        (ShortGraceAfterStart, 20, "while the fleet was being switched on"),
        (RestartForgetsLost, 11, "after a restart"),
        (RepairIgnoresCapacity, 0, "past its capacity"),
        (DamageKeptInMemory, 0, "has grounds for only"),
        (RestoredClaimsStand, 0, "has grounds for only"),
        (DropLosesToOldClaim, 14, "doesn't go quiet"),
        (SpoolCountsDamaged, 0, "removed the original"),
        (OnlyFirstHolderRepairs, 8, "could make it"),
        (NarrowedCodeStays, 5, "keeps a narrower code"),
    ];
    assert_eq!(cases.map(|(bug, ..)| bug), SafetyBug::ALL);
    for (bug, known, complaint) in cases {
        let is_caught = |seed| run_with(seed, bug).is_err_and(|it| it.what.contains(complaint));
        assert!([known].into_iter().chain(0..200).any(is_caught), "{bug:?}");
    }
}
