//! The agent under systemd: its reports, its watchdog and its sandbox.

use std::fs::{self, File};
use std::os::unix::net::UnixDatagram;
use std::process::Command;

use super::machine::Machine;
use super::packages::release;
use crate::rig::field::Field;
use crate::rig::{MIB, PATIENCE, Rig, succeed};

#[test]
fn it_reports_in_through_a_rebuild_and_after_starting_itself_afresh() {
    let mut rig = Rig::of(1);
    rig.store("r1", "a", MIB);
    rig.kill("r1");
    fs::write(rig.path("r1/index.redb"), "").unwrap();
    // A pipe in the place of a shard holds the rebuild up until the pipe is opened.
    let slow = rig.path("r1/shards/0000000000000001-0-1-0.shard");
    succeed(Command::new("mkfifo").arg(&slow));

    let systemd = UnixDatagram::bind(rig.path("notify")).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let next = || {
        let mut report = [0; 256];
        let len = systemd.recv(&mut report).unwrap();
        let report = String::from_utf8_lossy(&report[..len]);
        report.strip_prefix("READY=1\nWATCHDOG=1\nSTATUS=").unwrap().trim_end().to_owned()
    };
    let hear = |state: &str| assert!((0..2000).any(|_| next() == state), "{state}");
    let mut agent = rig.tool(None);
    agent.arg("agent").env("NOTIFY_SOCKET", rig.path("notify")).env("WATCHDOG_USEC", "200000");
    rig.start_as("r1", agent, &[]);
    (0..3).for_each(|_| hear("Rebuilding the index, 99% done"));
    drop(File::create(&slow).unwrap());
    hear("Running");

    fs::remove_file(slow).ok();
    rig.while_frozen("r1", || {
        let swap = "cp -R r1 copy; mv r1 old; mv copy r1";
        succeed(Command::new("sh").args(["-ec", swap]).current_dir(rig.path(".")));
    });
    rig.follow_restart("r1");
    // Reports from before the restart prove nothing.
    systemd.set_nonblocking(true).unwrap();
    while systemd.recv(&mut [0; 256]).is_ok() {}
    systemd.set_nonblocking(false).unwrap();
    hear("Running");
}

#[test]
#[ignore = "needs root, systemd, openssh-server, iproute2 and nftables"]
fn the_unit_confines_the_agent_and_restarts_it_when_it_hangs() {
    let (rig, field) = (Rig::empty(), Field::new(1, 24));
    let mut pi = Machine::new(&rig, &field, 1);
    release(
        &pi.path("root"),
        "1.0",
        "sed -i 's/^#name/name/; s/^#record/record/' etc/caravan/caravan.toml",
    );
    fs::create_dir(pi.path("etc/caravan")).unwrap();
    fs::copy(rig.path("fleet.key"), pi.path("etc/caravan/fleet.key")).unwrap();
    pi.boot();
    pi.run("dpkg -i /root/1.0.deb");
    let show = |property: &str| pi.run(&format!("systemctl show --value -p {property} caravand"));
    assert_eq!(show("ActiveState"), "active");

    assert_eq!(
        pi.run("systemd-analyze verify --man=no caravand.service caravan-adhoc.service 2>&1"),
        ""
    );
    // The threshold is in tenths.
    pi.run("systemd-analyze security --offline=true --threshold=29 /usr/lib/systemd/system/caravand.service");
    let agent = show("MainPID");
    assert_eq!(
        pi.run(&format!("ps -o user=,nice= {agent} | xargs; ionice -p {agent}")),
        "caravan 10\nbest-effort: prio 7"
    );
    let status = pi.run(&format!("cat /proc/{agent}/status"));
    assert!(
        status.contains("Seccomp:\t2") && status.contains("CapEff:\t0000000010000000"),
        "{status}"
    );
    pi.run(&format!("! nsenter -m -t {agent} touch /etc/x && ! nsenter -m -t {agent} ls /home/pi"));

    // Within all that it can still broadcast, record, and look at its radio.
    pi.wait_until(
        "journalctl -u caravand | grep 'broadcasting to 10.74.0.255' && ls /var/log/caravan/*",
    );
    assert!(pi.run("caravan doctor --only wifi").contains("no radio"));
    assert!(pi.run_as_pi("! caravan ls 2>&1").contains("sudo adduser $USER caravan"));
    pi.run_as_pi("sudo adduser pi caravan");
    pi.run_as_pi("echo survey | caravan put - a");

    pi.run(
        "mkdir /etc/systemd/system/caravand.service.d; cd /etc/systemd/system/caravand.service.d
         printf '[Service]\\nWatchdogSec=2\\nRestartSec=0\\n' >quick.conf
         systemctl daemon-reload; systemctl restart caravand; systemctl kill --signal STOP caravand",
    );
    pi.wait_until(
        "journalctl -u caravand | grep 'Watchdog timeout' && caravan get a - | grep survey",
    );

    pi.run("echo 'nmae = 1' >>/etc/caravan/caravan.toml; ! systemctl restart caravand");
    assert_eq!([show("ActiveState"), show("ExecMainStatus")], ["failed", "2"]);
}

#[test]
#[ignore = "needs root, systemd, openssh-server, iproute2 and nftables"]
fn the_robots_user_can_spool_and_a_file_that_it_holds_open_is_waited_for() {
    let (rig, field) = (Rig::empty(), Field::new(1, 24));
    let mut pi = Machine::new(&rig, &field, 1);
    let settings =
        "sed -i 's/^#name/name/; s/^#spool-remove/spool-remove/' etc/caravan/caravan.toml
        echo 'spool-code = \"1+0\"' >>etc/caravan/caravan.toml";
    release(&pi.path("root"), "1.0", settings);
    fs::copy(rig.path("fleet.key"), pi.path("root/fleet.key")).unwrap();
    pi.boot();
    pi.run("dpkg -i /root/1.0.deb; usermod -aG caravan pi");

    // The agent isn't running yet, so it can't have seen the bag being opened.
    pi.run_as_pi(
        "mkfifo go; umask 077; mkdir /var/spool/caravan/cam; cd /var/spool/caravan/cam
         (exec >bag 2>&1; echo first; cat /tmp/go) &
         until [ -s bag ]; do sleep 0.1; done; echo frame >jpg",
    );
    pi.run("install -m 640 -g caravan /root/fleet.key /etc/caravan/; systemctl start caravand");
    pi.wait_until("caravan get r1/cam/jpg - && [ ! -e /var/spool/caravan/cam/jpg ]");
    pi.run("! caravan ls | grep bag");
    pi.run_as_pi("echo second >go");
    pi.wait_until("[ ! -e /var/spool/caravan/cam/bag ]");
    assert_eq!(pi.run("caravan get r1/cam/bag -"), "first\nsecond");
}
