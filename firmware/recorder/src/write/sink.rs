//! Queues records for one folder. It decides when a file begins, and pauses if the card fails or lags.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;
use std::{io, mem, thread};

use caravan_core::Rover;
use caravan_policy::units::Time;

use super::encoder::RecordEncoder;
use super::writer::{Command, LogWriter, WriterStatus, size_of_records};
use super::{Options, to_postcard};
use crate::format::{Encoded, Record, Run};

/// Once this many bytes wait for the card, recording pauses.
pub(super) const MAX_QUEUED: usize = 4 << 20;
/// How long it pauses after a failure.
pub(super) const PAUSE: Duration = Duration::from_secs(5);
/// The oldest file is deleted whole, so the limit is spread over at least this many files.
const FILES: u64 = 8;
const MAX_FILE: u64 = 16 << 20;
/// How long a stopping agent waits for its last file to be closed.
const LAST_WAIT: Duration = Duration::from_secs(5);

/// A log that is being written. Dropping it closes its last file.
pub struct LogSink {
    pub(super) commands: Sender<Command>,
    /// Hangs up when the thread ends.
    done: Receiver<()>,
    pub(super) status: Arc<WriterStatus>,
    file_bytes: usize,
    /// What the present file still takes, or `None` if a new one must begin.
    room: Option<usize>,
    paused_until: Time,
}

impl LogSink {
    pub(super) fn open(options: Options, run: Run) -> io::Result<Self> {
        let file_bytes = (options.limit / FILES).min(MAX_FILE) as usize;
        let ((commands, queue), (alive, done)) = (mpsc::channel(), mpsc::channel());
        let status = Arc::<WriterStatus>::default();
        let writer = LogWriter { options, run, status: status.clone() };
        thread::Builder::new().name("recorder".into()).spawn(move || {
            writer.work(&queue);
            drop(alive);
        })?;
        Ok(Self { commands, done, status, file_bytes, room: None, paused_until: Time::ZERO })
    }

    /// Whether to record now. No file has a gap: after a pause comes a new one, with a snapshot.
    pub(super) fn prepare(
        &mut self,
        rover: &Rover,
        now: Time,
        encoder: &mut RecordEncoder,
    ) -> bool {
        let is_behind = self.status.queued.load(Relaxed) > MAX_QUEUED;
        if is_behind {
            let problem =
                "the card is too slow for the flight log; recording resumes once it has caught up";
            self.status.set_problem(problem.to_owned());
        }
        if self.status.file_failed.swap(false, Relaxed) || is_behind {
            (self.room, self.paused_until) = (None, now + PAUSE);
        }
        if now < self.paused_until {
            return false;
        }
        if self.room.is_none() {
            self.commands
                .send(Command::Begin(now, rover.settings.policy, rover.settings.model))
                .ok();
            let records =
                [Record::Snapshot(to_postcard(rover))].into_iter().chain(encoder.begin(rover, now));
            self.send(now, records.map(|record| record.encode(now)).collect());
            self.room = Some(self.file_bytes);
        }
        true
    }

    pub(super) fn send(&mut self, now: Time, records: Vec<Encoded>) {
        if now >= self.paused_until {
            let bytes = size_of_records(&records);
            self.room = self.room.and_then(|room| room.checked_sub(bytes));
            self.status.queued.fetch_add(bytes, Relaxed);
            self.commands.send(Command::Write(records)).ok();
        }
    }
}

impl Drop for LogSink {
    fn drop(&mut self) {
        drop(mem::replace(&mut self.commands, mpsc::channel().0));
        self.done.recv_timeout(LAST_WAIT).ok();
    }
}
