//! The thread that writes the files, so that a slow or broken card holds up nothing else.

use std::collections::BTreeMap;
use std::error::Error;
use std::fs::File;
use std::io::{self, BufWriter};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use caravan_policy::forecast::Model;
use caravan_policy::select::Policy;
use caravan_policy::units::Time;
use mcap::records::MessageHeader;
use mcap::write::NoSeek;
use mcap::{McapResult, WriteOptions, Writer};
use parking_lot::Mutex;

use super::Options;
use super::folder::CappedFile;
use crate::format::{Encoded, LIBRARY, Record, Run};

/// How often records are handed to the system: the most that a killed agent loses.
pub const WRITE_EVERY: Duration = Duration::from_secs(1);
/// How often they are synced: the most that a power cut loses. Small writes wear a card out.
const SYNC_EVERY: Duration = Duration::from_secs(5);
const CHUNK_BYTES: u64 = 128 << 10;

pub(super) enum Command {
    /// Close the file, and start another at this time, when the rover has these settings.
    Begin(Time, Policy, Model),
    Write(Vec<Encoded>),
}

/// What the recorder and its thread tell each other.
#[derive(Default)]
pub(super) struct WriterStatus {
    /// The bytes of records that wait, by [`size_of_records`].
    pub queued: AtomicUsize,
    /// Set when a file has been given up. Nothing more is written before a [`Command::Begin`].
    pub file_failed: AtomicBool,
    pub problem: Mutex<Option<String>>,
}

impl WriterStatus {
    pub fn set_problem(&self, problem: String) {
        let is_new = self.problem.lock().replace(problem.clone()).is_none_or(|old| old != problem);
        if is_new {
            log::warn!("{problem}");
        }
    }
}

/// About what `records` take, in memory or in a file.
pub(super) fn size_of_records(records: &[Encoded]) -> usize {
    records.iter().map(|record| record.data.len() + size_of::<Encoded>()).sum()
}

pub(super) struct LogWriter {
    pub options: Options,
    pub run: Run,
    pub status: Arc<WriterStatus>,
}

impl LogWriter {
    /// Runs until the recorder closes the channel.
    pub fn work(mut self, commands: &Receiver<Command>) {
        let mut log = None;
        loop {
            let timeout = log.as_ref().map_or(Duration::MAX, OpenLog::time_to_write);
            let command = commands.recv_timeout(timeout);
            let is_last = matches!(command, Err(RecvTimeoutError::Disconnected));
            if let Err(error) = self.execute(command, &mut log) {
                log = None;
                // The `mcap` crate's own message for an I/O error leaves out the cause.
                let error = error.source().unwrap_or(&error);
                self.status.set_problem(format!(
                    "can't write the flight log in {:?}: {error}; recording resumes once that is put right",
                    self.options.folder
                ));
                self.status.file_failed.store(true, Relaxed);
            }
            if is_last {
                return;
            }
        }
    }

    fn execute(
        &mut self,
        command: Result<Command, RecvTimeoutError>,
        log: &mut Option<OpenLog>,
    ) -> McapResult<()> {
        match command {
            Ok(Command::Begin(at, policy, model)) => {
                (self.run.policy, self.run.model) = (policy.to_string(), model.to_string());
                log.take().map_or(Ok(()), OpenLog::close)?;
                let file = CappedFile::create(&self.options, &mut self.run)?;
                let log = log.insert(OpenLog::new(file, &self.run)?);
                log.add(&Record::Run(self.run.clone()).encode(at))?;
            }
            Ok(Command::Write(records)) => {
                self.status.queued.fetch_sub(size_of_records(&records), Relaxed);
                if let Some(log) = log {
                    records.iter().try_for_each(|record| log.add(record))?;
                }
            }
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => log.take().map_or(Ok(()), OpenLog::close)?,
        }
        if let Some(log) = log.as_mut().filter(|log| log.time_to_write().is_zero()) {
            let is_first = log.synced.is_none();
            log.write_out()?;
            if is_first && self.status.problem.lock().take().is_some() {
                log::info!("the flight log is being written again");
            }
        }
        Ok(())
    }
}

/// One open file.
struct OpenLog {
    mcap: Writer<NoSeek<BufWriter<CappedFile>>>,
    file: File,
    path: PathBuf,
    began_unix_micros: u64,
    /// The header of each topic's last message.
    headers: BTreeMap<&'static str, MessageHeader>,
    written: Instant,
    synced: Option<Instant>,
}

impl OpenLog {
    fn new(capped: CappedFile, run: &Run) -> McapResult<Self> {
        // Without seeking, each chunk is written whole and once, so a cut spoils only the last.
        let options = WriteOptions::new()
            .library(LIBRARY)
            .disable_seeking(true)
            .chunk_size(Some(CHUNK_BYTES));
        Ok(Self {
            file: capped.file.try_clone()?,
            path: capped.path.clone(),
            mcap: options.create(NoSeek::new(BufWriter::new(capped)))?,
            began_unix_micros: run.began_unix_micros,
            headers: BTreeMap::new(),
            written: Instant::now(),
            synced: None,
        })
    }

    fn add(&mut self, record: &Encoded) -> McapResult<()> {
        let time = (self.began_unix_micros + record.at.as_micros()).saturating_mul(1000);
        let (channel_id, sequence) = match self.headers.get(record.topic) {
            Some(last) => (last.channel_id, last.sequence.wrapping_add(1)),
            None => (self.add_channel(record)?, 0),
        };
        let header = MessageHeader { channel_id, sequence, log_time: time, publish_time: time };
        self.headers.insert(record.topic, header);
        self.mcap.write_to_known_channel(&header, &record.data)
    }

    fn add_channel(&mut self, record: &Encoded) -> McapResult<u16> {
        let shape = (record.shape)();
        let schema = shape.schema.map_or(Ok(0), |(name, schema)| {
            self.mcap.add_schema(name, "jsonschema", schema.to_string().as_bytes())
        })?;
        self.mcap.add_channel(schema, record.topic, shape.encoding, &BTreeMap::new())
    }

    fn time_to_write(&self) -> Duration {
        WRITE_EVERY.saturating_sub(self.written.elapsed())
    }

    fn write_out(&mut self) -> McapResult<()> {
        self.mcap.flush()?;
        self.written = Instant::now();
        if self.synced.is_none_or(|synced| synced.elapsed() >= SYNC_EVERY) {
            self.synced = Some(self.written);
            self.file.sync_data()?;
            // Writes to a deleted file succeed, and go nowhere.
            if !self.path.exists() {
                return Err(io::Error::other("its file was moved or deleted").into());
            }
        }
        Ok(())
    }

    fn close(mut self) -> McapResult<()> {
        self.mcap.finish()?;
        io::Write::flush(&mut self.mcap.into_inner())?;
        Ok(self.file.sync_data()?)
    }
}
