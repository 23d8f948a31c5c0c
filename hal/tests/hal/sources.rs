//! Flag values, starting and stopping, and the sources that need no hardware.

use std::fmt::Display;
use std::fs;
use std::str::FromStr;
use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant};

use caravan_hal::{Health, ParseError, Report, Sensor, Sensors, Sources, battery, gps, imu};
use caravan_policy::readings::Battery;

use crate::receiver::{decode, locked, searching};
use crate::running::{Running, TIMEOUT, fixes};

/// Each value displays as expected and parses back, or is refused with the expected words.
fn check<S: FromStr<Err = ParseError> + Display + PartialEq>(cases: &[(&str, Result<&str, &str>)]) {
    for &(typed, expected) in cases {
        match (typed.parse::<S>(), expected) {
            (Ok(source), Ok(shown)) => {
                assert_eq!(source.to_string(), shown);
                assert!(shown.parse() == Ok(source), "{typed}");
            }
            (Err(error), Err(words)) => assert!(error.to_string().contains(words), "{error}"),
            (got, _) => panic!("{typed} gave {:?}", got.map(|source| source.to_string())),
        }
    }
}

#[test]
fn gps_values() {
    check::<gps::Source>(&[
        (" None ", Ok("none")),
        ("/dev/serial/by-path/usb-0:1.2:1.0", Ok("/dev/serial/by-path/usb-0:1.2:1.0")),
        ("/dev/ttyUSB0, Baud=4800", Ok("/dev/ttyUSB0,baud=4800")),
        ("GPSD://localhost", Ok("gpsd://localhost:2947")),
        ("gpsd://[::1]:3000/", Ok("gpsd://[::1]:3000")),
        ("replay:Logs/a:b,c.nmea", Ok("replay:Logs/a:b,c.nmea")),
        ("fixed:-33.9, 151.2", Ok("fixed:-33.9,151.2")),
        ("gspd://localhost", Err("not a GPS source; write a serial device")),
        ("gpsd://localhost:99999", Err("not a port")),
        ("gpsd://", Err("not a host")),
        ("/dev/ttyS0,baud=9601", Err("9600")),
        ("replay:", Err("needs a file")),
        ("fixed:151.2,-33.9", Err("latitude within")),
        ("fixed:47,5,8,2", Err("must be a number")),
        ("fixed:nan,0", Err("must be a number")),
    ]);
}

#[test]
fn imu_and_battery_values() {
    check::<imu::Source>(&[
        ("i2c:1", Ok("i2c:1")),
        ("I2C:1:0X69", Ok("i2c:1:0x69")),
        ("i2c:1:69", Err("not an I2C address")),
        ("i2c", Err("not an I2C bus")),
    ]);
    check::<battery::Source>(&[
        ("ina219:1,empty=3.2,full=4.2", Ok("ina219:1:0x40,empty=3.2,full=4.2")),
        ("INA219:1:0x43, full=12.6V, empty=9.6", Ok("ina219:1:0x43,empty=9.6,full=12.6")),
        ("power_supply", Ok("power_supply")),
        ("power_supply:BAT0", Ok("power_supply:BAT0")),
        ("fixed:80%", Ok("fixed:80")),
        ("ina219:1", Err("empty and full volts are needed")),
        ("ina219:1,empty=8.4,full=6.4", Err("must be below")),
        ("ina219:1,empty=6,empty=7", Err("twice")),
        ("ina219:1,cells=2", Err("not a setting")),
        ("power_supply:../x", Err("not a name")),
        ("fixed:101", Err("0 to 100")),
    ]);
}

#[test]
fn sensors_without_a_source_say_so_at_the_start() {
    let reports = Vec::from_iter(Running::start(Sources::default()).reports.try_iter());
    let expected = [Sensor::Gps, Sensor::Imu, Sensor::Battery]
        .map(|sensor| Report::Health(sensor, Health::NotConfigured(sensor)));
    assert_eq!(reports, expected);
}

#[test]
fn fixed_sources_repeat_until_the_sensors_are_dropped() {
    let (gps, battery) = ("fixed:1,2".parse().unwrap(), "fixed:80".parse().unwrap());
    let running = Running::start(Sources { gps, battery, ..Sources::default() });
    running.until(|report| *report == Report::Battery(Battery { charge: 0.8, volts: None }));
    for fix in [running.next_fix(), running.next_fix()] {
        assert_eq!((fix.place.lat, fix.place.lon, fix.speed.unwrap().0), (1.0, 2.0, 0.0));
    }
    drop(running.sensors);
    // The threads own the callback, and so the channel closes when the last of them ends.
    let end = (0..10).find_map(|_| running.reports.recv_timeout(TIMEOUT).err());
    assert_eq!(end, Some(RecvTimeoutError::Disconnected));
}

#[test]
fn a_missing_i2c_bus_is_named() {
    let fault = match cfg!(target_os = "linux") {
        true => Health::BusMissing("/dev/i2c-255".into()),
        false => Health::NeedsLinux,
    };
    let (imu, battery) = ("i2c:255".parse().unwrap(), "ina219:255,empty=3,full=4".parse().unwrap());
    Running::start(Sources { imu, ..Sources::default() }).until_health(fault.clone());
    Running::start(Sources { battery, ..Sources::default() }).until_health(fault);
}

#[test]
fn a_replay_keeps_its_pace_and_says_when_it_has_ended() {
    let log = [0.0, 0.2, 0.4, 1.0].map(locked).concat();
    let utf16 = format!("\u{feff}{log}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [log.clone().into_bytes(), utf16] {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, bytes).unwrap();
        let started = Instant::now();
        let running = Running::gps(&format!("replay:{}", file.path().display()));
        let reports = running.until_health(Health::ReplayEnded(file.path().into()));
        assert!(started.elapsed() >= Duration::from_secs(1));
        assert_eq!(fixes(&reports), Vec::from_iter(decode(&log).iter().map(|epoch| epoch.fix)));
    }
}

#[test]
fn a_long_gap_in_a_replay_is_a_lost_lock() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, locked(0.0) + &locked(300.0)).unwrap();
    let running = Running::gps(&format!("replay:{}", file.path().display()));
    assert_eq!(fixes(&running.until_health(Health::NoLock)).len(), 1);
}

#[test]
fn a_replay_that_is_missing_or_has_no_fix_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("walk.nmea");
    let source = format!("replay:{}", path.display());
    let sources = Sources { gps: source.parse().unwrap(), ..Sources::default() };
    assert!(Sensors::start(sources, drop).unwrap_err().to_string().contains("walk.nmea"));
    fs::write(&path, searching()).unwrap();
    Running::gps(&source).until_health(Health::ReplayEmpty(path));
}

#[test]
fn a_name_in_a_health_message_stays_text() {
    assert!(!Health::Silent("\u{1b}[2J".into()).to_string().contains('\u{1b}'));
}
