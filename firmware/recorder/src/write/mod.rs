//! Records a rover: the `encoder` turns what happens into records, and each `sink` passes them to
//! a `writer` thread of its own.

mod encoder;
mod folder;
mod placement;
mod repair;
mod sink;
mod writer;

use std::io;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use caravan_core::{Action, Event, Rover};
use caravan_hal::Report;
use caravan_policy::units::Time;
use serde::Serialize;

use self::encoder::RecordEncoder;
pub use self::placement::placements;
pub use self::sink::LogSink;
pub use self::writer::WRITE_EVERY;
use crate::format::{CORE, Postcard, Record, Run, VERSION};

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
    run: Run,
    encoder: RecordEncoder,
    /// The log of the whole run.
    whole: Option<LogSink>,
    /// A log of one stretch of it, such as a trial, in a folder of its own.
    excerpt: Option<LogSink>,
}

impl Recorder {
    /// Starts the writing thread, for a `rover` whose clock is at zero.
    pub fn start(options: Options, rover: &Rover, wall_clock: SystemTime) -> io::Result<Self> {
        let mut recorder = Self::idle(rover, wall_clock);
        recorder.whole = Some(LogSink::open(options, recorder.run.clone())?);
        Ok(recorder)
    }

    /// One that writes only excerpts. `wall_clock` is as it was when the rover's clock was at zero.
    pub fn idle(rover: &Rover, wall_clock: SystemTime) -> Self {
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
        let encoder = RecordEncoder::new(hello.rover, Duration::from_micros(began_unix_micros));
        Self { run, encoder, whole: None, excerpt: None }
    }

    /// From now on, writes everything to this folder as well.
    pub fn begin_excerpt(&mut self, options: Options) -> io::Result<()> {
        self.excerpt = Some(LogSink::open(options, self.run.clone())?);
        Ok(())
    }

    /// Ends the excerpt. Dropping the result waits for its last file to be closed.
    pub fn end_excerpt(&mut self) -> Option<LogSink> {
        self.excerpt.take()
    }

    /// Calls [`Rover::handle`], and records what went in and what came out.
    pub fn handle(&mut self, rover: &mut Rover, now: Time, event: Event) -> Vec<Action> {
        if !self.is_ready(rover, now) {
            return rover.handle(now, event);
        }
        let mut step = to_postcard(&event);
        let mut records = self.encoder.event(now, &event);
        let actions = rover.handle(now, event);
        step.0.extend(to_postcard(&actions).0);
        records.extend(self.encoder.actions(rover, now, &actions));
        self.send(now, [Record::Step(step)].into_iter().chain(records));
        actions
    }

    /// Records what a sensor said.
    pub fn record_report(&mut self, rover: &Rover, now: Time, report: &Report) {
        if self.is_ready(rover, now) {
            self.send(now, [self.encoder.report(now, report)]);
        }
    }

    /// Records something that the core has no part in.
    pub fn record(&mut self, rover: &Rover, now: Time, record: Record) {
        if self.is_ready(rover, now) {
            self.send(now, [record]);
        }
    }

    /// Why a log isn't being written, if that is so.
    pub fn problem(&self) -> Option<String> {
        self.whole.iter().chain(&self.excerpt).find_map(|sink| sink.status.problem.lock().clone())
    }

    /// Prepares each sink, and returns whether any takes records now.
    fn is_ready(&mut self, rover: &Rover, now: Time) -> bool {
        let mut any = false;
        for sink in self.whole.iter_mut().chain(&mut self.excerpt) {
            any |= sink.prepare(rover, now, &mut self.encoder);
        }
        any
    }

    fn send(&mut self, now: Time, records: impl IntoIterator<Item = Record>) {
        let records: Vec<_> = records.into_iter().map(|record| record.encode(now)).collect();
        if let Some(excerpt) = &mut self.excerpt {
            excerpt.send(now, records.clone());
        }
        if let Some(whole) = &mut self.whole {
            whole.send(now, records);
        }
    }
}

/// What can't be encoded is left empty for a replay to report, since the rover must go on.
fn to_postcard(value: &impl Serialize) -> Postcard {
    Postcard(postcard::to_stdvec(value).unwrap_or_default())
}

#[cfg(test)]
mod tests;
