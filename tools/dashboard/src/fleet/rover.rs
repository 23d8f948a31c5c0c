//! Decides where and how each rover is, from reports of different ages that may disagree.

use std::collections::BTreeMap;
use std::time::Duration;

use caravan_cli::output::printable;
use caravan_policy::geo::LatLon;
use caravan_protocol::api::overview::LastHeartbeat;
use caravan_protocol::api::{PeerStatus, Position};
use tokio::time::Instant;

use super::AgentReport;

/// A rover takes a little under this to notice that a peer has gone. So its report that a peer is
/// in reach overrules the primary only if it was made this long after the primary last heard that
/// peer.
const DETECTION_DELAY: Duration = Duration::from_secs(8);

#[derive(Default)]
pub struct RoverRow {
    pub id: String,
    /// Safe to show.
    pub name: String,
    pub address: Option<String>,
    pub is_primary: bool,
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
    pub warnings: Vec<String>,
    /// Where it has lately been, oldest first.
    pub trail: Vec<LatLon>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Presence {
    /// It is the primary, or in the primary's reach.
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
struct PeerReport<'a> {
    is_from_primary: bool,
    age: Duration,
    peer: &'a PeerStatus,
    heartbeat: Option<&'a LastHeartbeat>,
}

impl RoverRow {
    pub fn is_here(&self) -> bool {
        matches!(self.presence, Presence::InReach | Presence::Beyond)
    }

    pub fn place(&self) -> Option<LatLon> {
        self.position.and_then(|at| LatLon::new(at.lat, at.lon))
    }
}

impl PeerReport<'_> {
    fn silence(&self) -> Option<Duration> {
        let then = Duration::try_from_secs_f64(self.peer.last_heard_seconds?).ok()?;
        Some(then.saturating_add(self.age))
    }
}

/// Every rover that the primary knows of or another has in reach. The primary's report is first.
pub(super) fn merge(reports: &[&AgentReport], now: Instant) -> Vec<RoverRow> {
    let Some(primary) = reports.first() else { return Vec::new() };
    let mut said: BTreeMap<&String, Vec<PeerReport>> = BTreeMap::new();
    for (index, AgentReport { at, snapshot }) in reports.iter().enumerate() {
        let heartbeats: BTreeMap<_, _> = snapshot.sightings.iter().map(|it| (&it.id, it)).collect();
        for peer in &snapshot.status.peers {
            let (age, heartbeat) = (now - *at, heartbeats.get(&peer.id).copied());
            let report = PeerReport { is_from_primary: index == 0, age, peer, heartbeat };
            said.entry(&peer.id).or_default().push(report);
        }
    }
    said.remove(&primary.snapshot.status.id);

    let others = said.iter().filter_map(|(&id, said)| {
        let own = reports.iter().find(|report| report.snapshot.status.id == *id);
        let rover = reconcile(said, own.copied(), now);
        (rover.is_here() || said[0].is_from_primary).then_some(rover)
    });
    [RoverRow { is_primary: true, ..from_own_report(primary) }].into_iter().chain(others).collect()
}

/// `said` is what others say of the rover, the primary first, and `own` is its own report.
fn reconcile(said: &[PeerReport], own: Option<&AgentReport>, now: Instant) -> RoverRow {
    let from_primary = said.first().filter(|it| it.is_from_primary);
    let is_news = |age: Duration| {
        from_primary
            .and_then(PeerReport::silence)
            .is_none_or(|silence| age + DETECTION_DELAY < silence)
    };
    // The first report that has it in reach, and is recent enough to be believed.
    let in_reach =
        said.iter().find(|it| it.peer.reachable && (it.is_from_primary || is_news(it.age)));
    let last = said.iter().min_by_key(|it| it.silence().unwrap_or(Duration::MAX));
    let last = in_reach.or(last).unwrap_or(&said[0]);
    let presence = match (in_reach, own) {
        (Some(in_reach), _) if in_reach.is_from_primary => Presence::InReach,
        (None, Some(own)) if is_news(now - own.at) => {
            let address = last.peer.address.clone();
            return RoverRow { presence: Presence::Beyond, address, ..from_own_report(own) };
        }
        (Some(_), _) => Presence::Beyond,
        (None, _) if said[0].peer.lost => Presence::Lost(last.silence()),
        (None, _) => Presence::Away(last.silence()),
    };
    RoverRow {
        id: last.peer.id.clone(),
        name: last.peer.name.clone(),
        address: last.peer.address.clone(),
        presence,
        group: in_reach.and_then(|it| it.peer.group.clone()),
        leads: in_reach.is_some_and(|it| it.peer.leads),
        position: last.heartbeat.and_then(|it| it.position),
        battery_percent: last.heartbeat.and_then(|it| it.battery_percent),
        free_bytes: last.heartbeat.map(|it| it.free_bytes),
        ..own.filter(|_| in_reach.is_some()).map(from_own_report).unwrap_or_default()
    }
}

/// A rover as it describes itself.
fn from_own_report(AgentReport { snapshot, .. }: &AgentReport) -> RoverRow {
    let (status, is_known) = (&snapshot.status, !snapshot.is_blank());

    let faults = (status.sensors.iter().filter(|sensor| !sensor.working))
        .map(|sensor| printable(&format!("{}: {}", sensor.sensor, sensor.detail)));
    let name = printable(&status.name);
    RoverRow {
        id: status.id.clone(),
        group: is_known.then(|| status.group.clone()),
        leads: status.leader == name,
        name,
        position: status.position,
        battery_percent: status.battery_percent,
        free_bytes: is_known.then_some(status.free_bytes),
        used_bytes: is_known.then_some(status.used_bytes),
        warnings: status.warnings.iter().map(|it| printable(it)).chain(faults).collect(),
        ..RoverRow::default()
    }
}
