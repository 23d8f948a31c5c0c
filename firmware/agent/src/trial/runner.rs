//! Follows a trial's timetable: its log, its policies, and its files.

use std::io;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use caravan_core::Event;
use caravan_policy::units::Time;
use caravan_recorder::format::{Record, TrialClock, TrialFile};
use caravan_recorder::{Options, Recorder};
use tokio::time::{sleep, timeout};

use super::list::Trial;
use super::workload::Workload;
use super::{Plan, Trials};
use crate::driver::Core;
use caravan_protocol::api::trial::Stage;

/// How often the clock is saved: the most that a power cut sets it back, beside the time that it lasts.
const SAVE_EVERY: Duration = Duration::from_secs(30);

pub async fn run(trials: Arc<Trials>) {
    let mut list = trials.list.subscribe();
    loop {
        let current = list.wait_for(|list| list.current().is_some()).await;
        let Some(trial) = current.ok().and_then(|list| list.current().cloned()) else { return };
        Runner { trials: &trials, plan: &trial.plan }.run().await;
    }
}

struct Runner<'a> {
    trials: &'a Trials,
    plan: &'a Plan,
}

impl Runner<'_> {
    async fn run(&self) {
        let (Self { trials, plan }, id) = (self, self.plan.id);
        log::info!("taking part in trial {id}");
        let own = trials.queries.driver.with(|core| core.rover.settings).await;
        let workload = self.prepare().await;
        let blocks = async {
            match &workload {
                Ok(workload) => self.follow(workload).await,
                // Were it to end the trial early, the other rovers would do so too.
                Err(error) => log::warn!("sitting out trial {id}: {error}"),
            }
            self.until(plan.end()).await;
        };
        tokio::select! {
            () = blocks => {}
            () = self.keep_clock() => {}
        }
        trials.queries.driver.event(Event::Policy(own.policy, own.model)).await;
        self.mark().await;
        if let Ok(workload) = &workload {
            self.tidy(workload, None).await;
        }
        let log = trials.queries.driver.with(|core| core.recorder.as_mut()?.end_excerpt()).await;
        tokio::task::spawn_blocking(move || drop(log)).await.ok();
        trials.advance(id, Stage::Over).await;
        log::info!("trial {id} is over, and the policy is {} again", own.policy);
    }

    /// Runs the blocks that are left.
    async fn follow(&self, workload: &Workload) {
        while let Some(block) = self.plan.block_at(self.now()) {
            let (span, policy) = (self.plan.span(block), self.plan.policy(block));
            self.until(span.start).await;
            self.trials.queries.driver.event(Event::Policy(policy, policy.model())).await;
            self.mark().await;
            // What fell due while the agent was down is skipped, and not made up for in a rush.
            let now = self.now();
            let from = if now > span.start + self.plan.every / 2 { now } else { span.start };
            let puts = self.plan.puts(&self.trials.queries.driver.hello.name, block).enumerate();
            self.tidy(workload, Some(block)).await;
            for (number, at) in puts.filter(|&(_, at)| at >= from) {
                self.until(at).await;
                self.put(workload, block, number).await;
            }
            self.until(span.end).await;
        }
    }

    /// Saves the clock now and then, and logs corrections to it. Returns when told to stop.
    async fn keep_clock(&self) {
        let (mut list, id) = (self.trials.list.subscribe(), self.plan.id);
        while self.trial().stage == Stage::Running {
            let revision = list.borrow().revision;
            let change = async { list.wait_for(|list| list.revision != revision).await.is_ok() };
            if timeout(SAVE_EVERY, change).await.is_err() {
                self.trials.advance(id, Stage::Running).await;
            }
            self.mark().await;
        }
    }

    async fn put(&self, workload: &Workload, block: u32, number: usize) {
        let began = self.now();
        let stored = if began < self.plan.span(block).end {
            workload.put(block, number).await.map_err(|error| error.to_string())
        } else {
            Err("the rover had fallen behind the timetable".to_owned())
        };
        // A name that was taken is neither a file nor a failure.
        let Some(stored) = stored.transpose() else { return };
        let file = TrialFile {
            trial: self.plan.id.to_string(),
            block,
            seconds: began.as_secs_f64(),
            bundle: stored.as_ref().ok().map(|bundle| bundle.id.to_string()),
            stripes: stored.as_ref().map_or(0, |bundle| bundle.stripes),
            failure: stored.err(),
        };
        self.trials.queries.driver.with(|core| record(core, Record::TrialFile(file))).await;
    }

    /// Deletes this rover's files but for those of `block`. Left to spread, they would take the
    /// air from the next policy.
    async fn tidy(&self, workload: &Workload, block: Option<u32>) {
        if !self.plan.keep
            && let Err(error) = workload.delete_own_but(block).await
        {
            log::warn!("can't delete the files of trial {}: {error}", self.plan.id);
        }
    }

    /// Opens the trial's log, and gets its files ready.
    async fn prepare(&self) -> io::Result<Workload> {
        let folder = self.trials.log_folder(self.plan.id);
        let open = |core: &mut Core| {
            let began = SystemTime::now().checked_sub(core.now() - Time::ZERO);
            let idle = || Recorder::idle(&core.rover, began.unwrap_or(SystemTime::UNIX_EPOCH));
            let options = Options { folder, limit: Options::DEFAULT_LIMIT };
            core.recorder.get_or_insert_with(idle).begin_excerpt(options)
        };
        self.trials.queries.driver.with(open).await?;
        self.mark().await;
        Workload::new(&self.trials.queries, &self.trials.writer, self.plan.clone()).await
    }

    /// Ties the log's time to the trial's.
    async fn mark(&self) {
        let Trial { plan, clock, .. } = self.trial();
        let mark = move |core: &mut Core| {
            let (trial, seconds) = (plan.id.to_string(), clock.now().as_secs_f64());
            record(core, Record::TrialClock(TrialClock { trial, seconds, certain: clock.certain }));
        };
        self.trials.queries.driver.with(mark).await;
    }

    /// Waits for the clock, which may be put forward meanwhile.
    async fn until(&self, time: Duration) {
        let mut list = self.trials.list.subscribe();
        while let Some(wait) = time.checked_sub(self.now()).filter(|wait| !wait.is_zero()) {
            tokio::select! {
                () = sleep(wait) => {}
                _ = list.changed() => {}
            }
        }
    }

    fn now(&self) -> Duration {
        self.trial().clock.now()
    }

    fn trial(&self) -> Trial {
        self.trials.get(self.plan.id).expect("only a cleared trial leaves the list")
    }
}

fn record(core: &mut Core, record: Record) {
    let now = core.now();
    if let Some(recorder) = &mut core.recorder {
        recorder.record(&core.rover, now, record);
    }
}
