//! The faults that agents on one machine can't be made to have.

use caravan_cli::fleet::Adhoc;
use caravan_protocol::api::PeerStatus;
use caravan_protocol::api::checkup::Radio;

use super::*;

const NAMES: [&str; 3] = ["r1", "r2", "r3"];

fn sound(name: &str) -> Answer {
    let peer = |name: &&str| PeerStatus {
        name: (*name).into(),
        id: String::new(),
        reachable: true,
        lost: false,
        address: None,
        last_heard_seconds: None,
        group: None,
        leads: false,
        routed: false,
        link: None,
    };
    let status = Status {
        name: name.into(),
        leader: name.into(),
        version: env!("CARGO_PKG_VERSION").into(),
        peers: NAMES.iter().filter(|other| **other != name).map(peer).collect(),
        ..Status::default()
    };
    let radio = Radio {
        interface: "wlan0".into(),
        mode: "IBSS".into(),
        ssid: Some("field".into()),
        channel: Some(6),
        cell: Some("02:01".into()),
        power_saving: Some(false),
    };
    let machine = Machine {
        radios: Ok(vec![radio]),
        heartbeat_problems: Vec::new(),
        card_trouble: None,
        spool_trouble: None,
        volatile_folder: false,
        undervoltage: Some(false),
    };
    Answer { status, upgrades: Vec::new(), machine: Some(machine) }
}

/// Everything that is found wrong in a fleet of three, once r1 has been harmed.
fn complaints(harm: fn(&mut Answer)) -> Vec<String> {
    let fleet = NAMES.map(|name| {
        let mut answer = sound(name);
        if name == "r1" {
            harm(&mut answer);
        }
        Examined {
            unreachable: None,
            listed_as: Some(name.into()),
            address: String::new(),
            answer: Ok(answer),
        }
    });
    let (interface, ssid, country) = ("wlan0".into(), "field".into(), "US".into());
    let adhoc = Adhoc { interface, ssid, country, channel: 6, mesh: false };
    let findings = fleet.iter().flat_map(|rover| checks::rover(rover, &fleet, Some(&adhoc)));
    let wrong = findings.filter(|finding| finding.level != Level::Ok);
    wrong
        .map(|it| format!("{:?} {:?}: {}; {}", it.level, it.check, it.detail, it.fix.unwrap()))
        .collect()
}

fn machine(answer: &mut Answer) -> &mut Machine {
    answer.machine.as_mut().unwrap()
}

fn radio(answer: &mut Answer) -> &mut Radio {
    &mut machine(answer).radios.as_mut().unwrap()[0]
}

#[test]
fn each_fault_is_found_once_with_its_fix() {
    assert_eq!(complaints(|_| {}), [""; 0]);
    type Harm = fn(&mut Answer);
    let faults: [(Harm, &str); 16] = [
        (|it| radio(it).mode = "managed".into(), "Problem Wifi: wlan0 is in managed mode"),
        (|it| radio(it).channel = Some(1), "Problem Wifi: wlan0 is in field on channel 1, not"),
        (|it| radio(it).cell = Some("02:ff".into()), "Problem Wifi: wlan0 is in cell 02:ff"),
        (|it| radio(it).power_saving = Some(true), "Problem Wifi: wlan0 has power saving on"),
        (|it| radio(it).interface = "wlan1".into(), "Problem Wifi: it has no radio called wlan0"),
        (|it| radio(it).ssid = Some("\x1b[2J".into()), r"Problem Wifi: wlan0 is in \u{1b}[2J"),
        (|it| machine(it).undervoltage = Some(true), "Problem Power"),
        (|it| machine(it).volatile_folder = true, "Warning Card: the data folder is in memory"),
        (|it| machine(it).card_trouble = Some("full; free it".into()), "Problem Card: full; free"),
        (
            |it| machine(it).spool_trouble = Some("gone; mount it".into()),
            "Problem Files: gone; mount",
        ),
        (|it| it.machine = None, "Warning Wifi: this agent is too old"),
        (|it| it.status.version = "0.0.1".into(), "Warning Version: it runs 0.0.1"),
        (|it| it.status.shards_damaged = 2, "Warning Card: 2 shards damaged"),
        (|it| it.status.used_bytes = 1 << 30, "Warning Card: it has room for only"),
        (|it| it.status.peers[1].reachable = false, "Warning Peers: 1 peer in reach, but not r3"),
        (|it| it.status.peers.clear(), "Problem Peers: it reaches none of r2, r3"),
    ];
    for (harm, expected) in faults {
        let found = complaints(harm);
        assert!(found.len() == 1 && found[0].starts_with(expected), "{expected}: {found:?}");
    }
}
