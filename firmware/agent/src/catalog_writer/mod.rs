//! The one thread that changes the catalog, so that the core hears of changes in the order that
//! they were made. Shards that wait together share their syncs, and news shares a transaction.

mod worker;

use std::io;
use std::sync::{Arc, Weak, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use caravan_core::catalog::{Changes, Editor, Entry, Fact, Request};
use caravan_store::{Store, Synced, WriteTransaction};
use parking_lot::Mutex;
use tokio::sync::{oneshot, watch};

use self::worker::Worker;
use crate::driver::Driver;

/// The longest that a shard waits for others.
pub const LONGEST_LINGER: Duration = Duration::from_secs(1);
/// How long peers' news waits for more.
const NEWS_LINGER: Duration = Duration::from_millis(50);

type Done = oneshot::Sender<io::Result<()>>;
type Edit = Box<dyn FnOnce(&Store) -> io::Result<Changes> + Send>;

enum Job {
    /// It is to be held by this time.
    Hold(Synced, Instant, Done),
    /// The shards that wait are to be held now.
    Flush,
    /// There is news, which is to be taken by this time.
    Learn(Instant),
    Serve(Request),
    Edit(Edit, Done),
}

#[derive(Clone)]
pub struct CatalogWriter {
    jobs: mpsc::Sender<Job>,
    news: Gathered,
    /// Whether the data folder has been gone for a few seconds.
    pub is_card_gone: watch::Receiver<bool>,
    postponements: Weak<()>,
}

/// Entries from peers that wait for the thread. Adding to them doesn't wake it.
type Gathered = Arc<Mutex<Vec<Entry>>>;

/// A job's result, which comes once its changes are synced and on their way to the core.
pub struct Pending(oneshot::Receiver<io::Result<()>>);

/// Why the catalog writer has stopped. The agent can't go on without it.
#[derive(Debug, PartialEq, Eq)]
pub enum Ending {
    /// The data folder can be used again, but only by opening it afresh.
    Reopen,
    Panicked,
}

impl Pending {
    pub async fn wait(self) -> io::Result<()> {
        self.0.await.map_err(io::Error::other)?
    }

    pub fn block(self) -> io::Result<()> {
        self.0.blocking_recv().map_err(io::Error::other)?
    }
}

impl CatalogWriter {
    /// Starts the thread. The future resolves if it stops.
    pub fn start(
        store: Arc<Store>,
        driver: Driver,
    ) -> io::Result<(Self, impl Future<Output = Ending>)> {
        let ((jobs, queue), (reopen, ended)) = (mpsc::channel(), oneshot::channel());
        let news = Gathered::default();
        let worker = Worker::new(store, driver, news.clone())?;
        let is_card_gone = worker.is_card_gone.subscribe();
        let postponements = Arc::downgrade(&worker.postponements);
        thread::Builder::new().name("catalog".into()).spawn(move || {
            worker.run(&queue);
            reopen.send(())
        })?;
        Ok((Self { jobs, news, is_card_gone, postponements }, async {
            ended.await.map_or(Ending::Panicked, |()| Ending::Reopen)
        }))
    }

    pub fn hold(&self, shard: Synced) -> Pending {
        self.hold_within(shard, Duration::ZERO)
    }

    /// Like [`hold`](Self::hold), but it may `linger` for other shards.
    pub fn hold_within(&self, shard: Synced, linger: Duration) -> Pending {
        self.submit(|done| Job::Hold(shard, Instant::now() + linger.min(LONGEST_LINGER), done))
    }

    /// No compaction starts until the result is dropped.
    pub fn postpone_compaction(&self) -> Option<Arc<()>> {
        self.postponements.upgrade()
    }

    /// Ends the lingering of every shard so far.
    pub fn flush(&self) {
        self.jobs.send(Job::Flush).ok();
    }

    /// Replaces one of the data folder's small files.
    pub fn save(&self, name: &'static str, contents: Vec<u8>) -> Pending {
        self.edit(move |store| store.folder().write(name, &contents).map(|()| Changes::default()))
    }

    /// Adds a fact to this rover's journal.
    pub fn record(&self, fact: Fact) -> Pending {
        self.edit(|store| store.record(vec![fact]))
    }

    /// Ends once every job before it has, but for shards that linger.
    pub fn barrier(&self) -> Pending {
        self.edit(|_| Ok(Changes::default()))
    }

    pub fn edit(
        &self,
        edit: impl FnOnce(&Store) -> io::Result<Changes> + Send + 'static,
    ) -> Pending {
        self.submit(|done| Job::Edit(Box::new(edit), done))
    }

    /// An [`edit`](Self::edit) that touches only the catalog.
    pub fn amend(
        &self,
        edit: impl FnOnce(&mut Editor<WriteTransaction<'_>>) -> io::Result<()> + Clone + Send + 'static,
    ) -> Pending {
        self.edit(|store| Ok(store.edit(edit)?.1))
    }

    /// The answer goes to the core as an event.
    pub fn ask(&self, request: Request) {
        self.jobs.send(Job::Serve(request)).ok();
    }

    /// Takes entries that a peer has pushed: before any later job, and at once if they are `awaited`.
    pub fn learn(&self, entries: Vec<Entry>, awaited: bool) {
        let mut news = self.news.lock();
        if awaited || news.is_empty() {
            let linger = if awaited { Duration::ZERO } else { NEWS_LINGER };
            self.jobs.send(Job::Learn(Instant::now() + linger)).ok();
        }
        news.extend(entries);
    }

    /// Has the catalog show the news that has come, unless the thread is long at other work.
    pub async fn show_news(&self) {
        if !self.news.lock().is_empty() {
            tokio::time::timeout(NEWS_LINGER, self.barrier().wait()).await.ok();
        }
    }

    fn submit(&self, job: impl FnOnce(Done) -> Job) -> Pending {
        let (done, pending) = oneshot::channel();
        self.jobs.send(job(done)).ok();
        Pending(pending)
    }
}
