//! Takes part in a trial, with no help from the laptop that started it.
//!
//! The `book` holds each trial's `plan` and `clock`, and is kept on the card. `spread` passes it
//! from rover to rover, `conduct` switches policies by it, and `workload` stores its files.

mod book;
mod clock;
mod conduct;
mod spread;
#[cfg(test)]
mod tests;
mod workload;

use std::path::PathBuf;
use std::sync::Arc;
use std::{fs, io};

use tokio::sync::{Mutex, watch};

use self::book::{Book, MAX_TRIALS, Trial};
use self::workload::Workload;
use crate::{Agent, blocking};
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

#[derive(Default)]
pub struct State {
    book: watch::Sender<Book>,
    /// Held from reading the book until the change is made.
    editing: Mutex<()>,
}

impl State {
    /// What needs a person's attention, for `status`.
    pub fn warnings(&self) -> Vec<String> {
        let describe = |Trial { plan, clock, .. }: &Trial| {
            let left = plan.end().saturating_sub(clock.now()).as_secs();
            format!(
                "trial {} chooses this rover's policy for another {left} s; `caravan trial stop` ends it",
                plan.id
            )
        };
        Vec::from_iter(self.book.borrow().current().map(describe))
    }

    pub fn all(&self) -> Vec<TrialState> {
        self.book.borrow().trials.iter().map(Trial::news).collect()
    }

    fn get(&self, id: TrialId) -> Option<Trial> {
        self.book.borrow().get(id).cloned()
    }
}

/// Starts its tasks, once the agent listens. The catalog may still be loading.
pub fn start(agent: &Arc<Agent>) {
    // Storage matters more than a trial, so nothing here keeps the agent from starting.
    match agent.store.folder().read(FILE) {
        Ok(None) => {}
        Ok(Some(bytes)) => match Book::decode(&bytes) {
            Some(book) => drop(agent.trial.book.send_replace(book)),
            None => log::warn!("the record of trials is damaged or too new, and is ignored"),
        },
        Err(error) => log::warn!("can't read the record of trials: {error}"),
    }
    tokio::spawn(conduct::run(agent.clone()));
    tokio::spawn(spread::run(agent.clone()));
}

/// Takes news of a trial, and returns what this rover then knows of it.
pub async fn hear(agent: &Agent, news: TrialState) -> Result<Option<TrialState>, TrialError> {
    let (id, heard) = (news.plan.id, std::time::Instant::now());
    let _turn = agent.trial.editing.lock().await;
    let mut book = agent.trial.book.borrow().clone();
    let (edition, is_new) = (book.edition, book.get(id).is_none());
    book.hear(TrialState { clock: news.clock.saturating_add(heard.elapsed()), ..news })?;
    if book.edition != edition {
        // A card that takes no writes can take no part, but it mustn't keep a trial from stopping.
        let saved = save(agent, &book).await;
        if is_new {
            saved?;
        }
    }
    agent.trial.book.send_replace(book);
    Ok(agent.trial.get(id).map(|trial| trial.news()))
}

/// Where a trial's flight log is written.
pub fn log_folder(agent: &Agent, id: TrialId) -> PathBuf {
    agent.store.folder().path().join(LOGS).join(id.to_string())
}

/// Deletes this rover's log of a trial, and every rover's files of it.
pub async fn clear(agent: &Arc<Agent>, plan: Plan) -> Result<(), TrialError> {
    let id = plan.id;
    plan.check()?;
    if agent.trial.get(id).is_some_and(|trial| trial.stage < Stage::Over) {
        return Err(TrialError::Busy(id));
    }
    Workload::new(agent, plan).await?.delete_all().await?;
    let folder = log_folder(agent, id);
    blocking(move || if folder.exists() { fs::remove_dir_all(folder) } else { Ok(()) }).await?;
    advance(agent, id, Stage::Cleared).await;
    Ok(())
}

/// Moves a trial on to `stage` unless it is further, and saves its clock.
async fn advance(agent: &Agent, id: TrialId, stage: Stage) {
    let _turn = agent.trial.editing.lock().await;
    let mut book = agent.trial.book.borrow().clone();
    book.advance(id, stage);
    if let Err(error) = save(agent, &book).await {
        log::warn!("can't save how far trial {id} has got: {error}");
    }
    agent.trial.book.send_replace(book);
}

async fn save(agent: &Agent, book: &Book) -> io::Result<()> {
    let (store, book) = (agent.store.clone(), book.clone());
    blocking(move || store.folder().write(FILE, &book.encode())).await
}
