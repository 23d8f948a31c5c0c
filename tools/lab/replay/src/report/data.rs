//! What the report keeps of the records that stream by. No chart needs them all.

use std::collections::BTreeMap;

use caravan_policy::geo::LatLon;
use caravan_recorder::format::{LocationFix, Record, Transfer};

use crate::findings::{Explanation, RunningMean};

/// More points than a chart has pixels across.
const MAX_POINTS: usize = 1024;
/// The report explains this many of the first placements, and as many again with a failure.
pub const SAMPLES: usize = 10;
/// And never more than this, whatever `--explain` asks for.
const MAX_PLACEMENTS: usize = 500;

/// Values over time, in seconds. Once it is full it keeps every second one, and always the last.
pub struct Downsampled<T> {
    kept: Vec<(f64, T)>,
    last: Option<(f64, T)>,
    stride: u64,
    seen: u64,
}

impl<T> Default for Downsampled<T> {
    fn default() -> Self {
        Self { kept: Vec::new(), last: None, stride: 1, seen: 0 }
    }
}

impl<T: Copy> Downsampled<T> {
    fn push(&mut self, time: f64, value: T) {
        if let Some(last) = self.last.replace((time, value))
            && (self.seen - 1).is_multiple_of(self.stride)
        {
            self.kept.push(last);
        }
        self.seen += 1;
        if self.kept.len() == MAX_POINTS {
            self.kept = self.kept.iter().copied().step_by(2).collect();
            self.stride *= 2;
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (f64, T)> {
        self.kept.iter().copied().chain(self.last)
    }

    fn latest(&self) -> Option<T> {
        self.last.map(|(_, value)| value)
    }
}

/// One run of one agent, by its own clock.
#[derive(Default)]
pub struct AgentRun {
    pub rover: String,
    pub boot: String,
    /// What its wall clock said at the start.
    pub began_unix_micros: u64,
    pub span: Option<(f64, f64)>,
    /// The number of each heartbeat that it sent, and when.
    pub sent: Vec<(u32, f64)>,
    /// The numbers of those that it heard, by the run that sent them.
    pub heard: BTreeMap<String, Downsampled<u32>>,
    /// Its own and its peers'.
    pub tracks: BTreeMap<String, Downsampled<LatLon>>,
    pub links: BTreeMap<String, LinkLog>,
    /// The bytes that peers have stored for it so far.
    pub delivered: Downsampled<u64>,
    /// How many seconds each of those transfers took.
    pub took: Downsampled<f64>,
    pub failures: Downsampled<FailedTransfer>,
}

#[derive(Clone, Copy)]
pub struct FailedTransfer {
    pub after_seconds: Option<f64>,
    pub place: Option<LatLon>,
    /// The bytes delivered by then.
    pub delivered: u64,
}

#[derive(Default)]
pub struct LinkLog {
    /// In Mbit/s, and NaN while the peer is out of reach.
    pub forecast: Downsampled<f64>,
    pub measured: Downsampled<f64>,
    pub mean: RunningMean,
    pub shards: u64,
    pub bytes: u64,
    /// How many, by cause.
    pub failures: BTreeMap<String, u64>,
}

#[derive(Default)]
pub struct ReportData {
    /// Rover by rover, each one's in order.
    pub(super) runs: Vec<AgentRun>,
    pub placements: Vec<Explanation>,
    with_failures: usize,
}

impl ReportData {
    pub fn begin(&mut self, rover: &str, boot: &str, began_unix_micros: u64) {
        let (rover, boot) = (rover.to_owned(), boot.to_owned());
        self.runs.push(AgentRun { rover, boot, began_unix_micros, ..AgentRun::default() });
    }

    pub fn add(&mut self, now: f64, record: &Record) {
        let Some(run) = self.runs.last_mut() else { return };
        run.span.get_or_insert((now, now)).1 = now;
        match record {
            Record::Position(fix) | Record::PeerPosition(fix) => run.on_position(now, fix),
            Record::Beat(beat) => match &beat.boot {
                Some(boot) => run.heard.entry(boot.clone()).or_default().push(now, beat.number),
                None => run.sent.push((beat.number, now)),
            },
            Record::Link(link) => {
                let forecast = if link.in_reach { link.forecast_mbps } else { f64::NAN };
                run.link(&link.rover).forecast.push(now, forecast);
            }
            Record::Rate(rate) => {
                let link = run.link(&rate.rover);
                link.measured.push(now, rate.mbps);
                link.mean.add(rate.mbps);
            }
            Record::Transfer(transfer) => run.on_transfer(now, transfer),
            _ => {}
        }
    }

    pub fn offer(&mut self, placed: &Explanation, is_wanted: bool) {
        let has_failed = placed.candidates.iter().any(|it| it.arrived() == Some(false));
        self.with_failures += usize::from(has_failed);
        let is_sample =
            self.placements.len() < SAMPLES || (has_failed && self.with_failures <= SAMPLES);
        if (is_wanted || is_sample) && self.placements.len() < MAX_PLACEMENTS {
            self.placements.push(placed.clone());
        }
    }
}

impl AgentRun {
    fn link(&mut self, peer: &str) -> &mut LinkLog {
        self.links.entry(peer.to_owned()).or_default()
    }

    fn on_position(&mut self, now: f64, fix: &LocationFix) {
        if let Some(place) = LatLon::new(fix.latitude, fix.longitude) {
            self.tracks.entry(fix.frame_id.clone()).or_default().push(now, place);
        }
    }

    fn on_transfer(&mut self, now: f64, transfer: &Transfer) {
        let delivered = self.delivered.latest().unwrap_or(0);
        if let Some(failure) = &transfer.failure {
            *self.link(&transfer.to).failures.entry(failure.clone()).or_default() += 1;
            let place = self.tracks.get(&self.rover).and_then(Downsampled::latest);
            self.failures
                .push(now, FailedTransfer { after_seconds: transfer.seconds, place, delivered });
        } else if transfer.stored && transfer.to != self.rover {
            let link = self.link(&transfer.to);
            link.shards += 1;
            link.bytes += transfer.bytes;
            self.delivered.push(now, delivered + transfer.bytes);
            if let Some(seconds) = transfer.seconds {
                self.took.push(now, seconds);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_series_keeps_its_ends_and_an_even_spread() {
        let mut series = Downsampled::default();
        (0..100_000).for_each(|step| series.push(0.0, step));
        let kept: Vec<_> = series.iter().map(|(_, step)| step).collect();
        assert_eq!(kept, Vec::from_iter((0..100_000).step_by(128).chain([99_999])));
    }
}
