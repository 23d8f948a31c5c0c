//! Reads one file of a log, a chunk at a time.

pub(crate) mod chunks;

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::Path;
use std::time::Duration;

use caravan_policy::units::Time;
use mcap::records::{self, op};
use serde::{Deserialize, Serialize};

use self::chunks::{Chunks, split_record};
use crate::format::{Record, Run, VERSION};

/// Why nothing can be read from a file. Each message follows the file's name.
#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    /// The system refused.
    #[error("can't be read: {0}")]
    Io(#[from] io::Error),
    /// It has no bytes.
    #[error("is empty")]
    Empty,
    /// It is something else altogether.
    #[error("is not a flight log; those are the .mcap files in an agent's --record folder")]
    NotMcap,
    /// Another program wrote it, or rewrote it.
    #[error("is an MCAP file that Caravan didn't write; give the file as an agent recorded it")]
    Foreign,
    /// It ends before it has said whose it is.
    #[error("was cut off before its first record")]
    CutShort,
    /// Its first chunk fails its checksum.
    #[error("is damaged at its start; if it is a copy, copy it again")]
    Damaged,
    /// Its format is later than [`VERSION`].
    #[error("is in format {0}, and this release reads up to {VERSION}; use a later release")]
    Newer(u32),
}

/// How a file ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Ending {
    /// As it should.
    Closed,
    /// It was cut off, and the agent closed it later.
    Mended,
    /// After a whole record, but with no footer.
    Unclosed,
    /// In the middle of a record.
    Cut {
        /// The byte where its data ends.
        at: u64,
    },
    /// What follows can't be trusted.
    Damaged {
        /// The byte near which the damage starts.
        at: u64,
    },
}

/// One file of a log. It yields each record after the [`Run`], with the time since the run began.
pub struct Reader {
    run: Run,
    messages: Messages,
    skipped: u64,
}

impl Reader {
    /// Reads as far as the file's [`Run`].
    pub fn open(path: &Path) -> Result<Self, OpenError> {
        #[derive(Deserialize)]
        struct Versioned {
            format: u32,
        }

        // Opening a pipe would wait for a writer.
        if !path.metadata()?.is_file() {
            return Err(OpenError::NotMcap);
        }
        let chunks = Chunks::new(File::open(path)?)?;
        let mut messages = Messages { chunks, chunk: Vec::new(), used: 0, channels: [].into() };
        let parse = |_, _: &str, data: &[u8]| match serde_json::from_slice(data) {
            Ok(Versioned { format }) if format > VERSION => Err(OpenError::Newer(format)),
            _ => serde_json::from_slice(data).map_err(|_| OpenError::Foreign),
        };
        match (messages.next(parse)?, messages.chunks.ending) {
            (Some(run), _) => Ok(Self { run: run?, messages, skipped: 0 }),
            (None, Some(Ending::Damaged { .. })) => Err(OpenError::Damaged),
            (None, _) => Err(OpenError::CutShort),
        }
    }

    /// Whose log it is.
    pub fn run(&self) -> &Run {
        &self.run
    }

    /// How the file ends, once every record has been read.
    pub fn ending(&self) -> Option<Ending> {
        self.messages.chunks.ending
    }

    /// How many records so far were intact, and yet not of their topic's shape.
    pub fn skipped(&self) -> u64 {
        self.skipped
    }
}

impl Iterator for Reader {
    type Item = (Time, Record);

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let decode = |nanos, topic: &str, data: &[u8]| (nanos, Record::decode(topic, data));
            match self.messages.next(decode) {
                Ok(Some((nanos, Ok(Some(record))))) => {
                    let micros = (nanos / 1000).saturating_sub(self.run.began_unix_micros);
                    return Some((Time::ZERO + Duration::from_micros(micros), record));
                }
                Ok(Some((_, unknown))) => self.skipped += u64::from(unknown.is_err()),
                Ok(None) => return None,
                // A card that can't give its bytes back is damage too.
                Err(_) => self.messages.stop_as_damaged(),
            }
        }
    }
}

struct Messages {
    chunks: Chunks,
    chunk: Vec<u8>,
    used: usize,
    /// Each channel's topic, and the sequence number that its next message must have.
    channels: BTreeMap<u16, (String, u32)>,
}

impl Messages {
    /// Passes the next message's log time, topic and data to `take`.
    fn next<T>(&mut self, take: impl FnOnce(u64, &str, &[u8]) -> T) -> io::Result<Option<T>> {
        loop {
            let Some((opcode, body, rest)) = split_record(&self.chunk[self.used..]) else {
                let Some(chunk) = self.chunks.next()? else { return Ok(None) };
                (self.chunk, self.used) = (chunk, 0);
                continue;
            };
            self.used = self.chunk.len() - rest.len();
            if !matches!(opcode, op::CHANNEL | op::MESSAGE) {
                continue;
            }
            match mcap::parse_record(opcode, body) {
                Ok(records::Record::Channel(channel)) => {
                    self.channels.entry(channel.id).or_insert((channel.topic, 0));
                }
                Ok(records::Record::Message { header, data }) => {
                    match self.channels.get_mut(&header.channel_id) {
                        Some((topic, next)) if *next == header.sequence => {
                            *next = next.wrapping_add(1);
                            return Ok(Some(take(header.log_time, topic, &data)));
                        }
                        // A chunk has gone missing, which its neighbours' checksums can't show.
                        _ => self.stop_as_damaged(),
                    }
                }
                _ => self.stop_as_damaged(),
            }
        }
    }

    fn stop_as_damaged(&mut self) {
        self.chunks.ending = Some(Ending::Damaged { at: self.chunks.sound });
        self.used = self.chunk.len();
    }
}
