//! Records a rover: the `narrator` puts what happens into records, and the `scribe` writes them.

mod folder;
mod mend;
mod narrator;
mod scribe;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, SystemTime};
use std::{io, mem, thread};

use caravan_core::{Action, Event, Rover};
use caravan_hal::Report;
use caravan_policy::units::Time;
use serde::Serialize;

use self::narrator::Narrator;
pub use self::narrator::placements;
pub use self::scribe::WRITE_EVERY;
use self::scribe::{Job, Scribe, Shared, weight};
use crate::format::{CORE, Postcard, Record, Run, VERSION};

/// Once this many bytes wait for the card, recording pauses.
const MAX_QUEUED: usize = 4 << 20;
/// How long it pauses after any trouble.
const PAUSE: Duration = Duration::from_secs(5);
/// The oldest file goes as a whole, so each is at most about this share of the limit, or this size.
const FILES: u64 = 8;
const MAX_FILE: u64 = 16 << 20;
/// How long a stopping agent waits for its last file to be closed.
const LAST_WAIT: Duration = Duration::from_secs(5);

/// Where to record, and how much to keep.
#[derive(Clone, Debug)]
pub struct Options {
    /// It is made if need be, and other rovers may share it.
    pub folder: PathBuf,
    /// The most bytes that this rover's files may take there.
    pub limit: u64,
}

impl Options {
    /// Enough for a working day in a small fleet, with every sensor.
    pub const DEFAULT_LIMIT: u64 = 512 << 20;
    /// Less would leave no room for a few files that each start with a snapshot.
    pub const MIN_LIMIT: u64 = 1 << 20;
}

/// Writes one rover's flight log. Its calls never wait for the card and never fail.
///
/// Every event must go through [`handle`](Self::handle). Dropping it closes the last file.
pub struct Recorder {
    jobs: Sender<Job>,
    /// Hangs up when the thread ends.
    done: Receiver<()>,
    shared: Arc<Shared>,
    narrator: Narrator,
    file_bytes: usize,
    /// What the present file still takes, or `None` if a new one must begin.
    room: Option<usize>,
    paused_until: Time,
}

impl Recorder {
    /// Starts the writing thread, for a `rover` whose clock is at zero.
    pub fn start(options: Options, rover: &Rover, wall_clock: SystemTime) -> io::Result<Self> {
        let began = wall_clock.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let (hello, began_unix_micros) = (rover.hello(), began.as_micros() as u64);
        let run = Run {
            format: VERSION,
            release: env!("CARGO_PKG_VERSION").to_owned(),
            core: CORE.to_owned(),
            arch: std::env::consts::ARCH.to_owned(),
            rover: hello.rover.to_string(),
            name: hello.name.clone(),
            boot: hello.boot.to_string(),
            number: 0,
            began_unix_micros,
            policy: rover.settings.policy.to_string(),
            model: rover.settings.model.to_string(),
        };
        let file_bytes = (options.limit / FILES).min(MAX_FILE) as usize;
        let ((jobs, queue), (alive, done)) = (mpsc::channel(), mpsc::channel());
        let shared = Arc::<Shared>::default();
        let scribe = Scribe { options, run, shared: shared.clone() };
        thread::Builder::new().name("recorder".into()).spawn(move || {
            scribe.work(&queue);
            drop(alive);
        })?;
        let narrator = Narrator::new(hello.rover, Duration::from_micros(began_unix_micros));
        Ok(Self { jobs, done, shared, narrator, file_bytes, room: None, paused_until: Time::ZERO })
    }

    /// Calls [`Rover::handle`], and records what went in and what came out.
    pub fn handle(&mut self, rover: &mut Rover, now: Time, event: Event) -> Vec<Action> {
        if !self.is_ready(rover, now) {
            return rover.handle(now, event);
        }
        let (mut step, mut story) = (exactly(&event), self.narrator.event(now, &event));
        let actions = rover.handle(now, event);
        step.0.extend(exactly(&actions).0);
        story.extend(self.narrator.actions(rover, now, &actions));
        self.send(now, [Record::Step(step)].into_iter().chain(story));
        actions
    }

    /// Records what a sensor said.
    pub fn sense(&mut self, rover: &Rover, now: Time, report: &Report) {
        if self.is_ready(rover, now) {
            self.send(now, [self.narrator.report(now, report)]);
        }
    }

    /// Why nothing is being recorded, if that is so.
    pub fn problem(&self) -> Option<String> {
        self.shared.problem().clone()
    }

    /// Whether to record now. No file has a gap: after a pause comes a new one, with a snapshot.
    fn is_ready(&mut self, rover: &Rover, now: Time) -> bool {
        let is_behind = self.shared.queued.load(Relaxed) > MAX_QUEUED;
        if is_behind {
            let problem =
                "the card is too slow for the flight log; recording resumes once it has caught up";
            self.shared.complain(problem.to_owned());
        }
        if self.shared.gave_up.swap(false, Relaxed) || is_behind {
            (self.room, self.paused_until) = (None, now + PAUSE);
        }
        if now < self.paused_until {
            return false;
        }
        if self.room.is_none() {
            self.jobs.send(Job::Begin(now)).ok();
            let peers = self.narrator.begin(rover, now);
            self.send(now, [Record::Snapshot(exactly(rover))].into_iter().chain(peers));
            self.room = Some(self.file_bytes);
        }
        true
    }

    fn send(&mut self, now: Time, records: impl IntoIterator<Item = Record>) {
        let records: Vec<_> = records.into_iter().map(|record| record.encode(now)).collect();
        let weight = weight(&records);
        self.room = self.room.and_then(|room| room.checked_sub(weight));
        self.shared.queued.fetch_add(weight, Relaxed);
        self.jobs.send(Job::Write(records)).ok();
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        drop(mem::replace(&mut self.jobs, mpsc::channel().0));
        self.done.recv_timeout(LAST_WAIT).ok();
    }
}

/// What can't be encoded is left empty for a replay to report, since the rover must go on.
fn exactly(value: &impl Serialize) -> Postcard {
    Postcard(postcard::to_stdvec(value).unwrap_or_default())
}

#[cfg(test)]
mod tests;
