//! Running sensors, and waiting for their reports.

use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use caravan_hal::{Health, Report, Sensors, Sources};
use caravan_policy::readings::Fix;

/// Only a failing test waits this long.
pub const TIMEOUT: Duration = Duration::from_secs(60);

pub struct Running {
    pub sensors: Sensors,
    pub reports: Receiver<Report>,
}

impl Running {
    pub fn start(sources: Sources) -> Self {
        let (queue, reports) = mpsc::channel();
        let sensors = Sensors::start(sources, move |report| drop(queue.send(report))).unwrap();
        Self { sensors, reports }
    }

    pub fn gps(source: &str) -> Self {
        Self::start(Sources { gps: source.parse().unwrap(), ..Sources::default() })
    }

    /// The reports up to and including the first that is `wanted`.
    #[track_caller]
    pub fn until(&self, wanted: impl Fn(&Report) -> bool) -> Vec<Report> {
        let deadline = Instant::now() + TIMEOUT;
        let mut seen = Vec::new();
        while !seen.last().is_some_and(&wanted) {
            let left = deadline.checked_duration_since(Instant::now());
            let Some(report) = left.and_then(|left| self.reports.recv_timeout(left).ok()) else {
                seen.retain(|report| matches!(report, Report::Health(..)));
                panic!("gave up waiting, after {seen:?}");
            };
            seen.push(report);
        }
        seen
    }

    #[track_caller]
    pub fn until_health(&self, wanted: Health) -> Vec<Report> {
        self.until(|report| matches!(report, Report::Health(_, health) if *health == wanted))
    }

    #[track_caller]
    pub fn next_fix(&self) -> Fix {
        fixes(&self.until(|report| matches!(report, Report::Fix(_))))[0]
    }
}

pub fn fixes(reports: &[Report]) -> Vec<Fix> {
    let fix = |report: &Report| if let Report::Fix(fix) = report { Some(*fix) } else { None };
    reports.iter().filter_map(fix).collect()
}
