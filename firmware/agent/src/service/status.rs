//! `status`: this rover, its sensors and its peers.

use std::io;
use std::time::Duration;

use caravan_hal::Sensor;
use caravan_policy::forecast::Forecast;
use caravan_policy::motion::Motion;
use caravan_policy::units::Metres;

use super::Refusal;
use super::view::View;
use crate::driver::Driver;
use crate::{Agent, metrics};
use caravan_protocol::api::{GroupLink, Link, PeerStatus, Position, Reply, SensorStatus, Status};

/// How long a status waits for the index before it says how far that has got instead.
const INDEX_PATIENCE: Duration = Duration::from_millis(500);

pub async fn status(agent: &Agent) -> Result<Reply, Refusal> {
    Ok(Reply::Status(Box::new(gather(agent, true).await)))
}

/// Looking through the files for risks is most of the cost, so frequent callers leave that out.
pub async fn gather(agent: &Agent, with_risks: bool) -> Status {
    let building = async {
        loop {
            tokio::time::sleep(INDEX_PATIENCE).await;
            if let Some(percent) = agent.store.progress() {
                return percent;
            }
        }
    };
    let mut status = tokio::select! {
        status = in_full(agent, with_risks) => {
            status.unwrap_or_else(|why| in_brief(agent, why.to_string()))
        }
        percent = building => {
            let why = format!("the index is being rebuilt, {percent}% done; other requests wait for it");
            Status { rebuilding_percent: Some(percent), ..in_brief(agent, why) }
        }
    };
    status.warnings.extend(agent.store.trouble().map(|trouble| trouble.to_string()));
    status
}

/// What can be said without the catalog or the core, and `why` that is all.
fn in_brief(agent: &Agent, why: String) -> Status {
    Status { warnings: vec![why], ..blank(agent) }
}

/// A status that says only whose it is.
fn blank(agent: &Agent) -> Status {
    Status {
        name: agent.hello.name.clone(),
        id: agent.hello.rover.to_string(),
        version: env!("CARGO_PKG_VERSION").to_owned(),
        address: agent.beacon.address().to_string(),
        ..Status::default()
    }
}

async fn in_full(agent: &Agent, with_risks: bool) -> io::Result<Status> {
    let view = View::now(agent).await?;
    let (blank, seen) = (blank(agent), view.clone());
    let ask = move |driver: &mut Driver| (from_driver(driver, &seen, blank), driver.rover.twin());
    let (mut status, twin) = agent.driver.with(ask).await;
    (status.used_bytes, status.free_bytes) = (agent.store.used(), agent.store.room());
    status.foreign_datagrams = agent.beacon.foreign();
    status.key_generation = agent.keys.key().borrow().generation();
    status.peers = peers(&view);
    if with_risks {
        status.risks = metrics::risks(agent, &view).await?;
    }
    let findings = agent.upkeep.findings().clone();
    (status.shards_checked, status.shards_damaged) = (findings.checked, findings.damaged);

    status.warnings.extend(agent.beacon.warnings());
    status.warnings.extend(agent.keys.warnings());
    status.warnings.extend(agent.spool.get().into_iter().flat_map(|spool| spool.warnings()));
    status.warnings.extend(agent.metrics.warnings());
    status.warnings.extend(agent.trial.warnings());
    status.warnings.extend(agent.supervisor.warnings());
    status.warnings.extend(twin.map(|(rover, address)| {
        let name = view.name(rover);
        format!("the agent at {address} has the same identity as {name}, as a cloned card would; stop it and empty its data folder")
    }));
    if !findings.waiting.is_empty() {
        let damaged = findings.waiting.len();
        status.warnings.push(format!(
            "{damaged} damaged shards can't be replaced from the rovers in reach yet; `caravan verify` names the files"
        ));
    }
    for same in names_in_reach(&view).chunk_by(PartialEq::eq).filter(|same| same.len() > 1) {
        let (count, name) = (same.len(), &same[0]);
        status.warnings.push(format!("{count} rovers are called {name}; give each its own --name"));
    }
    Ok(status)
}

/// This rover's name and those of its peers in reach, sorted.
fn names_in_reach(view: &View) -> Vec<String> {
    let mut names: Vec<_> = view.sources().iter().map(|source| view.name(source.rover)).collect();
    names.sort();
    names
}

pub fn link(free: u64, battery: Option<f64>, distance: Option<Metres>, forecast: Forecast) -> Link {
    Link {
        free_bytes: free,
        battery_percent: battery.map(percent),
        distance_metres: distance.map(|distance| distance.0),
        mbps: forecast.bandwidth.mbps(),
        breaks_in_seconds: forecast.breaks_in.map(|span| span.as_secs_f64()),
        chance: forecast.chance,
    }
}

pub fn position(motion: Motion) -> Position {
    Position {
        lat: motion.place.lat,
        lon: motion.place.lon,
        speed: motion.velocity.length(),
        course: motion.velocity.course(),
        sigma_metres: motion.place_sigma.0,
    }
}

pub fn percent(charge: f64) -> f64 {
    (charge * 100.0).round()
}

fn peers(view: &View) -> Vec<PeerStatus> {
    let describe = |&rover| {
        let met = view.peers.iter().find(|peer| peer.rover == rover);
        let near = met.filter(|peer| peer.in_reach);
        PeerStatus {
            name: view.name(rover),
            id: rover.to_string(),
            reachable: near.is_some(),
            lost: view.lost.contains(&rover),
            address: met.map(|peer| peer.address.to_string()),
            last_heard_seconds: met.map(|peer| peer.silence.as_secs_f64()),
            group: near.map(|peer| view.group_name(peer.standing.group)),
            leads: near.is_some_and(|peer| peer.standing.leads),
            routed: near.is_some_and(|peer| peer.routed),
            link: near.map(|peer| link(peer.free, peer.battery, peer.distance, peer.forecast)),
        }
    };
    let mut peers: Vec<_> =
        view.names.keys().filter(|&&rover| rover != view.me.rover).map(describe).collect();
    // A rover that has passed its name on, with a new card or a new identity, is of no more interest.
    let in_use = names_in_reach(view);
    peers.retain(|peer| peer.reachable || !in_use.contains(&peer.name));
    peers.sort_by(|a, b| a.name.cmp(&b.name));
    peers
}

/// Fills in what the driver knows.
fn from_driver(driver: &Driver, view: &View, blank: Status) -> Status {
    let (rover, now) = (&driver.rover, driver.now());
    let sensor = |sensor: Sensor| {
        let health = driver.senses.health(sensor)?;
        Some(SensorStatus {
            sensor: sensor.to_string(),
            working: health.is_working(),
            detail: health.to_string(),
        })
    };
    Status {
        uptime_seconds: now.as_micros() / 1_000_000,
        policy: rover.settings.policy.to_string(),
        model: rover.settings.model.to_string(),
        position: driver.senses.motion(now).map(position),
        battery_percent: rover.battery().map(percent),
        group: view.group_name(rover.standing().group),
        leader: view.name(rover.leader()),
        bandwidth_matrix: (rover.bandwidth_matrix().into_iter())
            .map(|(from, to, rate)| GroupLink {
                from: view.group_name(from),
                to: view.group_name(to),
                mbps: rate.mbps(),
            })
            .collect(),
        sensors: Sensor::ALL.into_iter().filter_map(sensor).collect(),
        transfers_running: rover.transfers().count(),
        shards_sent: driver.history.shards_sent,
        transfers_failed: driver.history.transfers_failed,
        warnings: driver.recorder.iter().filter_map(|recorder| recorder.problem()).collect(),
        ..blank
    }
}
