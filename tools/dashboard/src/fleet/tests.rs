//! Made-up reports, and what the picture makes of them.

use caravan_protocol::api::overview::{LastHeartbeat, StatusSnapshot};
use caravan_protocol::api::{PeerStatus, Position, Status};

use super::*;

const LINK: Link = Link {
    free_bytes: 0,
    battery_percent: None,
    distance_metres: None,
    mbps: 40.0,
    breaks_in_seconds: None,
    chance: 1.0,
};

/// Rover `me`, whose peers have each been silent for so many seconds. A rover's id is its number.
pub fn snapshot(me: u32, peers: impl IntoIterator<Item = (u32, f64)>) -> StatusSnapshot {
    let peer = |(id, silence): (u32, f64)| PeerStatus {
        name: format!("r{id}"),
        id: id.to_string(),
        reachable: silence < 6.0,
        lost: silence > 900.0,
        address: Some(format!("at{id}")),
        last_heard_seconds: Some(silence),
        group: (silence < 6.0).then(|| format!("r{}", id % 3)),
        leads: false,
        routed: false,
        link: (silence < 6.0).then_some(LINK),
    };
    let status = Status {
        name: format!("r{me}"),
        id: me.to_string(),
        group: format!("r{}", me % 3),
        leader: "r1".into(),
        peers: peers.into_iter().map(peer).collect(),
        ..Status::default()
    };
    StatusSnapshot { status, range_metres: 100.0, ..StatusSnapshot::default() }
}

/// Has `snapshot` say that rover `id` was last at `lat`, `lon`.
pub fn locate(snapshot: &mut StatusSnapshot, id: u32, lat: f64, lon: f64) {
    let position = Some(Position { lat, lon, speed: 1.0, course: 0.0, sigma_metres: 1.0 });
    if snapshot.status.id == id.to_string() {
        snapshot.status.position = position;
    } else {
        let id = id.to_string();
        snapshot.sightings.push(LastHeartbeat {
            id,
            position,
            battery_percent: None,
            free_bytes: 0,
        });
    }
}

/// The fleet as rover 1 alone reports it.
pub fn seen_in(snapshot: StatusSnapshot) -> FleetView {
    let (mut reports, now) = (AgentReports::new("at1".into()), Instant::now());
    reports.record("at1".into(), Ok(snapshot), now);
    FleetView::new(&reports, now)
}

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

fn addresses(calls: Vec<(String, bool)>) -> Vec<String> {
    calls.into_iter().map(|(address, _)| address).collect()
}

#[test]
fn an_older_report_does_not_keep_a_rover_that_has_gone() {
    let (mut reports, start) = (AgentReports::new("at1".into()), Instant::now());
    reports.record("at2".into(), Ok(snapshot(2, [(1, 0.0), (3, 0.0)])), start);
    reports.record("at3".into(), Ok(snapshot(3, [(1, 0.0), (2, 0.0)])), start);
    let now = start + seconds(10);
    reports.record("at1".into(), Ok(snapshot(1, [(2, 0.0), (3, 9.0), (10, 1000.0)])), now);

    let fleet = FleetView::new(&reports, now);
    let presences: Vec<_> = fleet.rovers.iter().map(|rover| rover.presence).collect();
    let gone = [Presence::Away(Some(seconds(9))), Presence::Lost(Some(seconds(1000)))];
    assert_eq!(presences, [[Presence::InReach; 2], gone].concat());
    assert_eq!(Vec::from_iter(fleet.links.keys().copied()), [(0, 1), (1, 0)]);
    assert_eq!(addresses(reports.start_calls(now)), ["at1", "at2"]);
}

#[test]
fn a_rover_that_only_another_reaches_is_here() {
    let (mut reports, now) = (AgentReports::new("at1".into()), Instant::now());
    reports.record("at1".into(), Ok(snapshot(1, [(2, 0.0), (3, 60.0)])), now);
    let far = [(1, 0.0), (3, 0.0), (4, 0.0), (5, 60.0)];
    reports.record("at2".into(), Ok(snapshot(2, far)), now);

    let fleet = FleetView::new(&reports, now);
    let presences: Vec<_> = fleet.rovers.iter().map(|rover| rover.presence).collect();
    assert_eq!(presences, [[Presence::InReach; 2], [Presence::Beyond; 2]].concat());
    assert!(fleet.link(2, 1).is_some() && fleet.link(0, 2).is_none());
}

#[test]
fn another_rover_stands_in_until_the_named_one_is_back() {
    let (mut reports, start) = (AgentReports::new("at1".into()), Instant::now());
    let contact =
        |reports: &AgentReports, after| FleetView::new(reports, start + seconds(after)).contact;
    reports.record("at1".into(), Ok(snapshot(1, [(2, 30.0)])), start);
    assert_eq!(contact(&reports, 1), ContactState::Live);
    assert_eq!(contact(&reports, 6), ContactState::Overdue(seconds(6)));

    reports.record("at1".into(), Err("silent".into()), start + seconds(7));
    assert_eq!(
        contact(&reports, 8),
        ContactState::Lost { why: "silent".into(), age: Some(seconds(8)) }
    );
    assert_eq!(addresses(reports.start_calls(start + seconds(8))), ["at1", "at2"]);
    reports.record("at2".into(), Ok(snapshot(2, [(1, 9.0)])), start + seconds(9));
    assert_eq!(contact(&reports, 9), ContactState::Fallback { named: "r1".into() });
    assert_eq!(reports.start_calls(start + seconds(10)), [("at2".into(), true)]);

    reports.record("at1".into(), Ok(snapshot(1, [(2, 0.0)])), start + seconds(11));
    assert_eq!(contact(&reports, 11), ContactState::Live);
}

#[test]
fn fifty_rovers_take_turns_at_six_calls_a_round() {
    let (mut reports, start) = (AgentReports::new("at1".into()), Instant::now());
    let answer = |me| Ok(snapshot(me, (1..=50).filter(|&id| id != me).map(|id| (id, 0.0))));
    reports.record("at1".into(), answer(1), start);
    let mut called = BTreeSet::new();
    for round in 0..10 {
        let now = start + seconds(2 * round);
        let calls = reports.start_calls(now);
        assert_eq!(
            (calls.len(), calls.iter().filter(|(_, count_files)| *count_files).count()),
            (6, 1)
        );
        for address in addresses(calls) {
            reports.record(address.clone(), answer(address[2..].parse().unwrap()), now);
            called.insert(address);
        }
    }
    assert_eq!(called.len(), 50);
    assert_eq!(FleetView::new(&reports, start + seconds(20)).links.len(), 50 * 49);
}
