//! Real agents whose index is damaged, or whose card fills, turns read-only or goes away.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::rig::{MIB, Process, Rig, data, fail, succeed, wait_for};

fn count(rig: &Rig, rover: &str) -> usize {
    rig.files(rover).len()
}

fn wait_until_storing(rig: &Rig, rover: &str) {
    wait_for("the card to be in order", || rig.warnings(rover) == "[]");
    rig.store(rover, "afterwards", MIB);
    rig.check(rover, "afterwards");
}

/// Stores a file through r2 while r1 can neither take a shard nor note it down.
fn store_past_r1(rig: &Rig) {
    data::noise(&rig.path("meanwhile"), MIB);
    rig.run("r2", &["put", "meanwhile"]);
    assert_eq!(rig.json("r2", &["ls", "meanwhile"])[0]["survives"], 1);
}

/// A small file system of its own, as a rover's data folder.
struct Card(PathBuf);

impl Card {
    fn mount(path: PathBuf) -> Self {
        fs::create_dir(&path).unwrap();
        succeed(Command::new("mount").args(["-t", "tmpfs", "-o", "size=24m", "tmpfs"]).arg(&path));
        Self(path)
    }

    /// As the robot's own software might.
    fn fill(&self) {
        let mut hog = File::options().create(true).append(true).open(self.0.join("hog")).unwrap();
        std::io::copy(&mut std::io::repeat(1), &mut hog).unwrap_err();
    }

    fn free(&self) -> u64 {
        let card = rustix::fs::statvfs(&self.0).unwrap();
        card.f_bavail * card.f_frsize
    }

    fn remount(&self, options: &str) {
        let mut mount = Command::new("mount");
        mount.args(["-o", &format!("remount,{options}")]).arg(&self.0);
        // A process that another test is starting may have one of its files open for a moment.
        wait_for("the card to be remounted", || mount.status().unwrap().success());
    }
}

impl Drop for Card {
    fn drop(&mut self) {
        Command::new("umount").arg("--lazy").arg(&self.0).status().ok();
    }
}

#[test]
fn a_bad_index_is_rebuilt_at_start_while_status_answers_and_the_rest_waits() {
    let mut rig = Rig::of(1);
    rig.store("r1", "a", MIB);
    rig.kill("r1");
    fs::write(rig.path("r1/index.redb"), "").unwrap();
    rig.start("r1", &[]);
    rig.check("r1", "a");

    rig.kill("r1");
    data::noise(&rig.path("r1/index.redb"), MIB);
    // A pipe in the place of a shard holds the rebuild up until the pipe is opened.
    let slow = rig.path("r1/shards/0000000000000001-0-1-0.shard");
    succeed(Command::new("mkfifo").arg(&slow));
    rig.start("r1", &[]);
    let mut list = Process::heard(&mut rig.command("r1", &["ls"]));
    wait_for("the log to be read", || rig.json("r1", &["status"])["rebuilding_percent"] == 99);
    assert!(rig.run("r1", &["status"]).contains("being rebuilt, 99% done") && list.is_running());
    drop(File::create(slow).unwrap());
    assert!(list.succeed().contains("1.00 MiB"));
    assert!(rig.json("r1", &["status"])["rebuilding_percent"].is_null());
}

#[test]
fn an_index_that_rots_under_a_running_agent_is_rebuilt() {
    let rig = Rig::of(1);
    // With these the index outgrows its cache, and has to read its file.
    let deep = rig.path("many").join(["a folder with a long name"; 80].join("/"));
    (0..600).for_each(|file| data::noise(&deep.join(file.to_string()), 1));
    rig.run("r1", &["put", "many"]);
    let index = rig.path("r1/index.redb");
    wait_for("the damage to be found", || {
        let rot = || fs::write(&index, vec![0xa5; data::size(&index) as usize]).unwrap();
        rig.while_frozen("r1", rot);
        assert_eq!(count(&rig, "r1"), 600);
        rig.log("r1").contains("the index is damaged")
    });
    rig.check("r1", "many");
    wait_until_storing(&rig, "r1");
}

#[test]
fn a_data_folder_that_vanishes_is_an_error_until_it_is_back() {
    let rig = Rig::of(3);
    rig.store("r1", "a", MIB);
    fs::rename(rig.path("r1"), rig.path("away")).unwrap();
    fs::create_dir(rig.path("r1")).unwrap();

    let gone = ["r1 has been emptied, unmounted or replaced"];
    assert!(rig.warnings("r1").contains(gone[0]));
    fail(&mut rig.command("r1", &["put", "a", "b"]), 1, &gone);
    fail(&mut rig.command("r1", &["rm", "a"]), 1, &gone);
    rig.check("r1", "a");
    store_past_r1(&rig);
    assert_eq!(fs::read_dir(rig.path("r1")).unwrap().count(), 0);

    fs::rename(rig.path("away"), rig.path("r1")).unwrap();
    wait_until_storing(&rig, "r1");
    assert_eq!([count(&rig, "r1"), count(&rig, "r3")], [3, 3]);
}

