//! Compaction of the catalog, and stripes that a lost origin never named, on real agents.

use std::fs;
use std::io::Write;
use std::process::Stdio;
use std::thread::sleep;
use std::time::Duration;

use crate::rig::{Process, Rig, data, wait_for};

#[test]
fn a_rover_that_was_away_while_the_others_compacted_loses_the_deleted_files_too() {
    let mut rig = Rig::of(3);
    (0..1000).for_each(|file| data::noise(&rig.path(&format!("photos/{file}")), 100));
    rig.run("r1", &["put", "photos", "--wait", "safe"]);
    rig.store("r2", "kept", 1000);
    rig.kill("r3");

    rig.run("r2", &["rm", "photos"]);
    let is_compacted = |rig: &Rig, rover: &str| {
        fs::metadata(rig.path(rover).join("catalog.log")).unwrap().len() < 5000
    };
    wait_for("the logs to shrink", || is_compacted(&rig, "r1") && is_compacted(&rig, "r2"));
    assert!(!is_compacted(&rig, "r3"));
    rig.kill("r1");
    rig.start("r1", &[]);

    rig.start("r3", &[]);
    rig.wait_until_met();
    rig.wait_until_agreed();
    assert_eq!(rig.files("r3").len(), 1);
    wait_for("r3 to catch up", || is_compacted(&rig, "r3") && rig.used() < 10_000);
    rig.store("r3", "later", 1000);
    ["kept", "later"].into_iter().for_each(|name| rig.check("r1", name));
}

#[test]
fn an_unnamed_put_is_freed_only_once_its_origin_is_forgotten_and_every_holder_is_here() {
    const GRACE: [&str; 2] = ["--grace", "1"];
    let long_enough = || sleep(Duration::from_secs(7));
    let mut rig = Rig::with_flags(3, &GRACE);
    let mut put = rig.command("r1", &["put", "-", "endless", "--chunk", "64KiB"]);
    let mut put = Process::start(put.stdin(Stdio::piped()));
    put.stdin.as_mut().unwrap().write_all(&vec![7; 3 << 20]).unwrap();
    let holds = |rig: &Rig, rover: &str| !data::shards(&rig.path(rover)).is_empty();
    wait_for("its first stripes to spread", || holds(&rig, "r2") && holds(&rig, "r3"));

    rig.kill("r1");
    long_enough();
    assert!(holds(&rig, "r2") && holds(&rig, "r3"), "a silent origin may come back");

    rig.kill("r3");
    rig.wait_until_met();
    rig.run("r2", &["forget", "r1"]);
    long_enough();
    assert!(holds(&rig, "r2"), "r3 may have the last stripe");

    rig.start("r3", &GRACE);
    wait_for("the stripes to be freed", || !holds(&rig, "r2") && !holds(&rig, "r3"));
}
