//! A trial's folder on the laptop: what was asked, of whom, and whose logs have arrived.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, ensure};
use caravan_cli::output;
use caravan_protocol::api::trial::Plan;
use serde::{Deserialize, Serialize};

const FILE: &str = "trial.json";
const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
pub struct TrialFolder {
    #[serde(skip)]
    pub path: PathBuf,
    format: u32,
    pub plan: Plan,
    /// The scenario, if the fleet was a testbed's.
    pub testbed: Option<String>,
    /// The trial's clock when it was seen to be over.
    pub over: Option<Duration>,
    /// By id.
    pub rovers: BTreeMap<String, Participant>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Participant {
    pub name: String,
    /// Where it was last known to listen.
    pub address: Option<String>,
    pub log: LogState,
    /// Whether the trial has been cleared from its card.
    pub cleared: bool,
    /// Whether a rover in reach has just called it lost.
    #[serde(skip)]
    pub is_lost: bool,
}

/// What has become of a rover's flight log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LogState {
    /// The rover may have more than is here.
    #[default]
    Awaited,
    Collected,
    /// The rover never had the trial.
    None,
    /// It was cleared before all of it was here.
    Erased,
}

impl TrialFolder {
    pub fn holds_a_trial(path: &Path) -> bool {
        path.join(FILE).exists()
    }

    /// One that isn't on disk yet.
    pub fn new(path: PathBuf, plan: Plan) -> Self {
        let testbed = std::env::var(crate::testbed::SCENARIO).ok();
        Self { path, format: FORMAT, plan, testbed, over: None, rovers: BTreeMap::new() }
    }

    pub fn open(path: &Path) -> anyhow::Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            format: u32,
        }

        let (file, shown) = (path.join(FILE), output::path(path));
        ensure!(file.is_file(), "{shown} holds no trial; name the folder that `trial run` made");
        let read = || {
            let bytes = fs::read(&file)?;
            let Versioned { format } = serde_json::from_slice(&bytes)?;
            ensure!(format <= FORMAT, "a later release wrote it, in format {format}");
            let folder: Self = serde_json::from_slice(&bytes)?;
            folder.plan.check()?;
            Ok(Self { path: path.into(), ..folder })
        };
        read().with_context(|| format!("can't use {}", output::path(&file)))
    }

    pub fn save(&self) -> anyhow::Result<()> {
        self.write(FILE, &serde_json::to_string_pretty(self)?)
    }

    /// Replaces a file in one step.
    pub fn write(&self, name: &str, text: &str) -> anyhow::Result<()> {
        let (temporary, path) = (self.path.join(format!(".{name}.new")), self.path.join(name));
        let write = || {
            fs::create_dir_all(self.logs())?;
            let mut file = fs::File::create(&temporary)?;
            file.write_all(text.as_bytes())?;
            file.sync_all()?;
            fs::rename(&temporary, &path)
        };
        write().with_context(|| format!("can't write {}", output::path(&path)))
    }

    pub fn logs(&self) -> PathBuf {
        self.path.join("logs")
    }

    /// The names of the rovers that pass `test`, fit to print, if there are any.
    pub fn names(&self, test: impl Fn(&Participant) -> bool) -> Option<String> {
        let members = self.rovers.values().filter(|member| test(member));
        let mut names = Vec::from_iter(members.map(Participant::shown));
        names.sort_by_cached_key(|name| output::natural_order(name));
        (!names.is_empty()).then(|| names.join(", "))
    }
}

impl Participant {
    /// Its name, fit to print.
    pub fn shown(&self) -> String {
        output::printable(&self.name)
    }
}
