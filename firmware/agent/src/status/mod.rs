//! `status`: this rover, its sensors and its peers.

mod counts;
mod reasons;
mod snapshot;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use caravan_hal::Sensor;
use caravan_policy::forecast::Forecast;
use caravan_policy::motion::Motion;
use caravan_policy::units::Metres;

pub use self::counts::FileCounter;
use crate::control::Connections;
use crate::damage::Damage;
use crate::driver::Core;
use crate::heartbeats::Heartbeats;
use crate::queries::{FleetView, Queries};
use caravan_protocol::api::{GroupLink, Link, PeerStatus, Position, SensorStatus, Status, Upgrade};
use caravan_protocol::features::{self, Features};
use caravan_protocol::key::Keyring;

/// How long a status waits for the index before it says how far that has got instead.
const INDEX_PATIENCE: Duration = Duration::from_millis(500);

/// Gives what one part has to say to a person.
pub type Warnings = Box<dyn Fn() -> Vec<String> + Send + Sync>;

/// Gathers the status from the parts.
pub struct Reporter {
    pub queries: Queries,
    pub address: SocketAddr,
    pub keyring: Arc<Keyring>,
    pub heartbeats: Arc<Heartbeats>,
    pub connections: Arc<Connections>,
    pub damage: Arc<Damage>,
    pub counter: Arc<FileCounter>,
    pub warnings: Vec<Warnings>,
}

impl Reporter {
    /// Looking through the files for risks is most of the cost, so frequent callers leave that out.
    pub async fn gather(&self, with_risks: bool) -> (Status, Vec<Upgrade>) {
        let building = async {
            loop {
                tokio::time::sleep(INDEX_PATIENCE).await;
                if let Some(percent) = self.queries.store.progress() {
                    return percent;
                }
            }
        };
        let (mut status, upgrades) = tokio::select! {
            status = self.in_full(with_risks) => {
                status.unwrap_or_else(|why| (self.in_brief(why.to_string()), Vec::new()))
            }
            percent = building => {
                let why = format!("the index is being rebuilt, {percent}% done; other requests wait for it");
                (Status { rebuilding_percent: Some(percent), ..self.in_brief(why) }, Vec::new())
            }
        };
        status.warnings.extend(self.queries.store.fault().map(|fault| fault.to_string()));
        (status, upgrades)
    }

    /// What can be said without the catalog or the core, and `why` that is all.
    fn in_brief(&self, why: String) -> Status {
        Status { warnings: vec![why], ..self.blank() }
    }

    /// A status that says only whose it is.
    fn blank(&self) -> Status {
        Status {
            name: self.queries.driver.hello.name.clone(),
            id: self.queries.driver.hello.rover.to_string(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            address: self.address.to_string(),
            ..Status::default()
        }
    }

    /// The rovers that want an upgrade, of this one and those that it has met and hasn't lost.
    fn upgrades(&self, view: &FleetView) -> Vec<Upgrade> {
        let mut all = self.connections.features();
        all.insert(view.me.rover, Features::ours());
        all.retain(|rover, _| !view.presence.lost.contains(rover));
        features::upgrades(&Vec::from_iter(all.into_iter().map(|(id, it)| (view.name(id), it))))
    }

    async fn in_full(&self, with_risks: bool) -> io::Result<(Status, Vec<Upgrade>)> {
        let view = self.queries.fleet().await?;
        let (blank, seen) = (self.blank(), view.clone());
        let ask = move |core: &mut Core| (from_core(core, &seen, blank), core.rover.twin());
        let (mut status, twin) = self.queries.driver.with(ask).await;
        (status.used_bytes, status.free_bytes) =
            (self.queries.store.used(), self.queries.store.room());
        status.foreign_datagrams = self.heartbeats.foreign();
        status.key_generation = self.keyring.key().borrow().generation();
        status.peers = peers(&view);
        if with_risks {
            status.risks = self.counter.risks(&view).await?;
        }
        let findings = self.damage.findings.lock().clone();
        (status.shards_checked, status.shards_damaged) = (findings.checked, findings.damaged);

        status.warnings.extend(self.warnings.iter().flat_map(|warnings| warnings()));
        let upgrades = self.upgrades(&view);
        status.warnings.extend(upgrades.iter().map(ToString::to_string));
        status.warnings.extend(twin.map(|(rover, address)| {
        let name = view.name(rover);
        format!("the agent at {address} has the same identity as {name}, as a cloned card would; stop it and empty its data folder")
    }));
        let damaged = self.damage.waiting().await?.len();
        if damaged > 0 {
            status.warnings.push(format!(
            "{damaged} damaged shards can't be replaced from the rovers in reach yet; `caravan verify` names the files"
        ));
        }
        for same in names_in_reach(&view).chunk_by(PartialEq::eq).filter(|same| same.len() > 1) {
            let (count, name) = (same.len(), &same[0]);
            status
                .warnings
                .push(format!("{count} rovers are called {name}; give each its own --name"));
        }
        Ok((status, upgrades))
    }
}

/// This rover's name and those of its peers in reach, sorted.
fn names_in_reach(view: &FleetView) -> Vec<String> {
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

fn peers(view: &FleetView) -> Vec<PeerStatus> {
    let describe = |&rover| {
        let met = view.peers.iter().find(|peer| peer.rover == rover);
        let near = met.filter(|peer| peer.in_reach);
        PeerStatus {
            name: view.name(rover),
            id: rover.to_string(),
            reachable: near.is_some(),
            lost: view.presence.lost.contains(&rover),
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

/// Fills in what the core knows.
fn from_core(core: &Core, view: &FleetView, blank: Status) -> Status {
    let (rover, now) = (&core.rover, core.now());
    let sensor = |sensor: Sensor| {
        let health = core.sensors.health(sensor)?;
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
        position: core.sensors.motion(now).map(position),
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
        shards_sent: core.history.shards_sent,
        transfers_failed: core.history.transfers_failed,
        warnings: core.recorder.iter().filter_map(|recorder| recorder.problem()).collect(),
        ..blank
    }
}
