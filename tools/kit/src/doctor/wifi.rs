//! Judges a rover's radios.

use caravan_cli::fleet::Adhoc;
use caravan_protocol::api::checkup::{Machine, Radio};

use super::finding::{Check, Finding};

const ADHOC: &str = "IBSS";
const REJOIN: &str =
    "run `caravan deploy`, and reboot it; `journalctl -u caravan-adhoc` there says what failed";

/// `fleet` holds every radio of the rovers that answered, and `adhoc` what the fleet file asks for.
pub fn judge(machine: &Machine, fleet: &[&Radio], adhoc: Option<&Adhoc>) -> Vec<Finding> {
    let fix = "check that the network is up, and the agent's `interface` and `peer`";
    let mut findings =
        Vec::from_iter(machine.heartbeat_problems.iter().map(|why| Check::Wifi.problem(why, fix)));
    let radios = match &machine.radios {
        Ok(radios) => radios,
        Err(why) => {
            findings.push(Check::Wifi.warning(why, "run `sudo apt install iw` on the rover"));
            return findings;
        }
    };
    let matters = |radio: &&Radio| match adhoc {
        Some(adhoc) => radio.interface == adhoc.interface,
        None => radio.ssid.is_some() || radio.cell.is_some(),
    };
    let in_use = Vec::from_iter(radios.iter().filter(matters));
    for radio in &in_use {
        findings.push(network(radio, fleet, adhoc));
        findings.extend(power_saving(radio));
    }
    if in_use.is_empty() {
        findings.push(match (adhoc, radios.first()) {
            (Some(adhoc), _) => Check::Wifi.problem(
                format!("it has no radio called {}", adhoc.interface),
                "`iw dev` on the rover lists its radios; name one as `interface` under [adhoc]",
            ),
            (None, Some(idle)) => Check::Wifi.warning(
                format!("{} has joined no network", idle.interface),
                "join it to one, or add [adhoc] to the fleet file and deploy",
            ),
            (None, None) => Check::Wifi.off("no radio"),
        });
    }
    findings
}

fn network(radio: &Radio, fleet: &[&Radio], adhoc: Option<&Adhoc>) -> Finding {
    let Radio { interface, mode, .. } = radio;
    let ssid = radio.ssid.as_deref().unwrap_or("a network");
    let channel = radio.channel.map_or(String::new(), |number| format!(" on channel {number}"));
    if let Some(adhoc) = adhoc {
        if mode != ADHOC {
            return Check::Wifi
                .problem(format!("{interface} is in {mode} mode, not ad-hoc"), REJOIN);
        }
        if radio.ssid.is_none() && radio.cell.is_none() {
            return Check::Wifi.problem(format!("{interface} has joined no network"), REJOIN);
        }
        if radio.ssid.as_ref().is_some_and(|ssid| *ssid != adhoc.ssid)
            || radio.channel.is_some_and(|channel| channel != adhoc.channel)
        {
            let wanted = format!("{} on channel {}", adhoc.ssid, adhoc.channel);
            return Check::Wifi
                .problem(format!("{interface} is in {ssid}{channel}, not {wanted}"), REJOIN);
        }
    }
    if mode != ADHOC {
        return Check::Wifi.ok(format!("{interface} is in {ssid}{channel}, in {mode} mode"));
    }
    // Radios in different cells of one network ignore each other, however near they are.
    let namesakes = fleet.iter().filter(|other| other.mode == ADHOC && other.ssid == radio.ssid);
    let cells = Vec::from_iter(namesakes.filter_map(|other| other.cell.as_ref()));
    let size = |cell: &String| cells.iter().filter(|other| **other == cell).count();
    match radio.cell.as_ref().zip(cells.iter().max_by_key(|cell| (size(cell), **cell))) {
        Some((own, &largest)) if own != largest => Check::Wifi.problem(
            format!("{interface} is in cell {own} of {ssid}, and others are in {largest}"),
            "beside the others, run `sudo systemctl restart caravan-adhoc` on it",
        ),
        _ => Check::Wifi.ok(format!("{interface} is in {ssid}{channel}, in ad-hoc mode")),
    }
}

fn power_saving(radio: &Radio) -> Option<Finding> {
    let interface = &radio.interface;
    let lasting = match radio.mode.as_str() {
        ADHOC => "caravan-adhoc.service does that at each boot",
        _ => "`sudo nmcli connection modify NAME wifi.powersave disable` makes that last",
    };
    radio.power_saving?.then(|| {
        Check::Wifi.problem(
            format!("{interface} has power saving on, which delays and loses heartbeats"),
            format!("run `sudo iw dev {interface} set power_save off` on the rover; {lasting}"),
        )
    })
}
