//! Rotating the fleet key. The agents' `fleet.key` never changes; the operator has `laptop.key`.

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};

use caravan_protocol::FleetKey;
use serde_json::{Value, json};

use crate::namespaces::agents_on;
use crate::rig::field::Field;
use crate::rig::{Process, Rig, fail, succeed, wait_for};

fn with_laptop(rig: Rig) -> Rig {
    fs::copy(rig.path("fleet.key"), rig.path("laptop.key")).unwrap();
    fs::rename(rig.path("fleet.key.operator"), rig.path("laptop.key.operator")).unwrap();
    rig
}

fn laptop(rig: &Rig, rover: &str, arguments: &[&str]) -> Command {
    let mut command = rig.command(rover, arguments);
    command.env("CARAVAN_KEY_FILE", "laptop.key");
    command
}

fn ask(rig: &Rig, rover: &str, arguments: &[&str]) -> Value {
    serde_json::from_str(&succeed(laptop(rig, rover, arguments).arg("--json"))).unwrap()
}

/// Shows the plan and confirms it. Returns the names of the rovers that get the key.
fn rotate(rig: &Rig, rover: &str, flags: &[&str]) -> Value {
    let plan = ask(rig, rover, &[&["rotate"], flags].concat());
    let confirm = ["rotate", "--confirm", plan["code"].as_str().unwrap()];
    let done = ask(rig, rover, &[&confirm[..], flags].concat());
    assert_eq!((&plan["rotated"], &done["rotated"]), (&json!(false), &json!(true)));
    names(&done["rovers"], "gets_key", |rover| &rover["names"][0])
}

fn in_reach(rig: &Rig, rover: &str) -> Value {
    names(&ask(rig, rover, &["status"])["peers"], "reachable", |peer| &peer["name"])
}

fn names(rovers: &Value, flag: &str, name: fn(&Value) -> &Value) -> Value {
    rovers.as_array().unwrap().iter().filter(|it| it[flag] == true).map(name).cloned().collect()
}

/// It reads the log, because a command with the new key would itself deliver that key.
fn wait_for_log(rig: &Rig, rover: &str, words: &str) {
    wait_for(&format!("{rover} to say {words:?}"), || rig.log(rover).contains(words));
}

#[test]
fn an_absent_rover_gets_the_key_from_a_peer_and_a_lost_one_gets_nothing() {
    let mut rig = with_laptop(Rig::of(4));
    let given = fs::read(rig.path("fleet.key")).unwrap();
    fs::write(rig.path("survey"), "before the loss").unwrap();
    rig.run("r1", &["put", "survey"]);
    rig.wait_until_agreed();
    rig.kill("r3");
    assert_eq!(rotate(&rig, "r1", &["--without", "r4"]), json!(["r1", "r2", "r3"]));
    assert_eq!(rotate(&rig, "r1", &[]), json!(["r1", "r2", "r3"]));
    wait_for("r2 to save the key", || {
        FleetKey::load(&rig.path("r2/rotated.key")).is_ok_and(|key| key.generation() == 3)
    });
    wait_for_log(&rig, "r4", "generation 3 without this rover");

    // Only a restarted r2 is left to tell r3, which has missed both rotations.
    rig.kill("r1");
    rig.kill("r2");
    rig.start("r2", &[]);
    fail(&mut rig.command("r2", &["ls"]), 1, &["wrong key", "rotated", "generation 3"]);
    rig.start("r3", &[]);
    wait_for_log(&rig, "r3", "now generation 3");
    rig.start("r1", &[]);
    wait_for("the fleet to meet", || in_reach(&rig, "r3") == json!(["r1", "r2"]));
    wait_for("r4 to be alone", || rig.in_reach("r4") == 0);

    for command in [&["get", "survey", "-"][..], &["put", "survey", "planted"], &["rm", "survey"]] {
        fail(&mut rig.command("r3", command), 1, &["wrong key"]);
    }
    rig.run("r4", &["rm", "survey"]);
    rig.run("r4", &["put", "survey", "planted", "--wait", "local"]);
    succeed(&mut laptop(&rig, "r3", &["put", "survey", "later"]));
    assert_eq!(succeed(&mut laptop(&rig, "r3", &["get", "survey", "-"])), "before the loss");
    assert!(!succeed(&mut laptop(&rig, "r2", &["ls"])).contains("planted"));
    assert!(!rig.run("r4", &["ls"]).contains("later"));
    assert_eq!(ask(&rig, "r3", &["status"])["key_generation"], 3);
    assert_eq!(rig.json("r4", &["status"])["key_generation"], 1);
    fail(&mut laptop(&rig, "r4", &["ls"]), 1, &["left out", "generation 1"]);
    assert_eq!(fs::read(rig.path("fleet.key")).unwrap(), given);
    assert_eq!(fs::read(rig.path("laptop.key.generation-1")).unwrap(), given);
}

