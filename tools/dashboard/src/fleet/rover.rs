//! Settles where and how each rover is, from reports of different ages that may disagree.

use std::collections::BTreeMap;
use std::time::Duration;

use caravan_core::Printable;
use caravan_policy::geo::LatLon;
use caravan_protocol::api::overview::LastHeartbeat;
use caravan_protocol::api::{PeerStatus, Position};
use tokio::time::Instant;

use super::Report;

/// A rover takes a little under this to notice that a peer has gone. Its word that the peer is in
/// reach outweighs the lookout's only if it was given this long after the lookout last heard it.
const NOTICING: Duration = Duration::from_secs(8);

#[derive(Default)]
pub struct Rover {
    pub id: String,
    /// Safe to show.
    pub name: String,
    pub address: Option<String>,
    pub is_lookout: bool,
    pub presence: Presence,
    /// Its group, while it is here.
    pub group: Option<String>,
    pub leads: bool,
    /// Like the next two, as last known.
    pub position: Option<Position>,
    pub battery_percent: Option<f64>,
    pub free_bytes: Option<u64>,
    /// Known only if it has answered for itself.
    pub used_bytes: Option<u64>,
    /// Its warnings, and what is wrong with its sensors.
    pub troubles: Vec<String>,
    /// Where it has lately been, oldest first.
    pub trail: Vec<LatLon>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Presence {
    /// It is the lookout, or in the lookout's reach.
    #[default]
    InReach,
    /// It isn't, but it answers the dashboard or another rover.
    Beyond,
    /// Nobody has heard it for this long, or since they started. Its shards still count.
    Away(Option<Duration>),
    /// The same, but they don't.
    Lost(Option<Duration>),
}

/// What one report says of another rover.
struct Hearsay<'a> {
    is_lookouts: bool,
    age: Duration,
    peer: &'a PeerStatus,
    sighting: Option<&'a LastHeartbeat>,
}

impl Rover {
    pub fn is_here(&self) -> bool {
        matches!(self.presence, Presence::InReach | Presence::Beyond)
    }

    pub fn place(&self) -> Option<LatLon> {
        self.position.and_then(|at| LatLon::new(at.lat, at.lon))
    }
}

impl Hearsay<'_> {
    fn silence(&self) -> Option<Duration> {
        let then = Duration::try_from_secs_f64(self.peer.last_heard_seconds?).ok()?;
        Some(then.saturating_add(self.age))
    }
}

/// Every rover that the lookout knows of or another has in reach. The lookout's report is first.
pub(super) fn merge(reports: &[&Report], now: Instant) -> Vec<Rover> {
    let Some(lookout) = reports.first() else { return Vec::new() };
    let mut said: BTreeMap<&String, Vec<Hearsay>> = BTreeMap::new();
    for (index, Report { at, glance }) in reports.iter().enumerate() {
        let sightings: BTreeMap<_, _> = glance.sightings.iter().map(|it| (&it.id, it)).collect();
        for peer in &glance.status.peers {
            let (age, sighting) = (now - *at, sightings.get(&peer.id).copied());
            let hearsay = Hearsay { is_lookouts: index == 0, age, peer, sighting };
            said.entry(&peer.id).or_default().push(hearsay);
        }
    }
    said.remove(&lookout.glance.status.id);

    let others = said.iter().filter_map(|(&id, said)| {
        let own = reports.iter().find(|report| report.glance.status.id == *id);
        let rover = settle(said, own.copied(), now);
        (rover.is_here() || said[0].is_lookouts).then_some(rover)
    });
    [Rover { is_lookout: true, ..by_itself(lookout) }].into_iter().chain(others).collect()
}

/// `said` is what others say of the rover, the lookout first, and `own` is its own report.
fn settle(said: &[Hearsay], own: Option<&Report>, now: Instant) -> Rover {
    let lookouts = said.first().filter(|it| it.is_lookouts);
    let is_news = |age: Duration| {
        lookouts.and_then(Hearsay::silence).is_none_or(|silence| age + NOTICING < silence)
    };
    // The first report that has it in reach, and is recent enough to be believed.
    let voucher = said.iter().find(|it| it.peer.reachable && (it.is_lookouts || is_news(it.age)));
    let last = said.iter().min_by_key(|it| it.silence().unwrap_or(Duration::MAX));
    let last = voucher.or(last).unwrap_or(&said[0]);
    let presence = match (voucher, own) {
        (Some(voucher), _) if voucher.is_lookouts => Presence::InReach,
        (None, Some(own)) if is_news(now - own.at) => {
            let address = last.peer.address.clone();
            return Rover { presence: Presence::Beyond, address, ..by_itself(own) };
        }
        (Some(_), _) => Presence::Beyond,
        (None, _) if said[0].peer.lost => Presence::Lost(last.silence()),
        (None, _) => Presence::Away(last.silence()),
    };
    Rover {
        id: last.peer.id.clone(),
        name: last.peer.name.clone(),
        address: last.peer.address.clone(),
        presence,
        group: voucher.and_then(|it| it.peer.group.clone()),
        leads: voucher.is_some_and(|it| it.peer.leads),
        position: last.sighting.and_then(|it| it.position),
        battery_percent: last.sighting.and_then(|it| it.battery_percent),
        free_bytes: last.sighting.map(|it| it.free_bytes),
        ..own.filter(|_| voucher.is_some()).map(by_itself).unwrap_or_default()
    }
}

/// A rover as it describes itself.
fn by_itself(Report { glance, .. }: &Report) -> Rover {
    let (status, is_known) = (&glance.status, !glance.is_blank());
    let printable = |text: &String| Printable(text.as_bytes()).to_string();
    let faults = (status.sensors.iter().filter(|sensor| !sensor.working))
        .map(|sensor| printable(&format!("{}: {}", sensor.sensor, sensor.detail)));
    let name = printable(&status.name);
    Rover {
        id: status.id.clone(),
        group: is_known.then(|| status.group.clone()),
        leads: status.leader == name,
        name,
        position: status.position,
        battery_percent: status.battery_percent,
        free_bytes: is_known.then_some(status.free_bytes),
        used_bytes: is_known.then_some(status.used_bytes),
        troubles: status.warnings.iter().map(printable).chain(faults).collect(),
        ..Rover::default()
    }
}
