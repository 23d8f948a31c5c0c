//! Lost rovers, damaged shards, cloned cards, conflicts and dead space, on real agents.

use std::fs;
use std::process::Command;

use caravan_core::Name;
use caravan_protocol::api::collect::{self, Wanted};
use caravan_protocol::api::{Download, Reply, Request};

use crate::rig::{MIB, Rig, data, fail, succeed, wait_for};

fn all_survive(rig: &Rig, rover: &str, losses: u64) -> bool {
    rig.files(rover).iter().all(|file| file["survives_in_reach"] == losses)
}

#[test]
fn seven_rovers_lose_two_three_times_and_the_last_returns_every_file() {
    let mut rig = Rig::of(7);
    data::noise(&rig.path("large"), 7 * MIB);
    (0..40).for_each(|file| data::noise(&rig.path(&format!("small/{file}")), file * 100));
    rig.run("r1", &["put", "large"]);
    rig.run("r4", &["put", "small"]);
    rig.wait_until_agreed();

    for (pair, survives) in [(["r1", "r2"], 2), (["r3", "r4"], 2), (["r5", "r6"], 0)] {
        rig.kill_all(&pair);
        rig.wait_until_met();
        pair.into_iter().for_each(|rover| drop(rig.run("r7", &["forget", rover])));
        wait_for("the repair", || all_survive(&rig, "r7", survives));
    }
    ["large", "small"].into_iter().for_each(|name| rig.check("r7", name));
    let status = rig.run("r7", &["status"]);
    assert!(
        status.contains("41 at risk") && status.contains("they need 3 rovers in reach, not 1"),
        "{status}"
    );
    fail(&mut rig.command("r7", &["forget", "r9"]), 1, &["no rover is called \"r9\""]);
}

#[test]
fn a_silent_holder_is_replaced_after_its_grace_period() {
    let mut rig = Rig::with_flags(5, &["--grace", "4"]);
    rig.store("r1", "a", 6 * MIB);
    rig.kill("r1");
    wait_for("a narrower code", || {
        rig.json("r2", &["ls"])[0]["code"] == "2+2" && rig.used() / MIB == 12
    });
    rig.kill_all(&["r2", "r3"]);
    rig.check("r4", "a");
}

#[test]
fn damage_is_found_by_verify_by_the_scrub_and_by_reading_and_is_repaired() {
    let mut rig = Rig::of(4);
    rig.start("scrubber", &["--scrub-every", "1", "--scrub-rate", "100MiB"]);
    rig.wait_until_met();
    let damage = |rover, name: &str| {
        let before = data::shards(&rig.path(rover));
        rig.store("r1", name, 3 * MIB);
        let new = data::shards(&rig.path(rover)).into_iter().find(|shard| !before.contains(shard));
        data::flip_bit(&new.unwrap(), 70_000);
    };
    let damaged = |rover| rig.json(rover, &["status"])["shards_damaged"] == 1;

    damage("r2", "a");
    assert!(rig.run("r3", &["verify", "a"]).contains("a: damaged on r2; it reads back"));
    damage("r3", "b");
    rig.check("r3", "b");
    damage("scrubber", "c");
    for rover in ["r2", "r3", "scrubber"] {
        wait_for(&format!("{rover} to find it"), || damaged(rover));
        // Until then the damaged shard counts as held, so the listing can't show the repair.
        wait_for(&format!("{rover} to replace it"), || !rig.warnings(rover).contains("damaged"));
    }
    wait_for("the repair", || all_survive(&rig, "r4", 2) && rig.used() / MIB == 15);
    assert_eq!(rig.json("r4", &["verify"])["damaged"], 0);
}

#[test]
fn shards_that_are_all_damaged_in_different_places_verify_as_readable_and_keep_their_code() {
    let rig = Rig::of(5);
    rig.store("r1", "a", 2_500_000);
    let shards = ["r1", "r2", "r3", "r4", "r5"].map(|rover| rig.only_shard(rover));
    let read_all = || shards.each_ref().map(|shard| fs::read(shard).ok());
    let before = read_all();
    shards.iter().zip(1..).for_each(|(shard, place)| data::flip_bit(shard, place * 100_000));
    assert!(rig.run("r1", &["verify"]).contains("it reads back"));
    wait_for("each to be made again", || read_all() == before);
    assert_eq!(rig.files("r1")[0]["code"], "3+2");
}

