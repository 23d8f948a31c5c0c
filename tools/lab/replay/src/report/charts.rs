//! The report's charts, each as SVG. A rover has the same colour in all that show several.

use std::collections::BTreeMap;

use caravan_chart::{Axis, Plot, Series};
use caravan_policy::geo::LatLon;

use super::clocks::Timeline;
use super::data::{AgentRun, Downsampled, LinkLog};
use crate::findings::Names;

const GAP: (f64, f64) = (f64::NAN, f64::NAN);
const MIB: f64 = (1 << 20) as f64;
/// Places in the charts' palette.
const BLUE: usize = 0;
const RED: usize = 1;
const BLACK: usize = 6;

/// A run, and what to add to its times.
type Placed<'a> = (&'a AgentRun, f64);

pub struct Charts<'a> {
    names: &'a Names,
    runs: Vec<Placed<'a>>,
    /// The ids of those with logs, then of those that were only heard.
    rovers: Vec<&'a str>,
    length: f64,
    /// The time axis's unit, and its seconds.
    unit: (&'static str, f64),
}

impl<'a> Charts<'a> {
    pub fn new(runs: &'a [AgentRun], timeline: &Timeline, names: &'a Names) -> Self {
        let mut rovers = Vec::new();
        let heard = runs.iter().flat_map(|run| run.tracks.keys());
        for id in runs.iter().map(|run| &run.rover).chain(heard) {
            if !rovers.contains(&id.as_str()) {
                rovers.push(id.as_str());
            }
        }
        let unit = match timeline.length {
            ..600.0 => ("Seconds", 1.0),
            ..18_000.0 => ("Minutes", 60.0),
            _ => ("Hours", 3600.0),
        };
        let runs = runs.iter().zip(timeline.offsets.iter().copied()).collect();
        Self { names, runs, rovers, length: timeline.length, unit }
    }

    /// The map, and the place that its axes count from. `None` if no rover knew where it was.
    pub fn tracks(&self) -> Option<(String, LatLon)> {
        let (_, origin) =
            self.rovers.iter().flat_map(|rover| self.track(rover)).next()?.iter().next()?;
        let project = |place| {
            let offset = origin.offset_to(place);
            (offset.east, offset.north)
        };
        // A parked rover's jitter shouldn't fill the map.
        let axis = |label| Axis::new(label).including(-5.0).including(5.0);
        let mut plot = Plot::new("Tracks", axis("Metres east"), axis("Metres north")).to_scale();
        for (colour, rover) in self.rovers.iter().enumerate() {
            let mut points = Vec::new();
            for track in self.track(rover) {
                points
                    .extend([GAP].into_iter().chain(track.iter().map(|(_, place)| project(place))));
            }
            if let Some(&end) = points.last() {
                plot =
                    plot.with(Series::line(&self.names.rover(rover), points).coloured_as(colour));
                plot = plot.with(Series::dots("", [end]).coloured_as(colour));
            }
        }
        let failures = self.runs.iter().flat_map(|(run, _)| run.failures.iter());
        let failures = failures.filter_map(|(_, failure)| failure.place.map(project)).collect();
        Some((with_failures(plot, failures, BLACK).svg(), origin))
    }

    /// What each rover has got onto its peers so far.
    pub fn delivered(&self) -> String {
        let (mut plot, mut failures) =
            (self.over_time("Shards stored on peers", "MiB so far"), Vec::new());
        for (colour, rover) in self.rovers.iter().enumerate() {
            let (mut points, mut total) = (Vec::new(), 0.0);
            for (run, offset) in self.runs_of(rover) {
                let (before, (start, end)) = (total, run.span.unwrap_or_default());
                let point = |time, bytes| (self.x(time + offset), before + bytes as f64 / MIB);
                let last = run.delivered.iter().last().map_or(0, |(_, bytes)| bytes);
                let steps =
                    [(start, 0)].into_iter().chain(run.delivered.iter()).chain([(end, last)]);
                points.extend(held(steps.map(|(time, bytes)| point(time, bytes))).chain([GAP]));
                failures.extend(run.failures.iter().map(|(time, it)| point(time, it.delivered)));
                total = point(end, last).1;
            }
            if total > 0.0 {
                plot =
                    plot.with(Series::line(&self.names.rover(rover), points).coloured_as(colour));
            }
        }
        with_failures(plot, failures, BLACK).svg()
    }

