//! What a replay finds. This is also the shape of `--json`.

use std::collections::BTreeMap;

use caravan_cli::output::printable;
use caravan_policy::forecast::Model;
use caravan_policy::units::Time;
use caravan_recorder::Ending;
use caravan_recorder::format::{Candidate, Transfer};
use serde::{Serialize, Serializer};

#[derive(Default, Serialize)]
pub struct Findings {
    /// Whether every file could be read, and every decision in it came out the same.
    pub confirmed: bool,
    pub placements: u64,
    pub recorded_seconds: f64,
    pub replay_seconds: f64,
    pub rovers: Vec<RoverSummary>,
    pub logs: Vec<FileSummary>,
    pub unreadable: Vec<Unreadable>,
    pub explained: Vec<Explanation>,
    pub comparison: Option<Comparison>,
    #[serde(skip)]
    pub names: Names,
}

impl Findings {
    pub fn unconfirmed_files(&self) -> usize {
        self.logs.iter().filter(|file| !file.confirmed).count() + self.unreadable.len()
    }
}

#[derive(Default, Serialize)]
pub struct RoverSummary {
    pub name: String,
    pub id: String,
    pub files: u64,
    pub seconds: f64,
    /// Calls of the core. Each takes one event and gives its decisions.
    pub steps: u64,
    pub confirmed_steps: u64,
    /// The numbers of its first and last placement.
    pub placements: Option<(u64, u64)>,
    pub shards_sent: u64,
    pub transfers_failed: u64,
}

#[derive(Serialize)]
pub struct FileSummary {
    pub path: String,
    pub rover: String,
    pub release: String,
    pub arch: String,
    pub same_core: bool,
    /// Since its agent started.
    pub from_seconds: f64,
    pub to_seconds: f64,
    pub steps: u64,
    pub confirmed_steps: u64,
    pub confirmed: bool,
    pub ending: Option<Ending>,
    pub difference: Option<Difference>,
    /// What a person should know of it, each starting with its path.
    pub warnings: Vec<String>,
}

/// The first decision in a file that came out another way.
#[derive(Clone, Serialize)]
pub struct Difference {
    pub step: u64,
    pub seconds: f64,
    pub event: String,
    pub recorded: String,
    pub replayed: String,
}

#[derive(Serialize)]
pub struct Unreadable {
    pub path: String,
    pub message: String,
}

/// Says which placement is meant.
#[derive(Clone, Serialize)]
pub struct Heading {
    /// Counted from one through all the logs, rover by rover.
    pub number: u64,
    pub rover: String,
    /// Since its agent started.
    pub seconds: f64,
    pub bundle: String,
    pub stripe: u32,
    /// Known only at the end, as a bundle's files are recorded with its last stripe.
    pub files: Option<BundleFiles>,
}

#[derive(Clone, Serialize)]
pub struct BundleFiles {
    pub first: String,
    pub count: usize,
}

/// A placement, with what came of it.
#[derive(Clone, Serialize)]
pub struct Explanation {
    #[serde(flatten)]
    pub heading: Heading,
    pub policy: String,
    pub model: String,
    pub code: String,
    pub shard_bytes: u64,
    /// The best first.
    pub candidates: Vec<RatedPeer>,
}

#[derive(Clone, Serialize)]
pub struct RatedPeer {
    pub name: String,
    #[serde(flatten)]
    pub candidate: Candidate,
    /// The link's mean over the forecast's horizon, if it carried enough to tell.
    pub measured_mbps: Option<f64>,
    /// `None` if it was given nothing, or the log ends first.
    pub outcome: Option<Transfer>,
}

impl RatedPeer {
    /// Whether its shard got through, unless the transfer was never put to the test.
    pub fn arrived(&self) -> Option<bool> {
        self.outcome.as_ref().filter(|it| it.stored || it.failure.is_some()).map(|it| it.stored)
    }
}

#[derive(Serialize)]
pub struct Comparison {
    /// `None` where each rover keeps its own.
    pub policy: Option<String>,
    pub model: Model,
    /// The placements that could be made again.
    pub compared: u64,
    pub different: Vec<ChangedChoice>,
    pub models: Vec<ModelErrors>,
}

#[derive(Serialize)]
pub struct ChangedChoice {
    #[serde(flatten)]
    pub heading: Heading,
    /// The peers that were chosen, and wouldn't have been.
    pub dropped: Vec<String>,
    /// Those of them whose transfer then failed.
    pub failed: Vec<String>,
    pub instead: Vec<String>,
}

/// One model's forecasts at the placements, against what the log then measured.
#[derive(Default, Serialize)]
pub struct ModelErrors {
    pub model: Model,
    pub forecasts: u64,
    /// The size of the error.
    pub error_mbps: RunningMean,
    /// Above zero where it promised too much.
    pub bias_mbps: RunningMean,
    pub shards: u64,
    /// The chance that it gave those shards.
    pub chance: RunningMean,
    /// The share of them that got through.
    pub arrived: RunningMean,
    /// The squared error of that chance.
    pub brier: RunningMean,
}

#[derive(Clone, Copy, Default)]
pub struct RunningMean {
    sum: f64,
    count: u64,
}

impl RunningMean {
    pub fn add(&mut self, value: f64) {
        self.merge(Self { sum: value, count: 1 });
    }

    pub fn merge(&mut self, other: Self) {
        (self.sum, self.count) = (self.sum + other.sum, self.count + other.count);
    }

    pub fn get(self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / self.count as f64)
    }
}

impl Serialize for RunningMean {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.get().serialize(serializer)
    }
}

/// What the logs call rovers and bundles.
#[derive(Default)]
pub struct Names {
    rovers: BTreeMap<String, String>,
    bundles: BTreeMap<String, BundleFiles>,
}

impl Names {
    pub fn add_rover(&mut self, id: &str, name: &str) {
        if !self.rovers.contains_key(id) {
            let name = printable(name);
            // Two rovers may share a name, as when one's data folder was emptied.
            let is_taken = self.rovers.values().any(|other| *other == name);
            let name = if is_taken { format!("{name} ({:.6})", printable(id)) } else { name };
            self.rovers.insert(id.to_owned(), name);
        }
    }

    pub fn add_bundle(&mut self, id: &str, files: &[String]) {
        let files =
            files.first().map(|first| BundleFiles { first: printable(first), count: files.len() });
        self.bundles.extend(files.map(|files| (id.to_owned(), files)));
    }

    pub fn rover(&self, id: &str) -> String {
        self.rovers.get(id).cloned().unwrap_or_else(|| printable(id))
    }

    pub fn fill_in(&self, heading: &mut Heading) {
        heading.files = self.bundles.get(&heading.bundle).cloned();
    }
}

pub fn seconds(time: Time) -> f64 {
    (time - Time::ZERO).as_secs_f64()
}
