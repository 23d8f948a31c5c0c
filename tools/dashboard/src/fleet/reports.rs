//! What each rover last answered, and whom to call next.
//!
//! One rover is the *primary*: the page shows the fleet as it sees it. That is the agent that the
//! user named, or while that doesn't answer, another that does. Only the primary is called in every
//! round. The rest take turns, for what no heartbeat says: their links, transfers and warnings.

use std::collections::BTreeMap;
use std::time::Duration;

use caravan_protocol::api::overview::StatusSnapshot;
use tokio::time::Instant;

use super::FleetView;

/// The most rovers that a round calls beside the primary, however large the fleet.
const TURNS: usize = 5;
/// How long a rover that didn't answer is left alone.
const RETRY: Duration = Duration::from_secs(10);
/// A report this much older than the primary's no longer counts.
const MAX_REPORT_AGE: Duration = Duration::from_secs(45);

/// Both maps, like `named` and `primary`, go by the agents' addresses.
pub struct AgentReports {
    pub(super) named: String,
    pub(super) primary: String,
    latest: BTreeMap<String, AgentReport>,
    calls: BTreeMap<String, CallState>,
}

pub(super) struct AgentReport {
    pub at: Instant,
    pub snapshot: StatusSnapshot,
}

#[derive(Default)]
struct CallState {
    started: Option<Instant>,
    is_running: bool,
    /// Why the last one that ended failed.
    failure: Option<String>,
}

impl AgentReports {
    pub fn new(named: String) -> Self {
        Self { primary: named.clone(), named, latest: BTreeMap::new(), calls: BTreeMap::new() }
    }

    /// The addresses to call now, each with whether to ask for its count of files.
    pub fn start_calls(&mut self, now: Instant) -> Vec<(String, bool)> {
        let (fleet, is_cut_off) =
            (FleetView::new(self, now), self.failure(&self.primary).is_some());
        let known: Vec<_> = fleet.rovers.iter().filter_map(|it| it.address.as_ref()).collect();
        let usual = [self.named.clone(), self.primary.clone()];
        self.calls.retain(|at, call| call.is_running || usual.contains(at) || known.contains(&at));
        self.latest.retain(|address, _| self.calls.contains_key(address));

        let last_call = |address: &String| self.calls.get(address).and_then(|call| call.started);
        let is_resting = |address: &String| {
            self.calls.get(address).is_some_and(|call| {
                let is_recent = call.started.is_some_and(|started| now - started < RETRY);
                call.is_running || (call.failure.is_some() && is_recent)
            })
        };
        // Calling a rover that is away would only waste airtime, unless nobody can say who is.
        let mut others: Vec<_> = (fleet.rovers.iter())
            .filter(|rover| !rover.is_primary && (is_cut_off || rover.is_here()))
            .filter_map(|rover| rover.address.clone())
            .filter(|address| !usual.contains(address) && !is_resting(address))
            .collect();
        others.sort_by_key(last_call);
        others.truncate(TURNS);

        let mut due = Vec::new();
        for address in usual.iter().chain(&others) {
            let call = self.calls.entry(address.clone()).or_default();
            if !call.is_running {
                (call.is_running, call.started) = (true, Some(now));
                due.push((address.clone(), usual.contains(address)));
            }
        }
        due
    }

    /// Takes the end of a call.
    pub fn record(&mut self, address: String, answer: Result<StatusSnapshot, String>, at: Instant) {
        let call = self.calls.entry(address.clone()).or_default();
        (call.is_running, call.failure) = (false, answer.as_ref().err().cloned());
        let Ok(snapshot) = answer else { return };
        let takes_over = self.failure(&self.primary).is_some() && !snapshot.is_blank();
        if address == self.named || takes_over {
            self.primary.clone_from(&address);
        }
        self.latest.insert(address, AgentReport { at, snapshot });
    }

    /// The last answer from `address`, however old.
    pub(super) fn of(&self, address: &str) -> Option<&AgentReport> {
        self.latest.get(address)
    }

    /// Why `address` doesn't answer, if it doesn't.
    pub(super) fn failure(&self, address: &str) -> Option<&str> {
        self.calls.get(address)?.failure.as_deref()
    }

    /// The primary's report, and then the others that still count, newest first.
    pub(super) fn current(&self) -> Vec<&AgentReport> {
        let Some(primary) = self.of(&self.primary) else { return Vec::new() };
        let counts = |(address, report): &(&String, &AgentReport)| {
            report.snapshot.status.id != primary.snapshot.status.id
                && self.failure(address).is_none()
                && primary.at.duration_since(report.at) < MAX_REPORT_AGE
        };
        let mut others: Vec<_> = self.latest.iter().filter(counts).map(|(_, it)| it).collect();
        others.sort_by_key(|report| std::cmp::Reverse(report.at));
        [primary].into_iter().chain(others).collect()
    }
}
