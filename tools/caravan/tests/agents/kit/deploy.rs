//! `caravan deploy`, through a real sshd to machines that run real systemd.

use std::fs;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::Value;

use super::json;
use super::machine::Machine;
use super::packages::release;
use crate::rig::field::Field;
use crate::rig::{Rig, succeed};

const CRASHES: &str = "printf '#!/bin/sh\\necho broken >&2; exit 1\\n' >usr/bin/caravand";
/// The agent marks its data folder as format 99, which is the letter `c`, and then crashes.
const RAISES_FORMAT: &str = "printf '#!/bin/sh\\nprintf CVNCLOGc 1<>/var/lib/caravan/catalog.log; exit 1\\n' >usr/bin/caravand";

/// Rovers that are running, and a laptop with their fleet file.
struct Team {
    rovers: Vec<Machine>,
    field: Field,
    rig: Rig,
}

impl Team {
    fn of(rovers: usize) -> Self {
        let (rig, field) = (Rig::empty(), Field::new(rovers + 1, 24));
        let names = (1..=rovers).map(|number| format!("r{number}=10.74.0.{number}"));
        succeed(rig.tool(None).args(["init", "--ssh-user", "pi"]).args(names));
        let mut rovers = Vec::from_iter((1..=rovers).map(|it| Machine::new(&rig, &field, it)));
        rovers.iter_mut().for_each(Machine::boot);
        Self { rovers, field, rig }
    }

    fn release(&self, version: &str, change: &str) {
        release(&self.rig.path("."), version, change);
    }

    fn laptop(&self, line: &str) -> Command {
        let mut command = self.rig.tool(Some(&self.field.namespace(self.rovers.len() + 1)));
        command.args(line.split(' '));
        command
    }

    /// Deploys, and checks each rover's outcome and the start of the first one's reason.
    fn deploy(&self, line: &str, outcomes: &[&str], words: &str) {
        let is_done = outcomes.iter().all(|it| ["installed", "unchanged"].contains(it));
        let settle = if line.contains("--settle") { "" } else { " --settle 0" };
        let line = format!("deploy --ssh-config ssh_config{settle} --package {line}");
        let results = json(&mut self.laptop(&line), i32::from(!is_done));
        let outcome = |result: &Value| result["outcome"].clone();
        assert_eq!(
            Vec::from_iter(results.as_array().unwrap().iter().map(outcome)),
            outcomes,
            "{results:#}"
        );
        assert!(results[0]["detail"].as_str().unwrap().contains(words), "{results:#}");
    }

    /// Starts a deploy, and hangs up once r1's new agent runs and is being watched.
    fn abandon_deploy(&self, version: &str) {
        let line = format!("deploy --ssh-config ssh_config --settle 600 --package {version}.deb");
        let mut deploy = self.laptop(&line).process_group(0).stderr(Stdio::null()).spawn().unwrap();
        self.rovers[0].wait_until(&format!(
            "dpkg-query --show caravan | grep -F {version} && grep 'Checked 1' /var/tmp/*/doctor.log && grep checking /var/tmp/*/log && systemctl is-active caravand"
        ));
        kill_process_group(Pid::from_child(&deploy), Signal::KILL).unwrap();
        deploy.wait().unwrap();
    }

    fn edit_fleet_file(&self, old: &str, new: &str) {
        let text = fs::read_to_string(self.rig.path("fleet.toml")).unwrap();
        assert!(text.contains(old), "{text}");
        fs::write(self.rig.path("fleet.toml"), text.replacen(old, new, 1)).unwrap();
    }
}

#[test]
#[ignore = "needs root, systemd, openssh-server, sudo, iproute2 and nftables"]
fn rovers_are_upgraded_one_by_one_and_a_bad_release_stops_at_the_first() {
    let team = Team::of(2);
    let [r1, r2] = &team.rovers[..] else { unreachable!() };
    team.release("1.0", "");
    team.release("2.0", "");
    team.release("3.0", CRASHES);

    team.deploy("3.0.deb", &["rolled-back", "skipped"], "so the package was removed again");
    assert!(r1.version().is_empty() && !r1.path("etc/caravan").exists());
    team.deploy("1.0.deb", &["installed", "installed"], "runs 1.0");
    r1.wait_until("caravan status | grep '1 of 1 peer in reach'");
    r1.run_as_pi("echo survey | caravan put - a");
    team.deploy("1.0.deb", &["unchanged", "unchanged"], "already");

    team.deploy("3.0.deb", &["rolled-back", "skipped"], "so it runs 1.0 with its old settings");
    assert_eq!([r1.version(), r2.version(), r1.run("caravan get a -")], ["1.0", "1.0", "survey"]);
    // dpkg still knows the config for an edited one, and so will keep it.
    assert_eq!(r1.run("dpkg --verify caravan"), "??5?????? c /etc/caravan/caravan.toml");

    // An agent that runs, but has lost its peers, is no better.
    r1.wait_until("caravan status | grep '1 of 1 peer in reach'");
    team.edit_fleet_file("[agent]\n", "[agent]\nlisten = '127.0.0.1:7410'\n");
    // The old agent must start again within the same time, on a busy machine too.
    team.deploy("1.0.deb --timeout 15", &["rolled-back", "skipped"], "didn't pass its checks");
    r1.run("! grep listen /etc/caravan/caravan.toml");
    team.edit_fleet_file("listen = '127.0.0.1:7410'", "record = '/home/pi/flight logs'");

    // A rover that can't be logged in to holds no other up.
    r1.run("systemctl stop ssh");
    r2.run(
        "install -d -o caravan '/home/pi/flight logs'; echo '# mine' >>/etc/caravan/caravan.toml",
    );
    team.deploy("2.0.deb", &["unreachable", "installed"], "Connection refused");
    r2.wait_until("ls /home/pi/flight*/*");
    r2.run("grep mine /etc/caravan/caravan.toml.replaced && ! grep -rs operator-key /etc /var && ! ls /var/tmp/caravan*");
    assert_eq!(succeed(&mut team.laptop("get a -")), "survey\n");
}

