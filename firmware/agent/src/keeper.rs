//! The one thread that changes the catalog, so that the core hears of changes in the order that
//! they were made. Shards that arrive while it is syncing share its next sync.

use std::io;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use caravan_core::Event;
use caravan_core::catalog::{Changes, Request};
use caravan_store::{Store, Synced};
use tokio::sync::oneshot;

use crate::driver;

/// How long what was learned from peers may stay unsynced.
const CHECKPOINT: Duration = Duration::from_secs(5);

type Done = oneshot::Sender<io::Result<()>>;
type Edit = Box<dyn FnOnce(&Store) -> io::Result<Changes> + Send>;

enum Job {
    Hold(Synced, Done),
    Serve(Request),
    Edit(Edit, Done),
}

pub struct Keeper(mpsc::Sender<Job>);

/// A job's result, which comes once its changes are synced and on their way to the core.
pub struct Pending(oneshot::Receiver<io::Result<()>>);

impl Pending {
    pub async fn wait(self) -> io::Result<()> {
        self.0.await.map_err(io::Error::other)?
    }

    pub fn block(self) -> io::Result<()> {
        self.0.blocking_recv().map_err(io::Error::other)?
    }
}

impl Keeper {
    pub fn start(store: Arc<Store>, driver: driver::Handle) -> io::Result<Self> {
        let (jobs, queue) = mpsc::channel();
        let worker = Worker { store, driver, failing: false };
        thread::Builder::new().name("keeper".into()).spawn(move || worker.run(&queue))?;
        Ok(Self(jobs))
    }

    pub fn hold(&self, shard: Synced) -> Pending {
        self.submit(|done| Job::Hold(shard, done))
    }

    pub fn edit(
        &self,
        edit: impl FnOnce(&Store) -> io::Result<Changes> + Send + 'static,
    ) -> Pending {
        self.submit(|done| Job::Edit(Box::new(edit), done))
    }

    /// The answer goes to the core as an event.
    pub fn ask(&self, request: Request) {
        self.0.send(Job::Serve(request)).ok();
    }

    fn submit(&self, job: impl FnOnce(Done) -> Job) -> Pending {
        let (done, pending) = oneshot::channel();
        self.0.send(job(done)).ok();
        Pending(pending)
    }
}

struct Worker {
    store: Arc<Store>,
    driver: driver::Handle,
    /// Keeps a broken card from filling the log with one message.
    failing: bool,
}

impl Worker {
    fn run(mut self, queue: &mpsc::Receiver<Job>) {
        let mut checkpoint_at = Instant::now() + CHECKPOINT;
        loop {
            match queue.recv_timeout(checkpoint_at.saturating_duration_since(Instant::now())) {
                Ok(first) => self.work([first].into_iter().chain(queue.try_iter()).collect()),
                Err(mpsc::RecvTimeoutError::Timeout) => {}
                Err(mpsc::RecvTimeoutError::Disconnected) => return,
            }
            if Instant::now() >= checkpoint_at {
                let synced = self.store.checkpoint();
                self.report(synced.map(|()| Changes::default())).ok();
                checkpoint_at = Instant::now() + CHECKPOINT;
            }
        }
    }

    fn work(&mut self, jobs: Vec<Job>) {
        let (mut shards, mut waiting) = (Vec::new(), Vec::new());
        for job in jobs {
            match job {
                Job::Hold(shard, done) => {
                    shards.push(shard);
                    waiting.push(done);
                }
                Job::Edit(edit, done) => drop(done.send(self.report(edit(&self.store)))),
                Job::Serve(request) => {
                    let (reply, changes) = match self.store.serve(&request) {
                        Ok((reply, changes)) => (reply, Ok(changes)),
                        Err(error) => (request.failure(), Err(error)),
                    };
                    self.report(changes).ok();
                    reply
                        .into_iter()
                        .for_each(|reply| self.driver.blocking_event(Event::Reply(reply)));
                }
            }
        }
        if !shards.is_empty() {
            let held = self.report(self.store.hold(shards));
            let copy = |error: &io::Error| io::Error::new(error.kind(), error.to_string());
            waiting
                .into_iter()
                .for_each(|done| drop(done.send(held.as_ref().map_err(copy).copied())));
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
