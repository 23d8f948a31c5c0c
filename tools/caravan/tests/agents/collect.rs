//! `pull`, and what it shares with `offload`.

mod offload;
mod store;

use std::fs::{self, File};
use std::os::unix::fs::symlink;
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use serde_json::{Value, json};

use crate::rig::{MIB, Rig, data, fail, wait_for};

fn put(rig: &Rig, rover: &str, name: &str, contents: &str) {
    fs::write(rig.path("source"), contents).unwrap();
    // Every version has the same time, as on rovers that have no clock.
    File::open(rig.path("source"))
        .unwrap()
        .set_modified(UNIX_EPOCH + Duration::from_secs(60))
        .unwrap();
    rig.run(rover, &["put", "source", name, "--wait", "local"]);
}

/// Two rovers that wrote `note.txt` apart, and have since met.
fn conflicted() -> Rig {
    let mut rig = Rig::of(1);
    put(&rig, "r1", "note.txt", "from r1");
    rig.kill("r1");
    rig.start("r2", &[]);
    put(&rig, "r2", "note.txt", "from r2");
    rig.start("r1", &[]);
    wait_for("the conflict", || rig.json("r1", &["ls"])[0]["conflicts"] == 1);
    rig
}

/// The contents of a folder's files, in the order of their names.
fn texts(folder: &Path) -> Vec<String> {
    let files = data::digest(folder).into_iter().filter(|(_, hash)| hash.is_some());
    files.map(|(path, _)| fs::read_to_string(folder.join(path)).unwrap()).collect()
}

/// How many files a run copied, gave spare names, and found there already.
fn counts(result: &Value) -> [u64; 3] {
    ["files", "renamed", "present"].map(|field| result[field].as_u64().unwrap())
}

fn pull(rig: &Rig) -> [u64; 3] {
    counts(&rig.json("r1", &["pull", "laptop"]))
}

#[test]
fn a_pull_brings_what_is_new_with_its_times() {
    let rig = Rig::of(1);
    data::noise(&rig.path("day/run.bag"), 7 * MIB);
    data::noise(&rig.path("day/cam/地图 1.jpg"), 100);
    data::noise(&rig.path("day/nothing"), 0);
    fs::create_dir(rig.path("day/empty folder")).unwrap();
    rig.run("r1", &["put", "day"]);
    let expected = json!({"files": 3, "size": 7 * MIB + 100, "resumed": 0, "renamed": 0, "present": 0, "failed": 0, "away": []});
    assert_eq!(rig.json("r1", &["pull", "laptop"]), expected);
    assert_eq!(data::digest(&rig.path("laptop/day")), data::digest(&rig.path("day")));
    assert_eq!(fs::read_dir(rig.path("laptop")).unwrap().count(), 1);
    let time = |path: &str| fs::metadata(rig.path(path)).unwrap().modified().unwrap();
    assert_eq!(time("laptop/day/run.bag"), time("day/run.bag"));

    put(&rig, "r1", "new", "new");
    fs::remove_file(rig.path("laptop/day/nothing")).unwrap();
    assert_eq!(pull(&rig), [2, 0, 2]);
    assert_eq!(counts(&rig.json("r1", &["pull", "part", "--only", "day/cam"])), [1, 0, 0]);
    // The originals have no marks, like a copy that has been through a memory stick.
    assert!(
        rig.run("r1", &["pull", ".", "--only", "day/"]).contains("0 new files (0 B) to .; 3 there")
    );
}

#[test]
fn a_pull_replaces_only_its_own_untouched_copy_of_a_version_that_was_overwritten() {
    let rig = Rig::of(1);
    ["edited", "freed", "overwritten", "twice"]
        .iter()
        .for_each(|name| put(&rig, "r1", name, "old"));
    pull(&rig);
    // Not even the size or the time gives this edit away.
    let edited = rig.path("laptop/edited");
    let time = fs::metadata(&edited).unwrap().modified().unwrap();
    fs::write(&edited, "own").unwrap();
    File::open(&edited).unwrap().set_modified(time).unwrap();
    fs::write(rig.path("laptop/made here"), "own").unwrap();
    rig.run("r1", &["rm", "freed"]);
    put(&rig, "r1", "twice", "mid");
    for name in ["edited", "freed", "made here", "overwritten", "twice"] {
        put(&rig, "r1", name, "new");
    }
    assert_eq!(pull(&rig), [5, 3, 0]);
    let expected = ["own", "new", "old", "new", "own", "new", "new", "new", "old"];
    assert_eq!(texts(&rig.path("laptop")), expected);
    assert_eq!(pull(&rig), [0, 0, 5]);
}

