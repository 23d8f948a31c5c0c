//! Takes part in a trial, with no help from the laptop that started it.
//!
//! The `list` holds each trial's plan and `clock`, and is kept on the card. `spread` passes it
//! from rover to rover, `runner` switches policies by it, and `workload` stores its files.

mod clock;
mod list;
mod runner;
mod spread;
#[cfg(test)]
mod tests;
mod workload;

use std::path::PathBuf;
use std::sync::Arc;
use std::{fs, io};

use caravan_protocol::handshake::Dialler;
use tokio::sync::{Mutex, watch};

use self::list::{MAX_TRIALS, Trial, TrialList};
use self::workload::Workload;
use crate::blocking::blocking;
use crate::catalog_writer::CatalogWriter;
use crate::queries::Queries;
use caravan_protocol::api::trial::{Plan, PlanError};
use caravan_protocol::api::trial::{Stage, TrialId, TrialState};

const FILE: &str = "trials";
const LOGS: &str = "trial-logs";

#[derive(Debug, thiserror::Error)]
pub enum TrialError {
    #[error("the trial can't be run: {0}")]
    Plan(#[from] PlanError),
    #[error("trial {0} is still running here; wait for it, or end it with `caravan trial stop`")]
    Busy(TrialId),
    #[error(
        "this rover holds the logs of {MAX_TRIALS} trials; free some with `caravan trial clear`"
    )]
    TooMany,
    #[error("can't keep the trial on this rover's card: {0}")]
    Io(#[from] io::Error),
}

pub struct Trials {
    queries: Queries,
    writer: CatalogWriter,
    list: watch::Sender<TrialList>,
    /// Held from reading the list until the change is made.
    editing: Mutex<()>,
}

impl Trials {
    /// What needs a person's attention, for `status`.
    pub fn warnings(&self) -> Vec<String> {
        let describe = |Trial { plan, clock, .. }: &Trial| {
            let left = plan.end().saturating_sub(clock.now()).as_secs();
            format!(
                "trial {} chooses this rover's policy for another {left} s; `caravan trial stop` ends it",
                plan.id
            )
        };
        Vec::from_iter(self.list.borrow().current().map(describe))
    }

    pub fn all(&self) -> Vec<TrialState> {
        self.list.borrow().trials.iter().map(Trial::news).collect()
    }

    fn get(&self, id: TrialId) -> Option<Trial> {
        self.list.borrow().get(id).cloned()
    }

    /// Starts its tasks, once the agent listens. The catalog may still be loading.
    pub fn start(queries: Queries, writer: CatalogWriter, dialler: Arc<Dialler>) -> Arc<Self> {
        let (list, editing) = Default::default();
        let trials = Arc::new(Self { queries, writer, list, editing });
        // Storage matters more than a trial, so nothing here keeps the agent from starting.
        match trials.queries.store.folder().read(FILE) {
            Ok(None) => {}
            Ok(Some(bytes)) => match TrialList::decode(&bytes) {
                Some(list) => drop(trials.list.send_replace(list)),
                None => log::warn!("the record of trials is damaged or too new, and is ignored"),
            },
            Err(error) => log::warn!("can't read the record of trials: {error}"),
        }
        tokio::spawn(runner::run(trials.clone()));
        tokio::spawn(spread::run(trials.clone(), dialler));
        trials
    }

    /// Takes news of a trial, and returns what this rover then knows of it.
    pub async fn hear(&self, news: TrialState) -> Result<Option<TrialState>, TrialError> {
        let (id, heard) = (news.plan.id, std::time::Instant::now());
        let _turn = self.editing.lock().await;
        let mut list = self.list.borrow().clone();
        let (revision, is_new) = (list.revision, list.get(id).is_none());
        list.hear(TrialState { clock: news.clock.saturating_add(heard.elapsed()), ..news })?;
        if list.revision != revision {
            // A card that takes no writes can take no part, but it mustn't keep a trial from stopping.
            let saved = self.save(&list).await;
            if is_new {
                saved?;
            }
        }
        self.list.send_replace(list);
        Ok(self.get(id).map(|trial| trial.news()))
    }

    /// Where a trial's flight log is written.
    pub fn log_folder(&self, id: TrialId) -> PathBuf {
        self.queries.store.folder().path().join(LOGS).join(id.to_string())
    }

    /// Deletes this rover's log of a trial, and every rover's files of it.
    pub async fn clear(&self, plan: Plan) -> Result<(), TrialError> {
        let id = plan.id;
        plan.check()?;
        if self.get(id).is_some_and(|trial| trial.stage < Stage::Over) {
            return Err(TrialError::Busy(id));
        }
        Workload::new(&self.queries, &self.writer, plan).await?.delete_all().await?;
        let folder = self.log_folder(id);
        blocking(move || if folder.exists() { fs::remove_dir_all(folder) } else { Ok(()) }).await?;
        self.advance(id, Stage::Cleared).await;
        Ok(())
    }

    /// Moves a trial on to `stage` unless it is further, and saves its clock.
    async fn advance(&self, id: TrialId, stage: Stage) {
        let _turn = self.editing.lock().await;
        let mut list = self.list.borrow().clone();
        list.advance(id, stage);
        if let Err(error) = self.save(&list).await {
            log::warn!("can't save how far trial {id} has got: {error}");
        }
        self.list.send_replace(list);
    }

    async fn save(&self, list: &TrialList) -> io::Result<()> {
        let (store, list) = (self.queries.store.clone(), list.clone());
        blocking(move || store.folder().write(FILE, &list.encode())).await
    }
}
