//! One picture of the fleet, merged from what its rovers have reported.

mod history;
mod reports;
mod rover;
#[cfg(test)]
pub mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use caravan_cli::output::{natural_order, printable};
use caravan_policy::units::{BytesPerSec, Metres};
use caravan_protocol::api::Link;
use caravan_protocol::api::overview::{FileCounts, Flow};
use tokio::time::Instant;

pub use self::history::RecentHistory;
use self::reports::AgentReport;
pub use self::reports::AgentReports;
pub use self::rover::{Presence, RoverRow};

/// An answer from the primary is overdue once the last is this old.
const OVERDUE: Duration = Duration::from_secs(5);

/// Rovers are referred to by their places in `rovers`.
pub struct FleetView {
    pub contact: ContactState,
    /// Where the primary listens.
    pub address: String,
    /// By name.
    pub rovers: Vec<RoverRow>,
    /// The names of the groups that have a rover here, in order.
    pub groups: Vec<String>,
    /// Each link as the first of its rovers forecasts it.
    pub links: BTreeMap<(usize, usize), Link>,
    /// What the first rover has sent to the second.
    pub flows: BTreeMap<(usize, usize), Flow>,
    pub counts: Option<FileCounts>,
    /// The radio's nominal range.
    pub range: Metres,
    /// The rate of all flows in recent rounds, each with its age, oldest first.
    pub rates: Vec<(Duration, BytesPerSec)>,
}

/// How the dashboard's own connection to the fleet is.
#[derive(Debug, PartialEq)]
pub enum ContactState {
    Live,
    /// The primary last answered this long ago, but no call has failed yet.
    Overdue(Duration),
    /// The named agent doesn't answer, and another stands in.
    Fallback {
        named: String,
    },
    /// Nobody answers. The picture is this old, if there is one.
    Lost {
        why: String,
        age: Option<Duration>,
    },
}

impl FleetView {
    pub fn new(reports: &AgentReports, now: Instant) -> Self {
        let current = reports.current();
        let mut rovers = rover::merge(&current, now);
        rovers.sort_by_cached_key(|rover| (natural_order(&rover.name), rover.id.clone()));
        let groups: BTreeSet<_> = rovers.iter().filter_map(|rover| rover.group.clone()).collect();
        let primary = current.first().map(|report| &report.snapshot);
        let mut fleet = Self {
            contact: contact(reports, now),
            address: reports.primary.clone(),
            rovers,
            groups: Vec::from_iter(groups),
            links: BTreeMap::new(),
            flows: BTreeMap::new(),
            counts: primary.and_then(|snapshot| snapshot.census.clone()),
            range: Metres(primary.map_or(0.0, |snapshot| snapshot.range_metres)),
            rates: Vec::new(),
        };
        current.into_iter().for_each(|report| fleet.add_links(report, now));
        fleet
    }

    /// The rover whose view this is, unless none has ever answered.
    pub fn primary(&self) -> Option<usize> {
        self.rovers.iter().position(|rover| rover.is_primary)
    }

    /// The link as `from` forecasts it, or failing that as `to` does.
    pub fn link(&self, from: usize, to: usize) -> Option<&Link> {
        self.links.get(&(from, to)).or(self.links.get(&(to, from)))
    }

    /// The rate of all flows together.
    pub fn rate(&self) -> BytesPerSec {
        BytesPerSec(self.flows.values().map(|flow| flow.bytes_per_second).sum())
    }

    fn add_links(&mut self, report: &AgentReport, now: Instant) {
        let places: BTreeMap<_, _> = self.rovers.iter().map(|rover| &rover.id).zip(0..).collect();
        let here = |id| places.get(id).copied().filter(|&at: &usize| self.rovers[at].is_here());
        let Some(from) = here(&report.snapshot.status.id) else { return };
        let age = (now - report.at).as_secs_f64();
        for peer in &report.snapshot.status.peers {
            if let Some((to, link)) = here(&peer.id).zip(peer.link) {
                let breaks_in_seconds = link.breaks_in_seconds.map(|span| (span - age).max(0.0));
                self.links.entry((from, to)).or_insert(Link { breaks_in_seconds, ..link });
            }
        }
        for flow in &report.snapshot.flows {
            if let Some(&to) = places.get(&flow.to) {
                let last = flow.last.map(|(outcome, ago)| (outcome, ago + age));
                self.flows.entry((from, to)).or_insert(Flow { last, ..flow.clone() });
            }
        }
    }
}

fn contact(reports: &AgentReports, now: Instant) -> ContactState {
    let age = reports.of(&reports.primary).map(|report| now - report.at);
    match (reports.failure(&reports.primary), age) {
        (Some(why), _) => ContactState::Lost { why: why.to_owned(), age },
        (None, Some(age)) if age > OVERDUE => ContactState::Overdue(age),
        _ if reports.primary == reports.named => ContactState::Live,
        _ => {
            let name = reports.of(&reports.named).map(|report| &report.snapshot.status.name);
            ContactState::Fallback { named: printable(name.unwrap_or(&reports.named)) }
        }
    }
}