#[test]
fn contents_that_come_back_take_their_name_again() {
    let rig = Rig::of(1);
    for puts in [&["a"][..], &["b", "c"], &["a"], &["b", "c"], &["b", "a"]] {
        puts.iter().for_each(|contents| put(&rig, "r1", "plan", contents));
        assert_eq!(pull(&rig), [1, 0, 0], "{puts:?}");
        assert_eq!(texts(&rig.path("laptop"))[0], *puts.last().unwrap());
    }
    assert_eq!(pull(&rig), [0, 0, 1]);
}

#[test]
fn a_pull_says_what_it_may_have_left_behind() {
    let mut rig = Rig::of(2);
    rig.kill("r2");
    wait_for("r2 to be missed", || rig.in_reach("r1") == 0);
    assert_eq!(rig.json("r1", &["pull", "laptop"])["away"], json!(["r2"]));
    let words = ["no name starts with r9/", "r2 made while out of reach"];
    fail(&mut rig.command("r1", &["pull", "laptop", "--only", "r9/"]), 0, &words);
    fail(&mut rig.command("r1", &["pull", "s3://survey/day"]), 2, &["caravan offload"]);
}

#[test]
fn a_pull_into_the_folder_that_a_file_came_from_never_replaces_the_original() {
    let rig = Rig::of(1);
    fs::create_dir(rig.path("laptop")).unwrap();
    fs::write(rig.path("laptop/plan"), "own").unwrap();
    rig.run("r1", &["put", "laptop/plan", "--wait", "local"]);
    assert_eq!(pull(&rig), [0, 0, 1]);
    put(&rig, "r1", "plan", "new");
    pull(&rig);
    assert_eq!(texts(&rig.path("laptop")), ["own", "new"]);
}

#[test]
fn conflicting_versions_both_come_back() {
    let rig = conflicted();
    assert_eq!(pull(&rig), [2, 1, 0]);
    let winner = rig.run("r1", &["get", "note.txt", "-"]);
    let loser = if winner == "from r1" { "from r2" } else { "from r1" };
    assert_eq!(texts(&rig.path("laptop")), [&*winner, loser]);
    assert_eq!(pull(&rig), [0, 0, 2]);
}

#[test]
fn a_pull_stays_in_its_folder_and_finds_a_place_for_every_name() {
    let rig = Rig::of(1);
    for name in ["linked/file", "link", "both", "both/inner", ".caravan-partial/x", "\x1b[2J"] {
        put(&rig, "r1", name, name);
    }
    fs::create_dir_all(rig.path("laptop")).unwrap();
    data::noise(&rig.path("outside/target"), 4);
    let outside = data::digest(&rig.path("outside"));
    symlink("../outside", rig.path("laptop/linked")).unwrap();
    symlink("../outside/target", rig.path("laptop/link")).unwrap();

    let words = ["can't collect linked/file: linked is a link", "1 file could not"];
    fail(&mut rig.command("r1", &["pull", "laptop"]), 1, &words);
    assert_eq!(data::digest(&rig.path("outside")), outside);
    ["linked", "link"]
        .iter()
        .for_each(|link| fs::remove_file(rig.path("laptop").join(link)).unwrap());
    assert_eq!(pull(&rig), [1, 0, 5]);
    let mut found = texts(&rig.path("laptop"));
    found.sort();
    assert_eq!(
        found,
        ["\x1b[2J", ".caravan-partial/x", "both", "both/inner", "link", "linked/file"]
    );
    fail(&mut rig.command("r1", &["pull", "source"]), 1, &["source: it is not a folder"]);
}

#[test]
fn a_pull_that_was_cut_short_resumes_within_a_file_unless_its_draft_is_damaged() {
    let rig = Rig::of(1);
    rig.store("r1", "large", 8 * MIB);
    put(&rig, "r1", "small", "readable");
    let mut shards = data::shards(&rig.path("r1"));
    shards.sort();
    let last = shards.iter().find(|path| path.to_string_lossy().contains("-2-")).unwrap();
    data::flip_bit(last, 100);
    for folder in ["laptop", "damaged"] {
        fail(&mut rig.command("r1", &["pull", folder]), 1, &["can't collect large"]);
        assert!(
            rig.path(folder).join("small").exists() && !rig.path(folder).join("large").exists()
        );
    }
    data::flip_bit(last, 100);
    let draft = fs::read_dir(rig.path("damaged/.caravan-partial")).unwrap().next().unwrap();
    data::flip_bit(&draft.unwrap().path(), 100);

    for (folder, resumed) in [("laptop", 6 * MIB), ("damaged", 0)] {
        assert_eq!(rig.json("r1", &["pull", folder])["resumed"], resumed);
        assert_eq!(data::digest(&rig.path(folder).join("large")), data::digest(&rig.path("large")));
        assert_eq!(fs::read_dir(rig.path(folder)).unwrap().count(), 2);
    }
}
