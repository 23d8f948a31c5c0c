//! Judges what a rover has said of itself, beside what the others have.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::Duration;

use caravan_cli::fleet::Adhoc;
use caravan_cli::output::{self, count, duration, size};
use caravan_hal::{Health, Sensor};
use caravan_protocol::api::checkup::Machine;
use caravan_protocol::api::{SensorStatus, Status};
use caravan_protocol::{ClientError, OperatorKey, Unreachable};

use super::finding::{Check, Finding, Level};
use super::{Answer, Examined, wifi};

const VERSION: &str = env!("CARGO_PKG_VERSION");
const LOW_BATTERY_PERCENT: f64 = 20.0;
const SEE_LOG: &str = "`systemctl status caravand` on the rover says why it isn't running";

pub fn rover(rover: &Examined, all: &[Examined], adhoc: Option<&Adhoc>) -> Vec<Finding> {
    let answer @ Answer { status, upgrades, machine } = match &rover.answer {
        Ok(answer) => answer,
        Err(error) => return vec![silence(error, rover.unreachable, adhoc.is_some())],
    };
    let mut findings = vec![agent(answer, rover.listed_as.as_deref())];
    // A rover that has answered speaks for itself, and its peers speak for the others.
    let answers = || all.iter().filter_map(|other| other.answer.as_ref().ok());
    let speaks_for = |name: &str| name == status.name || answers().all(|it| it.status.name != name);
    let wanted = upgrades.iter().filter(|upgrade| speaks_for(&upgrade.rover));
    findings.extend(
        wanted.map(|it| Check::Version.warning(it.to_string(), "upgrade it with `caravan deploy`")),
    );
    if upgrades.iter().all(|upgrade| upgrade.rover != status.name) {
        findings.push(version(status));
    }
    if !answer.has_index() {
        return findings;
    }
    findings.push(Check::Key.ok(format!("accepted, generation {}", status.key_generation)));
    findings.push(peers(status, answers().map(|other| &other.status)));
    match machine {
        Some(machine) => {
            let machines = answers().filter_map(|other| other.machine.as_ref());
            let radios = machines.flat_map(|other| other.radios.iter().flatten());
            findings.extend(wifi::judge(machine, &Vec::from_iter(radios), adhoc));
            findings.extend(machine.undervoltage.map(power));
        }
        None => findings.push(Check::Wifi.warning(
            "this agent is too old to report on its radio",
            "upgrade it with `caravan deploy`",
        )),
    }
    findings.extend([card(status, machine.as_ref()), files(status)]);
    let spool_trouble = machine.as_ref().and_then(|it| it.spool_trouble.as_ref());
    findings.extend(spool_trouble.map(|trouble| Check::Files.relay(Level::Problem, trouble)));
    findings.extend(status.sensors.iter().map(|each| sensor(each, status)));

    // The agent repeats these among its warnings, and they have had their own findings.
    let told = machine.iter().flat_map(|it| it.heartbeat_problems.iter().chain(&it.card_trouble));
    let told = told.chain(spool_trouble).cloned().chain(upgrades.iter().map(ToString::to_string));
    let told = Vec::from_iter(told);
    let others = status.warnings.iter().filter(|warning| !told.contains(warning));
    findings.extend(others.map(|warning| Check::Other.relay(Level::Warning, warning)));
    findings
}

/// Looks at how the key is kept on the machine that the doctor runs on.
pub fn key_file(path: &Path) -> Vec<Finding> {
    let (operator, mut findings) = (OperatorKey::beside(path), Vec::new());
    for file in [path, &operator] {
        if file.metadata().is_ok_and(|found| found.permissions().mode() & 0o004 != 0) {
            let file = output::path(file);
            let detail = format!("every user here may read {file}");
            findings.push(Check::Key.warning(detail, format!("run `chmod o-r {file}`")));
        }
    }
    if path.starts_with("/etc/caravan") && operator.exists() {
        findings.push(Check::Key.problem(
            "the operator's key is on this rover, so whoever finds it could shut out the rest",
            format!("move {} to a laptop", output::path(&operator)),
        ));
    }
    findings
}

fn silence(error: &ClientError, cause: Option<Unreachable>, is_adhoc: bool) -> Finding {
    match error {
        ClientError::WrongKey(_) => Check::Key.problem(
            "it has another fleet's key",
            "check its address; if it is yours, give it this key with `caravan deploy --force`",
        ),
        ClientError::Rotated(..) | ClientError::LeftOut(..) => {
            Check::Key.relay(Level::Problem, &error.to_string())
        }
        ClientError::Unreachable(_, why) if cause == Some(Unreachable::WrongVersion) => {
            Check::Version.problem(why, "bring it up to date with `caravan deploy`")
        }
        ClientError::Unreachable(..) if cause == Some(Unreachable::NotListening) => {
            Check::Agent.problem("the rover is there, but no agent listens", SEE_LOG)
        }
        ClientError::Unreachable(_, why) => {
            let fix =
                "check its power, its address, and that this machine is on the rovers' network";
            let cell =
                ". It may have founded a Wi-Fi cell of its own, so restart it beside the others";
            let fix = [fix, if is_adhoc { cell } else { "" }].concat();
            Check::Agent.problem(format!("out of reach: {why}"), fix)
        }
        other => {
            Check::Agent.problem(other.to_string(), "see `journalctl -u caravand` on the rover")
        }
    }
}

