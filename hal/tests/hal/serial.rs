//! The serial source against a receiver on a pseudo-terminal.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread;
use std::time::Duration;

use caravan_hal::{Health, Report};
use rustix::fs::{Mode, OFlags};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::tcgetattr;

use crate::receiver::{locked, searching};
use crate::running::{Running, fixes};

/// Makes a port at `path`, and returns the receiver's end of the wire.
pub fn plug(path: &Path) -> File {
    let wire = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
    pty::unlockpt(&wire).unwrap();
    symlink(pty::ptsname(&wire, []).unwrap().to_str().unwrap(), path).unwrap();
    wire.into()
}

/// Sends five epochs a second, garbled unless the port is at `baud`, until the result is dropped.
pub fn transmit(mut wire: File, baud: u32, epoch: fn(f64) -> String) -> Sender<()> {
    let (powered, stop) = mpsc::channel();
    thread::spawn(move || {
        for tick in 0..1000 {
            let mut bytes = epoch(f64::from(tick) / 5.0).into_bytes();
            if tcgetattr(&wire).unwrap().output_speed() != baud {
                bytes.iter_mut().for_each(|byte| *byte |= 0x80);
            }
            // Nobody may have the port open.
            let _ = wire.write_all(&bytes);
            if stop.recv_timeout(Duration::from_millis(200)) != Err(RecvTimeoutError::Timeout) {
                break;
            }
        }
    });
    powered
}

fn port() -> (tempfile::TempDir, PathBuf) {
    let dev = tempfile::tempdir().unwrap();
    let path = dev.path().join("serial0");
    (dev, path)
}

fn start(path: &Path) -> Running {
    Running::gps(path.to_str().unwrap())
}

#[test]
fn a_receiver_is_picked_up_when_it_appears_and_after_it_was_unplugged() {
    let (_dev, path) = port();
    let running = start(&path);
    running.until_health(Health::PortMissing(path.clone()));
    for _ in 0..2 {
        let powered = transmit(plug(&path), 9600, locked);
        let reports = running.until_health(Health::Working);
        assert!(reports.iter().any(|report| matches!(report, Report::GpsBytes(_))));
        assert_eq!(running.next_fix().place.lat, 47.5);
        fs::remove_file(&path).unwrap();
        drop(powered);
        running.until_health(Health::Unplugged(path.clone()));
    }
}

#[test]
fn a_wrong_baud_rate_is_named_and_the_right_one_found() {
    let (_dev, path) = port();
    let _powered = transmit(plug(&path), 38_400, locked);
    let running = start(&path);
    running.until_health(Health::WrongBaud(path));
    assert_eq!(running.next_fix().place.lon, -8.25);
}

#[test]
fn silence_is_named_and_a_lone_epoch_is_not_held_back() {
    let (_dev, path) = port();
    let mut wire = plug(&path);
    let running = Running::gps(&format!("{},baud=4800", path.display()));
    running.until_health(Health::Silent(path.clone()));
    let fix = (0..60).find_map(|_| {
        // The same epoch again and again, since the port is reopened between attempts.
        let _ = wire.write_all(locked(0.0).as_bytes());
        thread::sleep(Duration::from_secs(1));
        fixes(&Vec::from_iter(running.reports.try_iter())).pop()
    });
    assert!(fix.unwrap().speed.is_some());
    assert_eq!(tcgetattr(&wire).unwrap().output_speed(), 4800);
    running.until_health(Health::Silent(path));
}

#[test]
fn a_receiver_without_a_lock_is_named() {
    let (_dev, path) = port();
    let _powered = transmit(plug(&path), 9600, |_| searching());
    let reports = start(&path).until_health(Health::NoLock);
    assert!(!reports.iter().any(|report| matches!(report, Report::Fix(_))));
}

#[test]
fn a_login_console_is_named_and_left_alone_until_it_goes() {
    let (_dev, path) = port();
    let wire = plug(&path);
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
    let terminal = rustix::fs::open(&path, flags, Mode::empty()).unwrap();
    let before = tcgetattr(&wire).unwrap().local_modes;
    let mut login = Command::new("setsid")
        .args(["--ctty", "sh", "-c", "echo; exec sleep 60"])
        .stdin(terminal.try_clone().unwrap())
        .stdout(terminal.try_clone().unwrap())
        .spawn()
        .unwrap();
    (&wire).read_exact(&mut [0]).unwrap();

    let running = start(&path);
    running.until_health(Health::Console(path));
    assert_eq!(tcgetattr(&wire).unwrap().local_modes, before);
    login.kill().unwrap();
    login.wait().unwrap();
    let _powered = transmit(wire, 9600, locked);
    running.until_health(Health::Working);
}

#[test]
fn a_recording_given_as_a_device_is_named() {
    let (_dev, path) = port();
    fs::write(&path, locked(0.0)).unwrap();
    start(&path).until_health(Health::NotAPort(path.clone()));
    assert_eq!(fs::read_to_string(path).unwrap(), locked(0.0));
}
