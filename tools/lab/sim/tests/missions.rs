//! Whole runs, small enough to be quick.

use caravan_sim::{Measures, ScenarioBuilder, study};

/// The first seed's figures for each policy.
fn run<const N: usize>(keys: &str, policies: [&str; N], seed: u64) -> [Measures; N] {
    let mut builder = ScenarioBuilder::default();
    for pair in format!("rovers=8 groups=2 duration=130 files=10 seeds=1 {keys}").split_whitespace()
    {
        let (key, value) = pair.split_once('=').unwrap();
        builder.set(key, value).unwrap();
    }
    let contenders = policies.map(|name| name.parse().unwrap());
    let outcomes = study::compare(&builder.finish().unwrap(), &contenders, seed, &|| {});
    std::array::from_fn(|policy| outcomes[policy].runs[0])
}

#[test]
fn a_run_depends_on_its_seed_and_not_on_the_other_policies() {
    let [_, together] = run("field=150", ["oracle", "random"], 7);
    assert_eq!([together], run("field=150", ["random"], 7));
    assert_ne!([together], run("field=150", ["random"], 8));
}

#[test]
fn five_rovers_side_by_side_store_what_each_scheme_promises() {
    for (scheme, tries, stored) in [("rs", 40.0, 5.0 / 3.0), ("replicate", 20.0, 3.0)] {
        let keys = format!("rovers=5 field=5 chunk=64KiB file_size=48KiB scheme={scheme}");
        let [found] = run(&keys, ["caravan"], 1);
        assert_eq!((found.first_tries, found.first_try_success), (tries, 1.0));
        assert_eq!((found.never_safe, found.survive_a_fifth), (0.0, 1.0));
        assert_eq!((found.groups_per_stripe, found.survive_a_group), (1.0, 0.0));
        assert!((found.stored_per_byte - stored).abs() < 1e-9, "{found:?}");
    }
}

#[test]
fn a_fleet_that_never_meets_gains_nothing_by_not_trying() {
    let [found] = run("mobility=waypoint field=100000 range=1", ["caravan"], 1);
    assert_eq!((found.first_tries, found.never_safe), (0.0, 1.0));
    assert!(found.first_try_success.is_nan() && found.seconds_until_safe > 20.0, "{found:?}");
}

#[test]
fn cards_fill_and_batteries_run_flat() {
    let [full] = run("field=5 card=16MiB", ["caravan"], 1);
    assert!(full.never_safe > 0.4, "{full:?}");
    let [fresh] = run("field=5 chunk=64KiB", ["caravan"], 1);
    let [flat] = run("field=5 chunk=64KiB battery=0.1", ["caravan"], 1);
    assert!(flat.heartbeat_bytes < 0.85 * fresh.heartbeat_bytes, "{flat:?}");
}

#[test]
fn on_a_hard_field_the_oracle_leads_and_random_trails() {
    let keys = "rovers=16 mobility=waypoint field=150 range=100 speed=4 duration=500 files=25";
    let [oracle, caravan, random] = run(keys, ["oracle", "caravan", "random"], 1);
    assert!(oracle.first_try_success >= caravan.first_try_success, "{oracle:?} {caravan:?}");
    assert!(caravan.first_try_success > random.first_try_success + 0.05, "{caravan:?} {random:?}");
    assert!(caravan.seconds_until_safe < random.seconds_until_safe, "{caravan:?} {random:?}");
}