fn agent(answer: &Answer, listed_as: Option<&str>) -> Finding {
    let status = &answer.status;
    let why = status.warnings.first().map_or("it can't read its catalog", String::as_str);
    match listed_as {
        Some(name) if !name.eq_ignore_ascii_case(&status.name) => Check::Agent.problem(
            format!("the rover at this address is called {}", status.name),
            "correct the address in the fleet file, or rename it with `caravan deploy --force`",
        ),
        _ if status.rebuilding_percent.is_some() => {
            Check::Agent.warning(why, "leave it running, and check again when that is done")
        }
        _ if !answer.has_index() => {
            Check::Agent.problem(why, "check the card with `dmesg` on the rover, and replace it")
        }
        _ => Check::Agent
            .ok(format!("up for {}", duration(Duration::from_secs(status.uptime_seconds)))),
    }
}

fn version(status: &Status) -> Finding {
    match status.version.as_str() {
        VERSION => Check::Version.ok(VERSION),
        other => Check::Version.warning(
            format!("it runs {other}, and this tool is {VERSION}"),
            "upgrade whichever is older; `caravan deploy` upgrades rovers",
        ),
    }
}

/// `answering` holds the rovers that this machine has just reached, which should all be near.
fn peers<'a>(status: &Status, answering: impl Iterator<Item = &'a Status>) -> Finding {
    let in_reach = Vec::from_iter(status.peers.iter().filter(|peer| peer.reachable));
    let known = status.peers.iter().filter(|peer| !peer.lost).map(|peer| peer.name.as_str());
    let mut missing = Vec::from_iter(known.chain(answering.map(|other| other.name.as_str())));
    missing.retain(|&name| name != status.name && in_reach.iter().all(|peer| peer.name != name));
    missing.sort_unstable();
    missing.dedup();

    let fix = if status.foreign_datagrams > 0 {
        "it hears heartbeats under another key, so check that all have this fleet's key and release"
    } else {
        "bring them near, on one network and port, with `interface` naming that network's"
    };
    let (reached, names) = (count(in_reach.len() as u64, "peer"), missing.join(", "));
    match (in_reach.is_empty(), missing.is_empty()) {
        (false, true) => Check::Peers.ok(format!("{reached} in reach")),
        (false, false) => Check::Peers.warning(format!("{reached} in reach, but not {names}"), fix),
        (true, false) => Check::Peers.problem(format!("it reaches none of {names}"), fix),
        (true, true) => Check::Peers.warning(
            "it has no peers, so its files won't outlive it",
            format!("start other rovers; {fix}"),
        ),
    }
}

fn power(is_low: bool) -> Finding {
    if !is_low {
        return Check::Power.ok("the supply's voltage holds");
    }
    Check::Power.problem(
        "the supply's voltage is too low, which corrupts cards",
        "give the Pi 5.1 V at 3 A, from a regulator that the motors don't share",
    )
}

fn card(status: &Status, machine: Option<&Machine>) -> Finding {
    let (free, used) = (status.free_bytes, status.used_bytes);
    let is_nearly_full = free < used / 9;
    if let Some(trouble) = machine.and_then(|machine| machine.card_trouble.as_ref()) {
        Check::Card.relay(Level::Problem, trouble)
    } else if status.shards_damaged > 0 {
        let detail = format!("{} damaged since the start", count(status.shards_damaged, "shard"));
        Check::Card.warning(detail, "run `caravan verify`, and replace the card")
    } else if is_nearly_full {
        Check::Card.warning(
            format!("it has room for only {} more", size(free)),
            "collect files and remove them, or raise `capacity`",
        )
    } else if machine.is_some_and(|machine| machine.volatile_folder) {
        Check::Card.warning(
            "the data folder is in memory or on an overlay, so a reboot may empty it",
            "turn off the overlay file system in raspi-config, or mount a partition there",
        )
    } else {
        Check::Card.ok(format!("{} held, room for {}", size(used), size(free)))
    }
}

fn files(status: &Status) -> Finding {
    match status.risks.reasons.first() {
        None => Check::Files.ok("none at risk"),
        Some(risk) => Check::Files.warning(
            format!("{} at risk, such as {}: {}", status.risks.at_risk, risk.example, risk.reason),
            "bring more rovers into reach; `caravan ls --at-risk` lists the files",
        ),
    }
}

fn sensor(sensor: &SensorStatus, status: &Status) -> Finding {
    let (check, kind) = match sensor.sensor.as_str() {
        "gps" => (Check::Gps, Some(Sensor::Gps)),
        "imu" => (Check::Imu, Some(Sensor::Imu)),
        "battery" => (Check::Battery, Some(Sensor::Battery)),
        _ => (Check::Other, None),
    };
    // A sensor's health crosses the wire as its sentence.
    let detail = sensor.detail.as_str();
    let is = |health: Health| detail == health.to_string();
    match (check, status.position, status.battery_percent) {
        _ if kind.map(Health::NotConfigured).is_some_and(is) => check.off("not configured"),
        _ if is(Health::Starting) => check.warning(detail, "check again in a few seconds"),
        // Indoors, that is how a sound receiver is.
        _ if is(Health::NoLock) => check.relay(Level::Warning, detail),
        _ if !sensor.working => check.relay(Level::Problem, detail),
        (Check::Gps, Some(at), _) => {
            check.ok(format!("{:.6}, {:.6} (± {:.0} m)", at.lat, at.lon, at.sigma_metres))
        }
        (Check::Battery, _, Some(percent)) if percent < LOW_BATTERY_PERCENT => {
            check.warning(format!("{percent}% charged"), "charge it before it drives")
        }
        (Check::Battery, _, Some(percent)) => check.ok(format!("{percent}% charged")),
        _ => check.ok(detail),
    }
}
