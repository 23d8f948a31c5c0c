//! The catalog writer's thread: it does the jobs, and between them syncs the index and looks after the card.

use std::io;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use caravan_core::Event;
use caravan_core::catalog::{Changes, Request};
use caravan_store::{CardFault, Store, Synced};
use tokio::sync::watch;

use super::{Done, Gathered, Job};
use crate::driver::Driver;
use caravan_protocol::identity;

/// How long what was learned from peers may stay unsynced.
const CHECKPOINT: Duration = Duration::from_secs(5);
/// How often the card is looked at.
const CARD_CHECK: Duration = Duration::from_secs(1);
/// How many looks in a row must call for a restart: a folder that is coming back may not be whole.
const LOOKS_BEFORE_RESTART: u32 = 3;
/// An entry may list a whole pack, so this bounds the size of a transaction.
const ENTRIES_AT_ONCE: usize = 32;

pub(super) struct Worker {
    store: Arc<Store>,
    driver: Driver,
    /// Tells this rover's data folder from another.
    identity: Option<Vec<u8>>,
    news: Gathered,
    learn_at: Option<Instant>,
    /// The shards that have yet to be held, each with the time by which it must be.
    shards: Vec<(Synced, Instant, Done)>,
    /// What was last said about the card.
    fault: Option<String>,
    /// Keeps a broken card from filling the log with one message.
    failing: bool,
    /// How many checks in a row have found the data folder gone.
    checks_gone: u32,
    pub is_card_gone: watch::Sender<bool>,
    /// Each other owner of this postpones compaction.
    pub postponements: Arc<()>,
}

impl Worker {
    pub fn new(store: Arc<Store>, driver: Driver, news: Gathered) -> io::Result<Self> {
        let identity = store.folder().read(identity::FILE)?;
        let (learn_at, shards, fault, failing, checks_gone, is_card_gone) = Default::default();
        Ok(Self {
            store,
            driver,
            identity,
            news,
            learn_at,
            shards,
            fault,
            failing,
            checks_gone,
            is_card_gone,
            postponements: Arc::default(),
        })
    }

    /// Runs until the agent stops, or until a restart would mend the data folder.
    pub fn run(mut self, queue: &mpsc::Receiver<Job>) {
        let (mut check_at, mut checkpoint_at) =
            (Instant::now() + CARD_CHECK, Instant::now() + CHECKPOINT);
        let mut looks = 0;
        while looks < LOOKS_BEFORE_RESTART {
            let wake_at =
                [self.learn_at, self.hold_at()].into_iter().flatten().fold(check_at, Instant::min);
            match queue.recv_timeout(wake_at.saturating_duration_since(Instant::now())) {
                Ok(first) => {
                    // Only those that wait now, so that a stream of jobs can't hold a shard back.
                    let jobs = Vec::from_iter([first].into_iter().chain(queue.try_iter()));
                    jobs.into_iter().for_each(|job| self.take(job));
                }
                Err(mpsc::RecvTimeoutError::Timeout) => {}
                Err(mpsc::RecvTimeoutError::Disconnected) => return,
            }
            if self.learn_at.is_some_and(|learn_at| Instant::now() >= learn_at) {
                self.learn();
            }
            self.hold_if_due();
            if Instant::now() >= checkpoint_at {
                if Arc::strong_count(&self.postponements) == 1
                    && let Err(error) = self.store.compact_if_due()
                {
                    log::debug!("can't compact the catalog: {error}");
                }
                let synced = self.store.checkpoint();
                self.report(synced.map(|()| Changes::default())).ok();
                checkpoint_at = Instant::now() + CHECKPOINT;
            }
            if Instant::now() >= check_at {
                looks = if self.check_card() { looks + 1 } else { 0 };
                check_at = Instant::now() + CARD_CHECK;
            }
        }
    }

    /// Looks after the card, and returns whether a restart would help.
    fn check_card(&mut self) -> bool {
        let resumed = self.store.resume_writing();
        self.report(resumed.map(|()| Changes::default())).ok();
        let fault = self.store.fault();
        self.checks_gone =
            if let Some(CardFault::Gone(_)) = fault { self.checks_gone + 1 } else { 0 };
        let is_gone = self.checks_gone >= LOOKS_BEFORE_RESTART;
        self.is_card_gone.send_if_modified(|was| std::mem::replace(was, is_gone) != is_gone);
        let fault = fault.map(|fault| fault.to_string());
        match &fault {
            same if *same == self.fault => {}
            Some(fault) => log::warn!("{fault}"),
            None => log::info!("the data folder takes shards again"),
        }
        self.fault = fault;
        self.store.wants_reopening()
            && self.store.folder().read(identity::FILE).is_ok_and(|found| found == self.identity)
    }

    fn take(&mut self, job: Job) {
        match job {
            Job::Hold(shard, due, done) => self.shards.push((shard, due, done)),
            Job::Flush => self.hold(),
            Job::Learn(due) => self.learn_at = Some(self.learn_at.map_or(due, |at| at.min(due))),
            Job::Serve(request) => {
                self.learn();
                self.serve(&request);
            }
            Job::Edit(edit, done) => {
                self.learn();
                self.hold_if_due();
                done.send(self.report(edit(&self.store))).ok();
            }
        }
    }

    fn learn(&mut self) {
        self.learn_at = None;
        let mut news = std::mem::take(&mut *self.news.lock()).into_iter();
        while news.len() > 0 {
            let entries = news.by_ref().take(ENTRIES_AT_ONCE).collect();
            self.serve(&Request::Learn { entries, pulled: false });
        }
    }

    fn serve(&mut self, request: &Request) {
        let (reply, changes) = match self.store.serve(request) {
            Ok((reply, changes)) => (reply, Ok(changes)),
            Err(error) => (request.failure(), Err(error)),
        };
        self.report(changes).ok();
        if let Some(reply) = reply {
            self.driver.blocking_event(Event::Reply(reply));
        }
    }

    fn hold_at(&self) -> Option<Instant> {
        self.shards.iter().map(|&(_, due, _)| due).min()
    }

    fn hold_if_due(&mut self) {
        if self.hold_at().is_some_and(|hold_at| Instant::now() >= hold_at) {
            self.hold();
        }
    }

    fn hold(&mut self) {
        if self.shards.is_empty() {
            return;
        }
        // A stripe that isn't known here would be announced to the fleet a second time.
        self.learn();
        let (shards, waiting): (Vec<_>, Vec<_>) =
            self.shards.drain(..).map(|(shard, _, done)| (shard, done)).unzip();
        let held = self.report(self.store.hold(shards));
        let copy = |error: &io::Error| match self.store.fault() {
            Some(fault) => io::Error::new(error.kind(), fault),
            None => io::Error::new(error.kind(), error.to_string()),
        };
        for done in waiting {
            done.send(held.as_ref().map_err(copy).copied()).ok();
        }
    }

    fn report(&mut self, result: io::Result<Changes>) -> io::Result<()> {
        match result {
            Ok(changes) if changes == Changes::default() => {}
            Ok(changes) => {
                self.failing = false;
                self.driver.blocking_event(Event::Changed(changes));
            }
            Err(error) => {
                if !std::mem::replace(&mut self.failing, true) {
                    log::error!("can't update the catalog: {error}");
                }
                return Err(error);
            }
        }
        Ok(())
    }
}
