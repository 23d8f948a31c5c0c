//! One picture of the fleet, merged from what its rovers have reported.

mod past;
mod reports;
mod rover;
#[cfg(test)]
pub mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use caravan_core::Printable;
use caravan_policy::units::{BytesPerSec, Metres};
use caravan_protocol::api::Link;
use caravan_protocol::api::overview::{FileCounts, Flow};
use tokio::time::Instant;

pub use self::past::Past;
use self::reports::Report;
pub use self::reports::Reports;
pub use self::rover::{Presence, Rover};

/// An answer from the lookout is overdue once the last is this old.
const OVERDUE: Duration = Duration::from_secs(5);

/// Rovers are referred to by their places in `rovers`.
pub struct Fleet {
    pub contact: Contact,
    /// Where the lookout listens.
    pub address: String,
    /// By name.
    pub rovers: Vec<Rover>,
    /// The names of the groups that have a rover here, in order.
    pub groups: Vec<String>,
    /// Each link as the first of its rovers forecasts it.
    pub links: BTreeMap<(usize, usize), Link>,
    /// What the first rover has sent to the second.
    pub flows: BTreeMap<(usize, usize), Flow>,
    pub census: Option<FileCounts>,
    /// The radio's nominal range.
    pub range: Metres,
    /// The rate of all flows in recent rounds, each with its age, oldest first.
    pub rates: Vec<(Duration, BytesPerSec)>,
}

/// How the dashboard's own connection to the fleet is.
#[derive(Debug, PartialEq)]
pub enum Contact {
    Live,
    /// The lookout last answered this long ago, but no call has failed yet.
    Overdue(Duration),
    /// The named agent doesn't answer, and another stands in.
    StandIn {
        named: String,
    },
    /// Nobody answers. The picture is this old, if there is one.
    Lost {
        why: String,
        age: Option<Duration>,
    },
}

impl Fleet {
    pub fn new(reports: &Reports, now: Instant) -> Self {
        let current = reports.current();
        let mut rovers = rover::merge(&current, now);
        rovers.sort_by_cached_key(|rover| (in_counting_order(&rover.name), rover.id.clone()));
        let groups: BTreeSet<_> = rovers.iter().filter_map(|rover| rover.group.clone()).collect();
        let lookout = current.first().map(|report| &report.glance);
        let mut fleet = Self {
            contact: contact(reports, now),
            address: reports.lookout.clone(),
            rovers,
            groups: Vec::from_iter(groups),
            links: BTreeMap::new(),
            flows: BTreeMap::new(),
            census: lookout.and_then(|glance| glance.census.clone()),
            range: Metres(lookout.map_or(0.0, |glance| glance.range_metres)),
            rates: Vec::new(),
        };
        current.into_iter().for_each(|report| fleet.add_links(report, now));
        fleet
    }

    /// The rover whose view this is, unless none has ever answered.
    pub fn lookout(&self) -> Option<usize> {
        self.rovers.iter().position(|rover| rover.is_lookout)
    }

    /// The link as `from` forecasts it, or failing that as `to` does.
    pub fn link(&self, from: usize, to: usize) -> Option<&Link> {
        self.links.get(&(from, to)).or(self.links.get(&(to, from)))
    }

    /// The rate of all flows together.
    pub fn rate(&self) -> BytesPerSec {
        BytesPerSec(self.flows.values().map(|flow| flow.bytes_per_second).sum())
    }

    fn add_links(&mut self, report: &Report, now: Instant) {
        let places: BTreeMap<_, _> = self.rovers.iter().map(|rover| &rover.id).zip(0..).collect();
        let here = |id| places.get(id).copied().filter(|&at: &usize| self.rovers[at].is_here());
        let Some(from) = here(&report.glance.status.id) else { return };
        let age = (now - report.at).as_secs_f64();
        for peer in &report.glance.status.peers {
            if let Some((to, link)) = here(&peer.id).zip(peer.link) {
                let breaks_in_seconds = link.breaks_in_seconds.map(|span| (span - age).max(0.0));
                self.links.entry((from, to)).or_insert(Link { breaks_in_seconds, ..link });
            }
        }
        for flow in &report.glance.flows {
            if let Some(&to) = places.get(&flow.to) {
                let last = flow.last.map(|(outcome, ago)| (outcome, ago + age));
                self.flows.entry((from, to)).or_insert(Flow { last, ..flow.clone() });
            }
        }
    }
}

fn contact(reports: &Reports, now: Instant) -> Contact {
    let age = reports.of(&reports.lookout).map(|report| now - report.at);
    match (reports.failure(&reports.lookout), age) {
        (Some(why), _) => Contact::Lost { why: why.to_owned(), age },
        (None, Some(age)) if age > OVERDUE => Contact::Overdue(age),
        _ if reports.lookout == reports.named => Contact::Live,
        _ => {
            let name = reports.of(&reports.named).map(|report| &report.glance.status.name);
            Contact::StandIn {
                named: Printable(name.unwrap_or(&reports.named).as_bytes()).to_string(),
            }
        }
    }
}

/// A key that puts r2 before r10.
fn in_counting_order(name: &str) -> (String, usize, String) {
    let stem = name.trim_end_matches(|letter: char| letter.is_ascii_digit());
    (stem.to_lowercase(), name.len(), name.to_owned())
}
