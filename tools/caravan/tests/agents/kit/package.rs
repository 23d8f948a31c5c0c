//! The package: its life under dpkg, its manual, and the real one for the Pi.

use std::fs;
use std::path::Path;
use std::process::Command;

use super::machine::Machine;
use super::packages::release;
use crate::rig::field::Field;
use crate::rig::{MIB, Rig, data, succeed};

const DIST: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../target/dist");

#[test]
fn every_command_has_a_man_page_and_completions() {
    let rig = Rig::empty();
    succeed(rig.tool(None).args(["manual", "man"]));
    let page = |name: &str| fs::read_to_string(rig.path("man").join(name)).unwrap();
    assert!(page("caravan-deploy.1").contains(r"\-\-one\-way"));
    assert!(page("caravand.8").contains(r"\-\-data\-dir") && page("caravan.1").contains("doctor"));
    for shell in ["bash", "fish", "zsh"] {
        assert!(succeed(rig.tool(None).args(["completions", shell])).contains("ssh-config"));
    }
}

#[test]
#[ignore = "needs root, systemd, openssh-server, iproute2 and nftables"]
fn it_is_installed_upgraded_and_removed_by_hand_and_the_data_stays() {
    let (rig, field) = (Rig::empty(), Field::new(1, 24));
    let mut pi = Machine::new(&rig, &field, 1);
    release(&pi.path("root"), "1.0", "");
    release(&pi.path("root"), "2.0", "echo '# new' >>etc/caravan/caravan.toml");
    fs::copy(rig.path("fleet.key"), pi.path("root/fleet.key")).unwrap();
    pi.boot();
    let listing = "find /etc /usr/bin/caravan* /usr/lib/caravan /usr/lib/systemd/system/caravan* -iname '*caravan*' 2>/dev/null || true";

    // Without a key there is nothing to do yet, which is no failure.
    pi.run("sudo dpkg -i /root/1.0.deb; dpkg --verify caravan");
    assert_eq!(pi.run("systemctl show --value -p ActiveState caravand"), "inactive");
    pi.run(
        r#"cd /root; sudo install -m 640 -g caravan fleet.key /etc/caravan/
        sudo sed -i 's/^#name.*/name = "r1"/' /etc/caravan/caravan.toml
        sudo systemctl start caravand"#,
    );
    pi.run("echo survey | caravan put - a");

    let run = "systemctl show --value -p InvocationID caravand";
    let before = pi.run(run);
    pi.run("dpkg --force-confold -i /root/2.0.deb");
    assert_ne!(pi.run(run), before);
    assert_eq!(pi.run("caravan get a -"), "survey");

    pi.run("dpkg --remove caravan; ! systemctl is-active caravand");
    pi.run("dpkg -i /root/2.0.deb");
    assert_eq!(pi.run("caravan get a -"), "survey");

    pi.run(
        "systemctl disable --now caravand; dpkg -i /root/2.0.deb; ! systemctl is-active caravand",
    );
    let stored = data::digest(&pi.path("var/lib/caravan"));
    pi.run("dpkg --purge caravan");
    assert_eq!(pi.run(listing) + &pi.run("dpkg --audit"), "");
    assert_eq!(data::digest(&pi.path("var/lib/caravan")), stored);
    assert_eq!(
        pi.run("/opt/caravan recover /var/lib/caravan --to /tmp/out >&2; cat /tmp/out/a"),
        "survey"
    );
}

#[test]
#[ignore = "needs `cargo xtask dist`, dpkg and qemu-user"]
fn the_pis_package_is_whole_and_its_programs_run() {
    let version = env!("CARGO_PKG_VERSION").replace('-', "~");
    let (mut rig, package) = (Rig::of(1), format!("{DIST}/caravan_{version}_arm64.deb"));
    let tree = rig.path("tree");
    succeed(Command::new("dpkg-deb").args(["--raw-extract", &package]).arg(&tree));
    let read = |file: &str| fs::read_to_string(tree.join(file)).unwrap();
    let control = read("DEBIAN/control");
    assert!(control.contains("Architecture: arm64\n"), "{control}");
    // Raspberry Pi OS Bookworm has glibc 2.36, and nothing with threads needs less than 2.18.
    assert!((18..=36).any(|minor| control.contains(&format!("libc6 (>= 2.{minor})"))), "{control}");
    assert_eq!(read("DEBIAN/conffiles"), "/etc/caravan/caravan.toml\n");
    for file in [
        "usr/lib/systemd/system/caravand.service",
        "usr/share/bash-completion/completions/caravan",
        "usr/share/doc/caravan/field-guide.md",
        "usr/share/doc/caravan/third-party-notices.txt",
        "usr/share/man/man1/caravan-put.1.gz",
        "usr/share/man/man8/caravand.8.gz",
    ] {
        assert!(tree.join(file).metadata().is_ok_and(|found| found.len() > 0), "{file}");
    }
    assert_eq!(
        data::digest(&tree.join("usr/bin/caravand")),
        data::digest(&Path::new(DIST).join("caravand"))
    );

    let emulated = |program: &str| {
        let mut qemu = Command::new("qemu-aarch64");
        qemu.args(["-cpu", "cortex-a72", "-L", "/usr/aarch64-linux-gnu"]);
        qemu.arg(tree.join("usr/bin").join(program));
        qemu
    };
    rig.start_as("pi", emulated("caravand"), &[]);
    rig.wait_until_met();
    data::noise(&rig.path("a"), MIB);
    let mut put = emulated("caravan");
    put.args(["put", "a", "--key-file", "fleet.key", "--agent", rig.address("pi")]);
    succeed(put.current_dir(rig.path(".")));
    rig.wait_until_agreed();
    rig.kill("pi");
    rig.check("r1", "a");
}