    pub fn durations(&self) -> String {
        let (mut stored, mut failures) = (Vec::new(), Vec::new());
        for &(run, offset) in &self.runs {
            stored.extend(run.took.iter().map(|(time, took)| (self.x(time + offset), took)));
            let failed =
                run.failures.iter().map(|(time, it)| (time, it.after_seconds.unwrap_or(0.0)));
            failures.extend(failed.map(|(time, took)| (self.x(time + offset), took)));
        }
        let plot = self.over_time("How long each transfer ran", "Seconds");
        with_failures(plot.with(Series::dots("stored", stored)), failures, RED).svg()
    }

    /// Each link from one rover to another that was used, with its log from each of the runs.
    pub fn links(&self) -> Vec<LinkHistory<'a>> {
        let mut links = BTreeMap::<_, Vec<_>>::new();
        for &(run, offset) in &self.runs {
            for (peer, log) in &run.links {
                let ends = [&run.rover, peer].map(|id| self.names.rover(id));
                links.entry(ends).or_default().push((log, offset));
            }
        }
        let is_used =
            |log: &LinkLog| log.shards > 0 || !log.failures.is_empty() || log.mean.get().is_some();
        links.retain(|_, logs| logs.iter().any(|(log, _)| is_used(log)));
        let link = |([from, to], logs): ([_; 2], _)| LinkHistory {
            name: format!("{from} → {to}"),
            logs,
        };
        links.into_iter().map(link).collect()
    }

    pub fn bandwidth(&self, link: &LinkHistory) -> String {
        let (mut forecast, mut measured) = (Vec::new(), Vec::new());
        for &(log, offset) in &link.logs {
            let point = |(time, mbps)| (self.x(time + offset), mbps);
            forecast.extend(held(log.forecast.iter().map(point)).chain([GAP]));
            measured.extend(log.measured.iter().map(point));
        }
        let plot = self.over_time(&link.name, "Mbit/s");
        let plot = plot.with(Series::dots("measured", measured).coloured_as(RED));
        plot.with(Series::line("forecast", forecast).coloured_as(BLUE)).svg()
    }

    /// From its own logs, or else from those of the peer that heard most of it.
    fn track(&self, rover: &str) -> Vec<&'a Downsampled<LatLon>> {
        let own: Vec<_> = self.runs_of(rover).filter_map(|(it, _)| it.tracks.get(rover)).collect();
        let heard = self.runs.iter().filter_map(|(run, _)| run.tracks.get(rover));
        if own.is_empty() { Vec::from_iter(heard.max_by_key(|it| it.iter().count())) } else { own }
    }

    fn runs_of(&self, rover: &str) -> impl Iterator<Item = Placed<'a>> {
        self.runs.iter().copied().filter(move |(run, _)| run.rover == rover)
    }

    fn x(&self, seconds: f64) -> f64 {
        seconds / self.unit.1
    }

    fn over_time(&self, title: &str, y: &str) -> Plot {
        let x = Axis::new(format!("{} into the logs", self.unit.0));
        let x = x.including(0.0).including(self.x(self.length));
        Plot::new(title, x, Axis::new(y).including(0.0))
    }
}

pub struct LinkHistory<'a> {
    pub name: String,
    logs: Vec<(&'a LinkLog, f64)>,
}

impl LinkHistory<'_> {
    pub fn logs(&self) -> impl Iterator<Item = &LinkLog> {
        self.logs.iter().map(|&(log, _)| log)
    }
}

fn with_failures(plot: Plot, failures: Vec<(f64, f64)>, colour: usize) -> Plot {
    if failures.is_empty() {
        plot
    } else {
        plot.with(Series::crosses("failed", failures).coloured_as(colour))
    }
}

/// Makes a line hold each value until the next, so that it shows nothing before it was known.
fn held(points: impl Iterator<Item = (f64, f64)>) -> impl Iterator<Item = (f64, f64)> {
    let mut last = f64::NAN;
    points.flat_map(move |(x, y)| [(x, std::mem::replace(&mut last, y)), (x, y)])
}
