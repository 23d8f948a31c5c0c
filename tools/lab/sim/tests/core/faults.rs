//! A quick sample of the fault simulation, and proof that it can fail.

use caravan_sim::faults::run;
use caravan_sim::fleet::Bug;

#[test]
fn a_sample_of_seeds_keeps_every_promise() {
    if let Some(violation) =
        (0..24).chain([41, 112, 236, 2067, 2358]).find_map(|seed| run(seed, None).err())
    {
        panic!("{}\nseed {}: {}", violation.story.join("\n"), violation.seed, violation.what);
    }
}

#[test]
fn each_planted_bug_is_caught() {
    for (bug, complaint) in [
        (Bug::AcknowledgeBeforeSync, "was said to survive"),
        (Bug::DropBeforeConfirmed, "was said to survive"),
        (Bug::ForgetDelete, "which it has deleted"),
    ] {
        let mut violations = (0..100).filter_map(|seed| run(seed, Some(bug)).err());
        assert!(violations.any(|violation| violation.what.contains(complaint)), "{bug:?}");
    }
}