#[test]
fn a_data_folder_that_comes_back_as_other_files_is_opened_afresh() {
    let mut rig = Rig::of(1);
    rig.store("r1", "a", MIB);
    let copy =
        |from: &Path, to: &Path| succeed(Command::new("cp").arg("-R").arg(from.join(".")).arg(to));
    rig.while_frozen("r1", || {
        copy(&rig.path("r1"), &rig.path("copy"));
        for entry in fs::read_dir(rig.path("r1")).unwrap().flatten() {
            fs::remove_file(entry.path()).or_else(|_| fs::remove_dir_all(entry.path())).unwrap();
        }
    });
    fail(&mut rig.command("r1", &["put", "a", "b"]), 1, &["emptied"]);
    assert_eq!(fs::read_dir(rig.path("r1")).unwrap().count(), 0);

    rig.while_frozen("r1", || drop(copy(&rig.path("copy"), &rig.path("r1"))));
    rig.follow_restart("r1");
    rig.check("r1", "a");
    wait_until_storing(&rig, "r1");
}

#[test]
#[ignore = "needs root"]
fn a_card_that_fills_keeps_its_reserve_and_goes_on_serving() {
    let mut rig = Rig::empty();
    let card = Card::mount(rig.path("r1"));
    rig.start("r1", &["--reserve", "8MiB"]);
    ["a", "b", "c"].into_iter().for_each(|name| rig.store("r1", name, MIB));
    data::noise(&rig.path("large"), 16 * MIB);
    fail(&mut rig.command("r1", &["put", "large"]), 1, &["full"]);
    rig.wait_until_using(3);
    let fits =
        |name: &String| rig.command("r1", &["put", "a", name]).output().unwrap().status.success();
    let more = (0..24).map(|file| format!("more/{file}")).take_while(fits).count();
    // Only the catalog may dip into the reserve.
    assert!(more >= 8 && card.free() > 8 * MIB - MIB / 4, "{more} files, {} free", card.free());

    for (round, name) in ["b", "c"].into_iter().enumerate() {
        card.fill();
        if round == 1 {
            rig.kill("r1");
            fs::write(rig.path("r1/index.redb"), "").unwrap();
            card.fill();
            rig.start("r1", &["--reserve", "8MiB"]);
        }
        assert!(rig.warnings("r1").contains("is full"));
        fail(&mut rig.command("r1", &["put", "a", "refused"]), 1, &["is full"]);
        rig.check("r1", "a");
        card.fill();
        rig.run("r1", &["rm", name]);
    }
    rig.run("r1", &["rm", "more"]);
    fs::remove_file(rig.path("r1/hog")).unwrap();
    wait_until_storing(&rig, "r1");

    rig.kill("r1");
    rig.start("r1", &[]);
    assert_eq!(count(&rig, "r1"), 2);
    rig.check("r1", "afterwards");
}

#[test]
#[ignore = "needs root"]
fn a_card_that_is_read_only_at_start_is_served_until_it_takes_writes() {
    let mut rig = Rig::empty();
    let card = Card::mount(rig.path("r1"));
    rig.start("r1", &[]);
    rig.store("r1", "a", MIB);
    rig.kill("r1");
    data::noise(&rig.path("r1/index.redb"), MIB);
    card.remount("ro");

    rig.start("r1", &[]);
    assert!(rig.warnings("r1").contains("read-only"));
    rig.check("r1", "a");
    fail(&mut rig.command("r1", &["put", "a", "b"]), 1, &["can't write to the data folder"]);
    fail(&mut rig.command("r1", &["rm", "a"]), 1, &["through another rover"]);
    succeed(rig.tool(None).args(["recover", "r1", "--to", "out"]));
    assert_eq!(data::digest(&rig.path("out/a")), data::digest(&rig.path("a")));

    card.remount("rw");
    rig.follow_restart("r1");
    wait_until_storing(&rig, "r1");
    rig.check("r1", "a");
}

/// Files that are open for writing can't be remounted read-only, but ext4 refuses all writes to
/// immutable ones, as it does after an error.
#[test]
#[ignore = "needs root, and ext4 for temporary files"]
fn a_card_that_stops_taking_writes_acknowledges_nothing_until_it_does_again() {
    struct Immutable(PathBuf);
    impl Drop for Immutable {
        fn drop(&mut self) {
            Command::new("chattr").args(["-R", "-i"]).arg(&self.0).status().ok();
        }
    }
    let mut rig = Rig::of(3);
    rig.store("r1", "a", MIB);
    rig.store("r1", "b", MIB);
    let immutable = Immutable(rig.path("r1"));
    rig.while_frozen("r1", || {
        succeed(Command::new("chattr").args(["-R", "+i"]).arg(&immutable.0));
    });

    fail(&mut rig.command("r1", &["rm", "a"]), 1, &["can't write to the data folder"]);
    fail(&mut rig.command("r1", &["put", "a", "c"]), 1, &["can't write to the data folder"]);
    assert!(rig.warnings("r1").contains("storing resumes"));
    rig.check("r1", "a");
    rig.run("r2", &["rm", "b"]);
    store_past_r1(&rig);

    drop(immutable);
    wait_until_storing(&rig, "r1");
    assert!(rig.json("r1", &["ls", "b"])[0].is_null() && count(&rig, "r1") == 3);
    rig.kill_all(&["r1", "r2", "r3"]);
    rig.start("r1", &[]);
    ["a", "afterwards"].into_iter().for_each(|name| rig.check("r1", name));
}

#[test]
#[ignore = "needs root"]
fn a_card_without_free_inodes_counts_as_full() {
    let mut rig = Rig::empty();
    let card = Card::mount(rig.path("r1"));
    rig.start("r1", &[]);
    card.remount("nr_inodes=64");
    let made = (0..64).filter(|it| fs::write(rig.path(&format!("r1/other{it}")), "").is_ok());
    assert!(made.count() < 64);
    assert!(rig.warnings("r1").contains("is full"));
    assert_eq!(rig.json("r1", &["status"])["free_bytes"], 0);
}
