//! A mission to simulate. A [`ScenarioBuilder`] holds what was written, and a [`Scenario`] what it means.

mod builder;
mod error;
mod settings_file;
#[cfg(test)]
mod tests;
mod tracks;

use std::fmt;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bytesize::ByteSize;
use caravan_core::{Code, Scheme};
use caravan_policy::units::{BytesPerSec, Metres, MetresPerSec};

pub use self::builder::ScenarioBuilder;
pub use self::error::ScenarioError;
pub use self::settings_file::SettingsFile;
use self::tracks::Tracks;

const MAX_ROVERS: usize = 2000;
const MAX_SECONDS: usize = 86_400;
const MIN_SECONDS: usize = 30;

/// The [`work`](Scenario::work) that `auto` allows one run, and all of one policy's runs.
const QUICK_RUN: f64 = 1.5e6;
const QUICK_STUDY: f64 = 2e6;
/// Short runs get more seeds, until they store this many files in all.
const ENOUGH_FILES: usize = 200;

/// A checked scenario.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub(crate) rovers: usize,
    pub(crate) mobility: Mobility,
    pub(crate) field: Metres,
    pub(crate) speed: MetresPerSec,
    pub(crate) groups: usize,
    pub(crate) group_radius: Metres,
    /// In seconds from the start of the tracks.
    pub(crate) start: f64,
    /// How much virtual time one run takes.
    pub duration: Duration,
    pub(crate) range: Metres,
    pub(crate) bandwidth: BytesPerSec,
    pub(crate) gps_error: Metres,
    /// In watt-hours.
    pub(crate) battery: f64,
    pub(crate) card: u64,
    pub(crate) files: usize,
    pub(crate) file_size: u64,
    pub(crate) chunk: u64,
    pub(crate) code: Code,
    pub(crate) scheme: Scheme,
    pub(crate) beta: f64,
    pub(crate) horizon: Option<Duration>,
    /// How many runs are averaged.
    pub seeds: usize,
}

#[derive(Clone, Debug)]
pub(crate) enum Mobility {
    Groups,
    Waypoint,
    Survey,
    Tracks(Arc<Tracks>),
}

impl Scenario {
    fn new(settings: &SettingsFile) -> Result<Self, ScenarioError> {
        let (chunk, code): (_, Code) =
            (settings.size("chunk", 4 << 10..=64 << 20)?, settings.word("code")?);
        let mut scenario = Self {
            rovers: settings.count("rovers", 2..=MAX_ROVERS)?,
            mobility: match &*settings.text("mobility").to_lowercase() {
                "groups" => Mobility::Groups,
                "waypoint" => Mobility::Waypoint,
                "survey" => Mobility::Survey,
                _ => return Err(settings.refuse("mobility", "use groups, waypoint or survey")),
            },
            field: Metres(settings.number("field", 1.0..=1e5)?),
            speed: MetresPerSec(settings.number("speed", 0.0..=100.0)?),
            groups: settings.count("groups", 1..=MAX_ROVERS)?,
            group_radius: Metres(settings.number("group_radius", 0.0..=1e5)?),
            start: 0.0,
            duration: Duration::from_secs(600),
            range: Metres(150.0),
            bandwidth: BytesPerSec(settings.size("bandwidth", 1 << 10..=1 << 30)? as f64),
            gps_error: Metres(settings.number("gps_error", 0.0..=1e3)?),
            battery: settings.number("battery", 0.1..=1e5)?,
            card: settings.size("card", 1 << 20..=1 << 42)?,
            files: 0,
            file_size: (settings
                .unless_auto("file_size", |key| settings.size(key, 1..=1 << 40))?)
            .unwrap_or(chunk * u64::from(code.data())),
            chunk,
            code,
            scheme: settings.word("scheme")?,
            beta: settings.number("beta", 0.0..=1.0)?,
            horizon: (settings.unless_auto("horizon", |key| settings.number(key, 0.1..=600.0))?)
                .map(Duration::from_secs_f64),
            seeds: 0,
        };
        let range = settings.unless_auto("range", |key| settings.number(key, 1.0..=1e6))?;
        let seconds =
            settings.unless_auto("duration", |it| settings.count(it, MIN_SECONDS..=MAX_SECONDS))?;
        let files = settings.unless_auto("files", |key| settings.count(key, 1..=100_000))?;
        let seeds = settings.unless_auto("seeds", |key| settings.count(key, 1..=1000))?;
        scenario.duration = seconds.map_or(scenario.duration, |it| Duration::from_secs(it as u64));
        if !settings.text("tracks").is_empty() {
            scenario.follow_tracks(settings, seconds)?;
        }
        scenario.range = range.map_or(scenario.range, Metres);
        let Range { start, end } = scenario.storing();
        let usual = scenario.seconds().div_ceil(15).min(((end - start) / 10.0).ceil() as usize);
        scenario.files = files.unwrap_or(usual);
        let wanted = ENOUGH_FILES.div_ceil(scenario.files).max(8);
        scenario.seeds =
            seeds.unwrap_or(((QUICK_STUDY / scenario.work()) as usize).clamp(1, wanted));
        scenario.check_size()?;
        Ok(scenario)
    }

