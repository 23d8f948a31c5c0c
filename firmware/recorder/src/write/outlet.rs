//! The way to one folder: it decides when a file begins, and pauses when the card is in trouble.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;
use std::{io, mem, thread};

use caravan_core::Rover;
use caravan_policy::units::Time;

use super::narrator::Narrator;
use super::scribe::{Job, Scribe, Shared, weight};
use super::{Options, exactly};
use crate::format::{Encoded, Record, Run};

/// Once this many bytes wait for the card, recording pauses.
pub(super) const MAX_QUEUED: usize = 4 << 20;
/// How long it pauses after any trouble.
pub(super) const PAUSE: Duration = Duration::from_secs(5);
/// The oldest file goes as a whole, so each is at most about this share of the limit, or this size.
const FILES: u64 = 8;
const MAX_FILE: u64 = 16 << 20;
/// How long a stopping agent waits for its last file to be closed.
const LAST_WAIT: Duration = Duration::from_secs(5);

/// A log that is being written. Dropping it closes its last file.
pub struct LogSink {
    pub(super) jobs: Sender<Job>,
    /// Hangs up when the thread ends.
    done: Receiver<()>,
    pub(super) shared: Arc<Shared>,
    file_bytes: usize,
    /// What the present file still takes, or `None` if a new one must begin.
    room: Option<usize>,
    paused_until: Time,
}

impl LogSink {
    pub(super) fn open(options: Options, run: Run) -> io::Result<Self> {
        let file_bytes = (options.limit / FILES).min(MAX_FILE) as usize;
        let ((jobs, queue), (alive, done)) = (mpsc::channel(), mpsc::channel());
        let shared = Arc::<Shared>::default();
        let scribe = Scribe { options, run, shared: shared.clone() };
        thread::Builder::new().name("recorder".into()).spawn(move || {
            scribe.work(&queue);
            drop(alive);
        })?;
        Ok(Self { jobs, done, shared, file_bytes, room: None, paused_until: Time::ZERO })
    }

    /// Whether to record now. No file has a gap: after a pause comes a new one, with a snapshot.
    pub(super) fn prepare(&mut self, rover: &Rover, now: Time, narrator: &mut Narrator) -> bool {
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
            self.jobs.send(Job::Begin(now, rover.settings.policy, rover.settings.model)).ok();
            let records =
                [Record::Snapshot(exactly(rover))].into_iter().chain(narrator.begin(rover, now));
            self.send(now, records.map(|record| record.encode(now)).collect());
            self.room = Some(self.file_bytes);
        }
        true
    }

    pub(super) fn send(&mut self, now: Time, records: Vec<Encoded>) {
        if now >= self.paused_until {
            let weight = weight(&records);
            self.room = self.room.and_then(|room| room.checked_sub(weight));
            self.shared.queued.fetch_add(weight, Relaxed);
            self.jobs.send(Job::Write(records)).ok();
        }
    }
}

impl Drop for LogSink {
    fn drop(&mut self) {
        drop(mem::replace(&mut self.jobs, mpsc::channel().0));
        self.done.recv_timeout(LAST_WAIT).ok();
    }
}
