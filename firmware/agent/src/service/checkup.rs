//! Looks at the rover's radio, card and power, for `caravan doctor`. It changes nothing.

use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::{fs, io};

use super::Refusal;
use crate::blocking::blocking;
use caravan_protocol::api::checkup::{Machine, Radio};
use caravan_protocol::api::{Reply, checkup};
use caravan_store::Store;

/// A person's `PATH` often lacks the folder that `iw` is in.
const IW: [&str; 2] = ["iw", "/usr/sbin/iw"];

pub async fn examine(
    store: Arc<Store>,
    heartbeat_problems: Vec<String>,
    spool_trouble: Option<String>,
) -> Result<Reply, Refusal> {
    let look = move || {
        io::Result::Ok(Machine {
            radios: radios(),
            heartbeat_problems,
            spool_trouble,
            card_trouble: store.fault().map(|fault| fault.to_string()),
            volatile_folder: is_volatile(store.folder().path()),
            undervoltage: undervoltage(Path::new("/sys/class/hwmon")),
        })
    };
    Ok(Reply::Checkup(checkup::Reply::Machine(blocking(look).await?)))
}

/// Asking `iw` keeps a netlink library out of the agent.
fn radios() -> Result<Vec<Radio>, String> {
    let mut radios = match iw(&["dev"]) {
        Err(why) if why.contains("nl80211 not found") => Vec::new(),
        listing => parse_radios(&listing?),
    };
    for radio in &mut radios {
        let word_after = |question: &[&str], leads: &[&str]| {
            let answer = iw(&[&["dev", &radio.interface], question].concat()).ok()?;
            let rest = leads.iter().find_map(|lead| answer.trim_start().strip_prefix(lead))?;
            rest.split_whitespace().next().map(str::to_owned)
        };
        radio.cell = word_after(&["link"], &["Joined IBSS", "Connected to"]);
        radio.power_saving =
            word_after(&["get", "power_save"], &["Power save:"]).map(|state| state == "on");
    }
    Ok(radios)
}

fn iw(arguments: &[&str]) -> Result<String, String> {
    let run = |program| Command::new(program).args(arguments).stdin(Stdio::null()).output().ok();
    let output = IW.into_iter().find_map(run).ok_or("`iw` is not installed")?;
    let text = |bytes| String::from_utf8_lossy(bytes).trim_end().to_owned();
    if output.status.success() {
        Ok(text(&output.stdout))
    } else {
        Err(format!("`iw` failed: {}", text(&output.stderr)))
    }
}

/// Reads what `iw dev` prints.
fn parse_radios(listing: &str) -> Vec<Radio> {
    let mut radios: Vec<Radio> = Vec::new();
    for (key, value) in listing.lines().filter_map(|line| line.trim_start().split_once(' ')) {
        match (key, radios.last_mut()) {
            // A Pi also lists a device for Wi-Fi Direct, which has no interface.
            ("Unnamed/non-netdev", _) => radios.push(Radio::default()),
            ("Interface", _) => radios.push(Radio { interface: value.into(), ..Radio::default() }),
            ("type", Some(radio)) => radio.mode = value.into(),
            ("ssid", Some(radio)) => radio.ssid = Some(value.into()),
            ("channel", Some(radio)) => {
                radio.channel = value.split(' ').next().and_then(|number| number.parse().ok());
            }
            _ => {}
        }
    }
    radios.retain(|radio| !radio.interface.is_empty());
    radios
}

/// Whether the folder is in memory, or under an overlay that a reboot clears.
#[cfg(target_os = "linux")]
fn is_volatile(folder: &Path) -> bool {
    let (tmpfs, overlay) = (0x0102_1994, 0x794c_7630);
    rustix::fs::statfs(folder).is_ok_and(|found| [tmpfs, overlay].contains(&found.f_type))
}

#[cfg(not(target_os = "linux"))]
fn is_volatile(_folder: &Path) -> bool {
    false
}

/// A Pi's firmware raises this alarm when its 5 V sags.
fn undervoltage(monitors: &Path) -> Option<bool> {
    fs::read_dir(monitors).ok()?.flatten().find_map(|monitor| {
        let read = |name| fs::read_to_string(monitor.path().join(name)).ok();
        (read("name")?.trim() == "rpi_volt").then_some(read("in0_lcrit_alarm")?.trim() == "1")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_device_without_an_interface_lends_nothing_to_its_neighbours() {
        let listing = "phy#1\n\tInterface wlan1\n\t\tssid field net\n\t\ttype IBSS\n\
            \t\tchannel 11 (2462 MHz), width: 20 MHz, center1: 2462 MHz\n\
            phy#0\n\tUnnamed/non-netdev interface\n\t\twdev 0x2\n\t\ttype P2P-device\n\
            \tInterface wlan0\n\t\tifindex 3\n\t\ttype managed\n";
        let radio = |interface: &str, mode: &str| Radio {
            interface: interface.into(),
            mode: mode.into(),
            ..Radio::default()
        };
        let joined =
            Radio { ssid: Some("field net".into()), channel: Some(11), ..radio("wlan1", "IBSS") };
        assert_eq!(parse_radios(listing), [joined, radio("wlan0", "managed")]);
    }

    #[test]
    fn only_the_pis_own_alarm_is_read() {
        let monitors = tempfile::tempdir().unwrap();
        let add = |name: &str, alarm: &str| {
            let folder = monitors.path().join(name);
            fs::create_dir_all(&folder).unwrap();
            fs::write(folder.join("name"), format!("{name}\n")).unwrap();
            fs::write(folder.join("in0_lcrit_alarm"), alarm).unwrap();
            undervoltage(monitors.path())
        };
        assert_eq!(add("ina226", "1\n"), None);
        assert_eq!([add("rpi_volt", "0\n"), add("rpi_volt", "1\n")], [Some(false), Some(true)]);
    }
}
