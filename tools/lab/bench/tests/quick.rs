//! The benchmark still runs. Nothing is judged by its times.

use std::process::Command;

#[test]
#[ignore = "needs root, iproute2, strace, syncthing, libisal2, and the workspace's other programs"]
fn both_sides_store_the_file_and_every_frame_is_counted() {
    let mut bench = Command::new(env!("CARGO_BIN_EXE_caravan-bench"));
    let output = bench.args(["--quick", "large", "card", "codec"]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));

    let table = String::from_utf8(output.stdout).unwrap();
    let row = table.lines().find(|row| row.contains("bytes on air per byte")).unwrap();
    let [ours, theirs] =
        [2, 3].map(|column| row.split('|').nth(column).unwrap().trim().parse::<f64>().unwrap());
    // Neither can send less than its code needs.
    assert!(ours > 4.0 / 3.0 && theirs > 2.0, "{table}");
}