#[test]
fn a_cloned_or_renamed_card_never_counts_twice() {
    let mut rig = Rig::of(2);
    rig.store("r1", "a", MIB);
    rig.kill("r2");
    fs::rename(rig.path("r2"), rig.path("renamed")).unwrap();
    rig.start("renamed", &[]);
    wait_for("the new name", || {
        rig.json("r1", &["ls"])[0]["rovers"] == serde_json::json!(["r1", "renamed"])
    });
    assert_eq!(rig.json("r1", &["ls"])[0]["survives"], 1);

    rig.kill("r1");
    succeed(Command::new("cp").arg("-R").args([rig.path("r1"), rig.path("clone")]));
    ["r1", "clone"].into_iter().for_each(|rover| rig.start(rover, &[]));
    rig.wait_until_met();
    wait_for("three real copies", || rig.json("renamed", &["ls"])[0]["survives"] == 2);
    assert_eq!(
        rig.json("renamed", &["ls"])[0]["rovers"],
        serde_json::json!(["clone", "r1", "renamed"])
    );
}

#[test]
fn conflicting_versions_can_be_listed_and_fetched() {
    let mut rig = Rig::empty();
    for (rover, text) in [("r1", "north"), ("r2", "south")] {
        rig.start(rover, &[]);
        fs::write(rig.path("map"), text).unwrap();
        rig.run(rover, &["put", "map", "--wait", "local"]);
        rig.kill(rover);
    }
    ["r1", "r2"].into_iter().for_each(|rover| rig.start(rover, &[]));
    wait_for("the conflict", || {
        ["r1", "r2"].iter().all(|rover| rig.json(rover, &["ls"])[0]["conflicts"] == 1)
    });

    let versions = rig.json("r1", &["versions", "map"]);
    let read = |position: usize| {
        rig.run(
            "r2",
            &["get", "map", "-", "--version", versions[position]["version"].as_str().unwrap()],
        )
    };
    assert_eq!(
        (read(0), &versions[1]["state"]),
        (rig.run("r1", &["get", "map", "-"]), &"conflicting".into())
    );
    assert!(["northsouth", "southnorth"].contains(&&*(read(0) + &read(1))));
    rig.run("r2", &["put", "map"]);
    wait_for("a new put to settle it", || {
        rig.json("r1", &["versions", "map"]).as_array().unwrap().len() == 1
    });
}

#[test]
fn deleting_most_of_a_pack_frees_its_space() {
    let rig = Rig::of(5);
    let frames = (0..20).map(|file| format!("frames/{file:02}"));
    for file in frames.clone().chain((0..80).map(|file| format!("frames/night/{file}"))) {
        data::noise(&rig.path(&file), 20_000);
    }
    rig.run("r1", &["put", "frames"]);
    rig.wait_until_agreed();
    // Only the last delete calls for a repack, so there is just one.
    for name in frames.step_by(2).chain(["frames/night".into()]) {
        rig.run("r2", &["rm", &name]);
        succeed(Command::new("rm").arg("-r").arg(rig.path(&name)));
    }
    wait_for("the repack", || rig.used() < 400_000 && all_survive(&rig, "r3", 2));
    rig.check("r3", "frames");
}

