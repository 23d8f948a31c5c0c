//! `caravan status`.

use std::io::{self, Write};
use std::time::Duration;

use caravan_cli::output::{self, LINK_COLUMNS, count, duration, size};
use caravan_cli::reach::Reach;
use caravan_core::Printable;
use caravan_protocol::api::{GroupLink, PeerStatus, Position, Risk, Status};

#[derive(clap::Args)]
pub struct Args {
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reach: Reach,
}

pub async fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let status = args.reach.client().await?.status().await?;
    if args.json { output::json(out, &status) } else { Ok(show(&status.status, out)?) }
}

fn show(status: &Status, out: &mut dyn Write) -> io::Result<()> {
    write!(out, "{} at {}", Printable(status.name.as_bytes()), status.address)?;
    // Without its index, an agent knows little more than its name.
    if status.leader.is_empty() {
        writeln!(out)?;
    } else {
        writeln!(out, ", up {}", duration(Duration::from_secs(status.uptime_seconds)))?;
        for (label, text) in facts(status) {
            writeln!(out, "  {label:9} {text}")?;
        }
        show_peers(&status.peers, out)?;
    }
    for warning in &status.warnings {
        writeln!(out, "\nwarning: {}", Printable(warning.as_bytes()))?;
    }
    Ok(())
}

/// The lines about the rover itself. One without a label belongs to the one before.
fn facts(status: &Status) -> Vec<(&str, String)> {
    let Status { transfers_running: running, shards_sent: sent, transfers_failed: failed, .. } =
        status;
    let (used, free) = (size(status.used_bytes), size(status.free_bytes));
    let risks = &status.risks;
    let first = if risks.more { " (the first; `caravan ls --at-risk` looks at all)" } else { "" };
    let mut facts = vec![
        ("shards", format!("{used} held, room for {free}")),
        ("transfers", format!("{running} running, {sent} done, {failed} failed")),
        ("identity", format!("{}, with key generation {}", status.id, status.key_generation)),
        ("files", format!("{}{first}, {} at risk", risks.files, risks.at_risk)),
    ];
    for Risk { files, example, reason } in &risks.reasons {
        facts.push(("", format!("{files}, such as {example}: {reason}")));
    }
    if status.shards_checked > 0 {
        let checked = count(status.shards_checked, "shard");
        facts.push(("checked", format!("{checked}, {} damaged", status.shards_damaged)));
    }
    facts.push(("group", format!("{}, led by {}", status.group, status.leader)));
    for GroupLink { from, to, mbps } in &status.bandwidth_matrix {
        facts.push(("", format!("{from} to {to}: {mbps:.1} Mbit/s")));
    }
    if let Some(Position { lat, lon, speed, course, sigma_metres }) = status.position {
        let place = format!("{lat:.6}, {lon:.6} (± {sigma_metres:.0} m)");
        facts.push(("position", format!("{place}, {speed:.1} m/s towards {course:.0}°")));
    }
    if let Some(percent) = status.battery_percent {
        facts.push(("charge", format!("{percent}%")));
    }
    for sensor in &status.sensors {
        facts.push((&sensor.sensor, Printable(sensor.detail.as_bytes()).to_string()));
    }
    if status.foreign_datagrams > 0 {
        let ignored = count(status.foreign_datagrams, "datagram");
        facts.push(("ignored", format!("{ignored} without this fleet's key")));
    }
    facts
}

fn show_peers(peers: &[PeerStatus], out: &mut dyn Write) -> io::Result<()> {
    let in_reach = peers.iter().filter(|peer| peer.reachable).count();
    writeln!(out, "\n{in_reach} of {} in reach", count(peers.len() as u64, "peer"))?;
    if peers.is_empty() {
        return Ok(());
    }
    let headings = [&["ROVER", "CONTACT", "GROUP"][..], &LINK_COLUMNS].concat();
    output::table(out, &headings, &Vec::from_iter(peers.iter().map(row)))
}

fn row(peer: &PeerStatus) -> Vec<String> {
    let contact = match peer.last_heard_seconds {
        _ if peer.routed => "routed".to_owned(),
        _ if peer.reachable => "in reach".to_owned(),
        _ if peer.lost => "lost".to_owned(),
        Some(silence) => format!("{} ago", output::whole_seconds(silence)),
        None => "none this run".to_owned(),
    };
    let mut cells = vec![peer.name.clone(), contact];
    if let Some(group) = &peer.group {
        cells.push(if peer.leads { format!("{group} (leads)") } else { group.clone() });
    }
    cells.extend(peer.link.iter().flat_map(output::link));
    cells
}