    fn follow_tracks(
        &mut self,
        settings: &SettingsFile,
        asked: Option<usize>,
    ) -> Result<(), ScenarioError> {
        let tracks = Tracks::read(Path::new(settings.text("tracks")))?;
        let (rovers, span) = (tracks.rovers(), tracks.span());
        let start = settings.unless_auto("start", |key| settings.number(key, 0.0..=span))?;
        let quick = (QUICK_RUN / (rovers * rovers) as f64).min(1800.0);
        // Rovers stand still once their tracks end, which gives a short recording time to finish.
        let usual = (span - start.unwrap_or(0.0)).min(quick).max(120.0);
        self.duration = Duration::from_secs(asked.unwrap_or(usual as usize) as u64);
        self.start = start.unwrap_or_else(|| tracks.busiest_start(self.duration.as_secs_f64()));
        (self.rovers, self.range) = (rovers, caravan_policy::forecast::DEFAULT_RANGE);
        self.mobility = Mobility::Tracks(Arc::new(tracks));
        Ok(())
    }

    /// Each limit keeps one run within a few gigabytes, or within about an hour.
    fn check_size(&self) -> Result<(), ScenarioError> {
        let rovers = self.rovers as f64;
        let stripe = self.chunk * u64::from(self.scheme.apply(self.code).0.data());
        let stripes = self.files as f64 * self.file_size.div_ceil(stripe) as f64;
        let shards = stripes * self.code.rovers() as f64;
        let limits = [
            ("rovers × duration", rovers * self.seconds() as f64, 1e7),
            ("rovers × the shards of all files", rovers * shards, 5e6),
            ("rovers × rovers in range of each", rovers * self.neighbours(), 3e5),
            ("rovers × rovers in range of each × duration", self.work(), 1e9),
        ];
        match limits.into_iter().find(|&(_, amount, limit)| amount > limit) {
            Some((what, amount, limit)) => Err(ScenarioError::TooLarge { what, amount, limit }),
            None => Ok(()),
        }
    }

    /// About how many heartbeats are heard in one run, which is what its cost follows.
    fn work(&self) -> f64 {
        self.rovers as f64 * self.neighbours().max(10.0) * self.seconds() as f64
    }

    /// About how many rovers are in range of each.
    fn neighbours(&self) -> f64 {
        let covered = |radius: f64| (self.range.0 / radius).powi(2).min(1.0);
        let of_field = covered(self.field.0 / std::f64::consts::PI.sqrt());
        match &self.mobility {
            Mobility::Tracks(tracks) => {
                let middle = self.start + self.duration.as_secs_f64() / 2.0;
                let places =
                    Vec::from_iter((0..self.rovers).flat_map(|it| tracks.place(it, middle)));
                let gaps = places.iter().flat_map(|&one| places.iter().map(move |&it| it - one));
                gaps.filter(|gap| gap.length() <= self.range.0).count() as f64 / self.rovers as f64
            }
            Mobility::Groups => {
                let of_own_group = covered(self.group_radius.0) / self.groups as f64;
                self.rovers as f64 * of_field.max(of_own_group)
            }
            Mobility::Waypoint | Mobility::Survey => self.rovers as f64 * of_field,
        }
    }

    pub(crate) fn seconds(&self) -> usize {
        self.duration.as_secs() as usize
    }

    /// The seconds in which files are stored: once the rovers have met, and with time left to finish.
    pub(crate) fn storing(&self) -> Range<f64> {
        let seconds = self.duration.as_secs_f64();
        (seconds / 5.0).min(20.0)..seconds - (seconds / 5.0).clamp(60.0, 180.0).min(seconds / 2.0)
    }

    /// A sentence about the rovers, how they move, and their radios.
    pub fn describe_world(&self) -> String {
        let roaming = format!("on a {} m square at up to {} m/s", self.field.0, self.speed.0);
        let movement = match &self.mobility {
            Mobility::Groups => format!("in {} groups {roaming}", self.groups.min(self.rovers)),
            Mobility::Waypoint => format!("between waypoints {roaming}"),
            Mobility::Survey => format!("in survey lanes {roaming}"),
            Mobility::Tracks(tracks) => {
                format!("on recorded tracks, from second {} of {:.0}", self.start, tracks.span())
            }
        };
        let (rovers, seconds, range) = (self.rovers, self.seconds(), self.range.0);
        format!("{rovers} rovers {movement}, for {seconds} s, with a range of {range} m.")
    }
}

impl fmt::Display for Scenario {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { files, code, scheme, .. } = self;
        let (size, chunk) = (ByteSize(self.file_size), ByteSize(self.chunk));
        writeln!(f, "{}", self.describe_world())?;
        write!(f, "{files} files of {size} in shards of {chunk}, as {scheme} {code}.")
    }
}