#[tokio::test]
async fn a_slow_read_follows_a_file_or_a_part_of_it_to_its_new_pack() {
    let rig = Rig::of(1);
    // The agent is still sending the first of these when the last one moves.
    data::noise(&rig.path("day/a"), 24 * MIB);
    data::noise(&rig.path("day/deleted"), 500_000);
    data::noise(&rig.path("day/kept"), 1000);
    rig.run("r1", &["put", "day"]);
    let (before, client) = (rig.used(), rig.client("r1"));
    let get = client.call(Request::Get(Name::new("day").unwrap(), None)).await.unwrap();
    let page = collect::Request::Page { prefix: Default::default(), after: None };
    let page = client.call(Request::Collect(page)).await.unwrap().next().await.unwrap();
    let Reply::Collect(collect::Reply::Page(page)) = page else { panic!("{page:?}") };
    let wanted = [(&page[0], 0..u64::MAX), (&page[2], 300..700)].map(|(version, bytes)| Wanted {
        name: version.name.clone(),
        id: version.id,
        bytes,
    });
    let mut part = client.call(Request::Collect(collect::Request::Read)).await.unwrap();
    part.send(&wanted.to_vec()).await.unwrap();
    let mut reads = [(get, 0..1000), (part, 300..700)];
    for (session, _) in &mut reads {
        while !matches!(session.next().await.unwrap(), Reply::Download(_)) {}
    }

    rig.run("r1", &["rm", "day/deleted"]);
    wait_for("the repack", || rig.used() < before - 400_000);
    for (mut session, bytes) in reads {
        let mut last_file = Vec::new();
        while let Reply::Download(part) = session.next().await.unwrap() {
            match part {
                Download::Begin(..) => last_file.clear(),
                Download::Bytes(bytes) => last_file.extend(bytes),
                Download::End(_) | Download::Unreadable(_) => {}
            }
        }
        assert_eq!(last_file, fs::read(rig.path("day/kept")).unwrap()[bytes]);
    }
}

#[test]
fn a_full_fleet_says_so() {
    let mut rig = Rig::of(1);
    ["r2", "r3"].into_iter().for_each(|rover| rig.start(rover, &["--capacity", "100KiB"]));
    rig.wait_until_met();
    data::noise(&rig.path("a"), MIB);
    fail(
        &mut rig.command("r1", &["put", "a", "--wait", "safe"]),
        1,
        &["the fleet is full", "r2, r3"],
    );
    assert!(rig.run("r1", &["status"]).contains("there is no room on r2, r3"));
    rig.wait_until_agreed();
    rig.check("r2", "a");
}

#[test]
fn different_damage_on_every_holder_is_mended_and_never_makes_things_worse() {
    for rovers in [2, 5] {
        let rig = Rig::of(rovers);
        rig.store("r1", "a", 3 * MIB);
        for rover in 1..=rovers {
            data::flip_bit(&rig.only_shard(&format!("r{rover}")), rover * 100_000);
        }
        rig.check("r2", "a");
        wait_for("every shard to be mended", || {
            let output = rig.command("r1", &["verify", "./a"]).output().unwrap();
            String::from_utf8_lossy(&output.stdout)
                .contains("1 file: 0 with damaged shards, 0 unreadable")
        });
        rig.check("r1", "a");
    }
}

#[test]
fn a_damaged_last_copy_keeps_its_sound_files() {
    let mut rig = Rig::of(2);
    (10..20).for_each(|file| data::noise(&rig.path(&format!("d/{file}")), 40_000));
    rig.run("r1", &["put", "d"]);
    rig.kill("r2");
    data::flip_bit(&rig.only_shard("r1"), 100);
    fail(&mut rig.command("r1", &["get", "d/10", "x"]), 1, &["it needs r2", "damaged"]);
    rig.check("r1", "d/19");
    wait_for("the warning", || rig.warnings("r1").contains("1 damaged shards"));
    fail(&mut rig.command("r1", &["verify", "typo"]), 1, &["no stored name starts with typo"]);
}

#[test]
fn a_put_that_is_deleted_while_it_waits_claims_no_safety() {
    let rig = Rig::of(1);
    data::noise(&rig.path("a"), 10);
    let mut put = rig.command("r1", &["put", "a", "--wait", "safe"]);
    let put = std::thread::spawn(move || fail(&mut put, 1, &["deleted or overwritten"]));
    wait_for("the file", || rig.json("r1", &["ls"])[0]["name"] == "a");
    rig.run("r1", &["rm", "a"]);
    put.join().unwrap();
}
