//! The aarch64 `caravand`, under emulation, in a fleet of this machine's agents.

use std::fs::{self, File};
use std::io::Write;
use std::process::Command;

use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use serde_json::Value;

use crate::rig::{MIB, Rig, data, shared, succeed, wait_for};

const CARAVAND: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../target/dist/caravand");
const WITH_SYMBOLS: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/../../target/pi/aarch64-unknown-linux-gnu/agent/caravand"
);

#[test]
#[ignore = "needs `cargo xtask dist`, qemu-user and the recordings in CARAVAN_SHARED"]
fn the_pi_build_reads_a_real_receiver_and_exchanges_shards() {
    let terminal = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
    grantpt(&terminal).and_then(|()| unlockpt(&terminal)).unwrap();
    let port = ptsname(&terminal, Vec::new()).unwrap().into_string().unwrap();
    let mut receiver = File::from(terminal);

    let mut rig = Rig::of(4);
    let mut qemu = Command::new("qemu-aarch64");
    qemu.args(["-cpu", "cortex-a72", "-L", "/usr/aarch64-linux-gnu", CARAVAND]);
    rig.start_as("pi", qemu, &["--gps", &port, "--record", "flight"]);
    rig.start("base", &["--gps", "fixed:0.001,0.001", "--capacity", "0"]);
    rig.wait_until_met();

    let log = fs::read(shared().join("data/gnss/ublox-8.log")).unwrap();
    let mut pieces = log.chunks(400).cycle();
    wait_for("a fix", || {
        receiver.write_all(pieces.next().unwrap()).unwrap();
        !rig.json("pi", &["status"])["position"].is_null()
    });
    let fixes = fs::read_to_string(shared().join("data/gnss/ublox-8.fixes.csv")).unwrap();
    let expected: Vec<f64> = fixes
        .lines()
        .nth(1)
        .unwrap()
        .split(',')
        .skip(1)
        .take(2)
        .map(|n| n.parse().unwrap())
        .collect();
    let position = &rig.json("pi", &["status"])["position"];
    let found = [position["lat"].as_f64().unwrap(), position["lon"].as_f64().unwrap()];
    assert!(
        (found[0] - expected[0]).abs() < 1e-3 && (found[1] - expected[1]).abs() < 1e-3,
        "{found:?}"
    );

    // Peers near it make the forecast do its geometry on the other processor.
    for (rover, step) in [("r1", 1.0), ("r2", 2.0), ("r3", 3.0), ("r4", 4.0)] {
        rig.kill(rover);
        rig.start(
            rover,
            &["--gps", &format!("fixed:{},{}", found[0] + step * 1e-4, found[1] - step * 1e-4)],
        );
    }
    rig.wait_until_met();
    for (origin, name) in [("pi", "from-pi"), ("r1", "to-pi"), ("pi", "again")] {
        data::noise(&rig.path(name), 6 * MIB + 5);
        assert_eq!(rig.json(origin, &["put", name])["code"], "3+2");
    }
    rig.wait_until_agreed();
    // With two gone, each side must decode parity that the other made.
    rig.kill_all(&["r2", "r3"]);
    rig.check("r4", "from-pi");
    rig.check("pi", "to-pi");

    let replay = || {
        serde_json::from_str::<Value>(&succeed(rig.tool(None).args(["replay", "flight", "--json"])))
            .unwrap()
    };
    wait_for("the placements to be in the log", || replay()["placements"].as_u64() >= Some(6));
    let replayed = replay();
    println!("{replayed}");
    assert!(
        replayed["confirmed"] == true && replayed["logs"][0]["same_core"] == true,
        "{replayed}"
    );
    assert_eq!(replayed["logs"][0]["arch"], "aarch64");
}

#[test]
#[ignore = "needs `cargo xtask dist` and qemu-user"]
fn the_pi_build_is_small_and_codes_hashes_and_encrypts_with_neon() {
    let size = fs::metadata(CARAVAND).unwrap().len();
    assert!(size < 6 * MIB, "caravand has {size} bytes");

    // qemu names each function that it comes to run.
    let mut rig = Rig::of(4);
    let mut qemu = Command::new("qemu-aarch64");
    qemu.args([
        "-cpu",
        "cortex-a72",
        "-L",
        "/usr/aarch64-linux-gnu",
        "-d",
        "in_asm",
        "-D",
        "ran",
        WITH_SYMBOLS,
    ]);
    rig.start_as("pi", qemu, &[]);
    rig.wait_until_met();
    data::noise(&rig.path("bag"), MIB);
    assert_eq!(rig.json("pi", &["put", "bag"])["code"], "3+2");
    let ran = fs::read_to_string(rig.path("ran")).unwrap();

    for (work, function) in [
        ("coding", "reedsolomon_gal_mul_xor"),
        ("hashing", "blake3_hash_many_neon"),
        ("encryption", "__chacha20_poly1305_seal"),
    ] {
        let named = ran
            .lines()
            .filter_map(|line| line.strip_prefix("IN: "))
            .find(|name| name.contains(function));
        let name = named.unwrap_or_else(|| panic!("{work} never reached {function}"));
        let mut objdump = Command::new("aarch64-linux-gnu-objdump");
        let code = succeed(objdump.args([&format!("--disassemble={name}"), WITH_SYMBOLS]));
        assert!(code.contains(".16b"), "{name} has no vector instructions");
    }
}
