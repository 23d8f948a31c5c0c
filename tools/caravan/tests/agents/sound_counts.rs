//! `survives` counts only shards that exist, whatever has happened to cards and across restarts.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::rig::{MIB, Process, Rig, data, succeed, wait_for};

fn first(rig: &Rig, rover: &str, field: &str) -> Value {
    rig.json(rover, &["ls"])[0][field].clone()
}

fn wait_until_surviving(rig: &Rig, rover: &str, losses: u64) {
    wait_for(&format!("{rover} to count {losses} losses"), || {
        first(rig, rover, "survives") == losses
    });
}

fn copy_folder(rig: &Rig, from: &str, to: &str) {
    fs::remove_dir_all(rig.path(to)).ok();
    succeed(Command::new("cp").arg("-R").args([rig.path(from), rig.path(to)]));
}

#[test]
fn damage_stops_counting_on_every_rover_and_outlasts_a_restart() {
    let mut rig = Rig::of(3);
    rig.store("r1", "a", MIB);
    rig.kill("r3");
    ["r1", "r2"].into_iter().for_each(|rover| data::flip_bit(&rig.only_shard(rover), 50_000));
    assert!(!rig.command("r1", &["verify"]).output().unwrap().status.success());
    wait_for("r1 to hear", || first(&rig, "r1", "rovers") == json!(["r3"]));

    rig.kill_all(&["r1", "r2"]);
    ["r1", "r2"].into_iter().for_each(|rover| rig.start(rover, &[]));
    assert_eq!(first(&rig, "r1", "rovers"), json!(["r3"]));
    assert!(rig.warnings("r1").contains("1 damaged shards"));

    rig.start("r3", &[]);
    wait_until_surviving(&rig, "r1", 2);
    rig.kill_all(&["r2", "r3"]);
    rig.check("r1", "a");
}

#[test]
fn a_lost_rover_stays_lost_across_a_restart_until_it_is_heard() {
    let mut rig = Rig::with_flags(3, &["--grace", "2"]);
    rig.store("r1", "a", MIB);
    rig.kill("r3");
    wait_until_surviving(&rig, "r1", 1);
    wait_for("r1 to save that", || rig.path("r1/lost").exists());
    rig.kill("r1");
    rig.start("r1", &["--grace", "900"]);
    assert_eq!(first(&rig, "r1", "lost"), json!(["r3"]));

    // It is r1's opinion alone.
    rig.start("r4", &["--capacity", "1KiB"]);
    wait_for("r4 to list the file", || first(&rig, "r4", "survives") == 2);
    rig.start("r3", &[]);
    wait_until_surviving(&rig, "r1", 2);
}

#[test]
fn a_card_that_has_gone_stops_counting_until_it_is_back() {
    let rig = Rig::of(3);
    rig.store("r1", "a", MIB);
    fs::rename(rig.path("r2"), rig.path("unplugged")).unwrap();
    wait_until_surviving(&rig, "r1", 1);
    assert_eq!(first(&rig, "r2", "survives"), 1);
    fs::rename(rig.path("unplugged"), rig.path("r2")).unwrap();
    wait_until_surviving(&rig, "r1", 2);
}

#[test]
fn a_card_restored_from_an_image_keeps_its_identity_and_gets_back_what_it_lacks() {
    let mut rig = Rig::of(3);
    let id = rig.json("r2", &["status"])["id"].take();
    rig.kill("r2");
    copy_folder(&rig, "r2", "image");
    for _ in 0..3 {
        rig.start("r2", &[]);
        rig.kill("r2");
    }
    rig.start("r2", &[]);
    rig.wait_until_met();
    rig.store("r1", "a", MIB);

    rig.kill("r2");
    copy_folder(&rig, "image", "r2");
    rig.start("r2", &[]);
    assert_eq!(rig.json("r2", &["status"])["id"], id);
    rig.only_shard("r2");
    rig.run("r1", &["rm", "a"]);
    wait_for("every shard to go", || rig.used() == 0);
}

#[test]
fn an_original_that_is_still_in_the_spool_replaces_a_destroyed_file() {
    let mut rig = Rig::of(2);
    data::noise(&rig.path("spool/a"), 300_000);
    rig.start("r3", &["--spool", "spool"]);
    wait_until_surviving(&rig, "r3", 2);
    let damaged = first(&rig, "r3", "version");
    ["r1", "r2", "r3"].into_iter().for_each(|it| data::flip_bit(&rig.only_shard(it), 50_000));
    assert!(!rig.command("r3", &["verify"]).output().unwrap().status.success());

    wait_for("a new version", || first(&rig, "r1", "version") != damaged);
    wait_until_surviving(&rig, "r1", 2);
    rig.run("r1", &["get", "r3/a", "back"]);
    assert_eq!(data::digest(&rig.path("back")), data::digest(&rig.path("spool/a")));
}

#[test]
fn a_read_that_waits_for_a_silent_holder_follows_its_file_to_a_new_pack() {
    let mut rig = Rig::of(5);
    for name in ["keep", "junk/0", "junk/1", "junk/2", "junk/3"] {
        data::noise(&rig.path(&format!("d/{name}")), 100_000);
    }
    rig.run("r1", &["put", "d", "d"]);
    rig.start("r6", &[]);
    rig.wait_until_met();
    rig.wait_until_agreed();

    rig.run("r1", &["rm", "d/junk"]);
    rig.freeze("r2");
    let read = |it| Process::heard(&mut rig.command("r6", &["get", "d/keep", &format!("{it}")]));
    for (number, reader) in Vec::from_iter((0..8).map(read)).into_iter().enumerate() {
        reader.succeed();
        assert_eq!(
            data::digest(&rig.path(&format!("{number}"))),
            data::digest(&rig.path("d/keep"))
        );
    }
}

#[test]
fn repair_stays_within_the_capacity_and_status_says_what_it_lacks() {
    let mut rig = Rig::with_flags(5, &["--capacity", "5760KiB"]);
    for number in 0..8 {
        data::noise(&rig.path(&format!("f{number}")), 3 * MIB / 2);
        rig.run("r1", &["put", &format!("f{number}"), "--chunk", "512KiB"]);
    }
    rig.wait_until_agreed();
    rig.kill("r5");
    rig.run("r1", &["forget", "r5"]);
    // Each rover has 1,664 KiB of room. A repair needs 768 KiB of it, and then gives back 512 KiB.
    wait_for("four files to be repaired", || {
        for rover in ["r1", "r2", "r3", "r4"] {
            assert!(rig.json(rover, &["status"])["used_bytes"].as_u64() <= Some(5760 << 10));
        }
        rig.files("r1").iter().filter(|file| file["survives"] == 2).count() == 4
    });
    wait_for("status to name the room", || {
        let reasons = rig.json("r1", &["status"])["risks"]["reasons"].to_string();
        reasons.contains("no room on r1, r2, r3, r4; they need about 4.0 MiB more")
    });
}