#[test]
fn a_connection_made_under_the_old_key_ends_with_it() {
    let rig = with_laptop(Rig::of(1));
    let mut put = rig.command("r1", &["put", "-", "late"]);
    let mut put = Process::start(put.stdin(Stdio::piped()).stderr(Stdio::null()));
    put.stdin.as_mut().unwrap().write_all(&vec![7; 2 << 20]).unwrap();
    wait_for("the put to begin", || rig.used() > 0);
    rotate(&rig, "r1", &[]);
    assert_eq!(put.finish(), Some(1));
    assert_eq!(ask(&rig, "r1", &["ls"]), json!([]));
}

#[test]
fn the_list_covers_rovers_never_met_and_cannot_change_unseen() {
    let mut rig = with_laptop(Rig::of(2));
    let shown = ask(&rig, "r1", &["rotate"]);
    rig.kill("r1");
    rig.start("r3", &[]);
    wait_for("r3 to be known", || succeed(&mut laptop(&rig, "r2", &["rotate"])).contains("r3"));
    rig.kill("r3");
    rig.start("r1", &[]);
    wait_for("word of r3", || succeed(&mut laptop(&rig, "r1", &["rotate"])).contains("r3"));

    let rotate_on_r1 = |flags: &[&str]| laptop(&rig, "r1", &[&["rotate"], flags].concat());
    let code = shown["code"].as_str().unwrap();
    fail(&mut rotate_on_r1(&["--confirm", code]), 1, &["nothing was changed"]);
    fail(&mut rotate_on_r1(&["--without", "r7"]), 1, &["no rover called r7"]);
    fail(&mut rotate_on_r1(&["--without", "r1"]), 1, &["the agent in use"]);
    fail(&mut rig.command("r1", &["rotate"]), 1, &["fleet.key.operator", "--operator-key"]);
    let made = succeed(rig.tool(None).args(["keygen", "other.key"]));
    assert!(made.contains("other.key.operator"), "{made}");
    fail(&mut rotate_on_r1(&["--operator-key", "other.key.operator"]), 1, &["not this fleet's"]);
    assert_eq!(rig.json("r1", &["status"])["key_generation"], 1);
}

#[test]
fn a_rover_that_nobody_knew_of_joins_with_the_new_key_file() {
    let mut rig = with_laptop(Rig::of(1));
    rotate(&rig, "r1", &[]);
    rig.start("r2", &[]);
    wait_for_log(&rig, "r2", "start it with the new key file");
    assert_eq!(in_reach(&rig, "r1"), json!([]));

    rig.kill("r2");
    fs::copy(rig.path("laptop.key"), rig.path("fleet.key")).unwrap();
    rig.start("r2", &[]);
    rig.wait_until_met();
    assert_eq!(rig.json("r2", &["status"])["warnings"], json!([]));
    wait_for("r2 to be listed", || {
        succeed(&mut laptop(&rig, "r1", &["rotate"])).contains("new since the last rotation")
    });
}

#[test]
fn rotations_made_apart_are_joined_by_a_third() {
    let mut rig = with_laptop(Rig::of(4));
    wait_for("r2 to save its roster", || {
        let saved = fs::read(rig.path("r2/roster")).unwrap_or_default();
        ["\x02r1", "\x02r3", "\x02r4"]
            .iter()
            .all(|name| String::from_utf8_lossy(&saved).contains(name))
    });
    fs::copy(rig.path("laptop.key"), rig.path("spare.key")).unwrap();
    let spare = ["--key-file", "spare.key", "--operator-key", "laptop.key.operator"];
    rig.kill_all(&["r2", "r3", "r4"]);
    rotate(&rig, "r1", &["--without", "r3"]);
    rig.kill("r1");
    rig.start("r2", &[]);
    rotate(&rig, "r2", &[&spare[..], &["--without", "r4"]].concat());
    rig.start("r1", &[]);
    wait_for_log(&rig, "r1", "the fleet is split");

    // The spare laptop has never had r1's key.
    assert_eq!(rotate(&rig, "r1", &spare), json!(["r1", "r2"]));
    wait_for_log(&rig, "r2", "now generation 3");
    fs::copy(rig.path("spare.key"), rig.path("laptop.key")).unwrap();
    wait_for("the fleet to meet", || in_reach(&rig, "r1") == json!(["r2"]));
    assert_eq!(ask(&rig, "r2", &["status"])["warnings"], json!([]));
}

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn the_key_spreads_by_broadcast_and_a_rovers_own_commands_still_need_no_flags() {
    let field = Field::new(3, 24);
    let rig = with_laptop(agents_on(&field, 3));
    rig.wait_until_met();
    rotate(&rig, "r1", &["--without", "r3"]);
    wait_for_log(&rig, "r2", "now generation 2");
    wait_for_log(&rig, "r3", "without this rover");
    wait_for("the fleet to part", || [1, 1, 0] == ["r1", "r2", "r3"].map(|it| rig.in_reach(it)));
    assert_eq!(rig.json("r2", &["status"])["key_generation"], 2);
}