#[test]
#[ignore = "needs root, systemd, openssh-server, sudo, iproute2 and nftables"]
fn a_rover_rolls_back_without_the_laptop_and_keeps_what_the_new_agent_stored() {
    let mut team = Team::of(1);
    team.release("1.0", "");
    team.release("2.0", "");
    team.release("3.0", CRASHES);
    team.deploy("1.0.deb", &["installed"], "runs 1.0");

    team.abandon_deploy("2.0");
    team.deploy("2.0.deb", &["refused"], "another deploy is at work");
    let pi = &team.rovers[0];
    pi.run("echo survey | caravan put - a; systemctl kill --signal KILL caravand");
    pi.wait_until("grep 'so it runs 1.0' /var/lib/caravan-deploy/last.log");
    pi.wait_until("flock --nonblock /run/caravan-deploy.lock true");
    assert_eq!([pi.version(), pi.run("caravan get a -")], ["1.0", "survey"]);

    // After a power cut, the way back is still to the last release that passed its checks.
    team.abandon_deploy("2.0");
    team.rovers[0].cut_power();
    team.rovers[0].boot();
    team.deploy("3.0.deb", &["rolled-back"], "so it runs 1.0");
}

#[test]
#[ignore = "needs root, systemd, openssh-server, sudo, iproute2 and nftables"]
fn what_cant_be_undone_is_refused_unless_it_is_asked_for() {
    let team = Team::of(1);
    let pi = &team.rovers[0];
    let new_format = "sed -i 's/^Caravan-Data-Format:.*/Caravan-Data-Format: 99/' DEBIAN/control";
    team.release("1.0", "");
    team.release("2.0", &format!("{new_format}; {CRASHES}"));
    team.release("2.1", new_format);
    team.release("2.2", &format!("{new_format}; {RAISES_FORMAT}"));
    team.release("9.0", "sed -i 's/^Architecture:.*/Architecture: riscv64/' DEBIAN/control");
    team.edit_fleet_file("10.74.0.1", "10.74.0.1:7500");
    team.deploy("9.0.deb", &["refused"], "the package for riscv64");
    team.deploy("1.0.deb", &["installed"], "runs 1.0");

    team.edit_fleet_file("\"r1\"", "\"r7\"");
    team.deploy("1.0.deb", &["refused"], "the rover there is called r1");
    team.edit_fleet_file("\"r7\"", "\"r1\"");

    team.edit_fleet_file("[agent]\n", "[agent]\nspool = '/mnt/absent'\n");
    team.deploy("1.0.deb --timeout 15 --settle 2", &["rolled-back"], "with its old settings");
    team.edit_fleet_file("spool = '/mnt/absent'\n", "");

    // This holds dpkg's lock, as an unattended upgrade does.
    pi.run("systemd-run --unit busy sh -c 'sleep 600 | dpkg --set-selections'");
    pi.wait_until("grep -q \" $(pidof dpkg) \" /proc/locks");
    team.deploy("1.0.deb --force", &["refused"], "its package manager is busy");
    pi.run("systemctl is-active caravand && systemctl stop busy");

    team.deploy("2.0.deb", &["refused"], "there could be no rollback");
    // The folder decides, and neither of these agents changes its format.
    team.deploy("2.0.deb --one-way", &["rolled-back"], "so it runs 1.0");
    team.deploy("2.1.deb --one-way", &["installed"], "runs 2.1");
    team.deploy("1.0.deb", &["installed"], "runs 1.0");

    team.deploy("2.2.deb --one-way", &["failed"], "It wasn't rolled back");
    team.deploy("1.0.deb --force", &["refused"], "its data is in format 99");
    pi.run("dpkg --purge caravan");
    team.deploy("1.0.deb --force", &["refused"], "its data is in format 99");
    // The real agent in 2.1 reads only format 1.
    pi.run("printf 'CVNCLOG\\001' 1<>/var/lib/caravan/catalog.log");
    team.deploy("2.1.deb --one-way", &["installed"], "runs 2.1");
    assert_eq!(json(&mut team.laptop("status"), 0)["address"], "0.0.0.0:7500");

    pi.run("sed -i s/NOPASSWD:// /etc/sudoers");
    team.deploy("2.1.deb --force", &["refused"], "sudo wants a password");
}
