//! Asks the fleet how it is, one round at a time, and only while somebody looks.
//!
//! A tab that wants news waits for the next round, and all that wait get the same one. So the
//! radio carries as much for ten tabs as for one, and nothing for none.

mod calls;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use caravan_protocol::api::overview::{Page, Search};
use caravan_protocol::{ClientError, FleetKey};
use tokio::sync::{Mutex, Notify, watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout};

use crate::fleet::{AgentReports, FleetView, RecentHistory};

/// The least time from one round to the next.
const PACE: Duration = Duration::from_secs(2);
/// How long a round waits for answers. Slower ones go into a later round.
const ANSWER_WAIT: Duration = Duration::from_millis(700);
const SEARCHES_KEPT: usize = 16;

/// The fleet as one round left it.
pub struct Poll {
    pub number: u32,
    pub fleet: FleetView,
    at: Instant,
}

pub struct Poller {
    key: FleetKey,
    wanted: Notify,
    rounds: watch::Sender<Arc<Poll>>,
    /// Recent searches and when they ended. It is locked while one runs, to spare the rover.
    searches: Mutex<VecDeque<(Search, Page, Instant)>>,
}

impl Poller {
    /// Calls the agent once, and returns the watch with the future that runs its rounds.
    ///
    /// A rover that is out of range may come back, but a wrong key stays wrong.
    pub async fn start(
        address: String,
        key: FleetKey,
    ) -> Result<(Arc<Self>, impl Future<Output = ()>), ClientError> {
        use ClientError::{LeftOut, Rotated, WrongKey};
        let answer = match calls::snapshot(&address, &key, true).await {
            Err(error @ (WrongKey(_) | Rotated(..) | LeftOut(..))) => return Err(error),
            answer => answer.map_err(|error| error.to_string()),
        };
        if let Err(why) = &answer {
            log::warn!("{why}. The page will keep trying");
        }
        let (mut reports, at) = (AgentReports::new(address.clone()), Instant::now());
        reports.record(address, answer, at);
        let first = Poll { number: 0, fleet: FleetView::new(&reports, at), at };
        let watch = Arc::new(Self {
            key,
            wanted: Notify::new(),
            rounds: watch::Sender::new(Arc::new(first)),
            searches: Mutex::default(),
        });
        Ok((watch.clone(), watch.run(reports)))
    }

    /// A recent round other than the one that the caller has `seen`.
    pub async fn round(&self, seen: Option<u32>) -> Arc<Poll> {
        let (mut rounds, latest) = (self.rounds.subscribe(), self.latest());
        if seen == Some(latest.number) || latest.number == 0 || latest.at.elapsed() > PACE {
            self.wanted.notify_one();
            rounds.changed().await.ok();
        }
        self.latest()
    }

    /// The last round, however old.
    pub fn latest(&self) -> Arc<Poll> {
        self.rounds.borrow().clone()
    }

    /// Asks the rover whose view is shown. Tabs that ask the same together share an answer.
    pub async fn search(&self, search: &Search) -> Result<Page, ClientError> {
        let mut recent = self.searches.lock().await;
        recent.retain(|(.., at)| at.elapsed() < PACE / 2);
        if let Some((_, page, _)) = recent.iter().find(|(earlier, ..)| earlier == search) {
            return Ok(page.clone());
        }
        let page = calls::search(&self.latest().fleet.address, &self.key, search.clone()).await?;
        recent.truncate(SEARCHES_KEPT - 1);
        recent.push_front((search.clone(), page.clone(), Instant::now()));
        Ok(page)
    }

    async fn run(self: Arc<Self>, mut reports: AgentReports) {
        let (mut calls, mut history) = (JoinSet::new(), RecentHistory::default());
        for number in 1.. {
            self.wanted.notified().await;
            let started = Instant::now();
            while let Some(Ok((address, answer, at))) = calls.try_join_next() {
                reports.record(address, answer, at);
            }
            for (address, count_files) in reports.start_calls(started) {
                let key = self.key.clone();
                calls.spawn(async move {
                    let answer = calls::snapshot(&address, &key, count_files).await;
                    (address, answer.map_err(|error| error.to_string()), Instant::now())
                });
            }
            let gather = async {
                while let Some(Ok((address, answer, at))) = calls.join_next().await {
                    reports.record(address, answer, at);
                }
            };
            timeout(ANSWER_WAIT, gather).await.ok();

            let at = Instant::now();
            let fleet = history.extend(FleetView::new(&reports, at), at);
            self.rounds.send_replace(Arc::new(Poll { number, fleet, at }));
            sleep_until(started + PACE).await;
        }
    }
}
