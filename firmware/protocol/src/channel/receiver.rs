//! The half of a channel that reads and decrypts.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use snow::StatelessTransportState;
use tokio::io::AsyncReadExt;
use tokio::net::tcp::OwnedReadHalf;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;

use super::buffer::{BULK, Buffer, SMALL};
use super::{FRAME_HEADER, KeyWatch, MAX_FRAME, RECORD_HEADER, too_long};

/// Longer frames are rare, so the whole process takes only a few at a time.
const USUAL_FRAME: usize = 2 << 20;
static LONG_FRAMES: Semaphore = Semaphore::const_new(4);
/// One read of the socket has room for this many records like the last.
const RECORDS_AHEAD: usize = 4;

#[derive(Debug, thiserror::Error)]
pub enum ReceiveError {
    #[error("nothing came in time")]
    Timeout,
    /// The frame is authentic, so it is no damage. The next one can be read as usual.
    #[error("it sent something that this release doesn't know")]
    Unknown,
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl From<ReceiveError> for io::Error {
    fn from(error: ReceiveError) -> Self {
        match error {
            ReceiveError::Io(error) => error,
            other => Self::other(other),
        }
    }
}

/// A call that is dropped or runs out of patience loses nothing: the next goes on where it was.
pub struct Receiver {
    /// The longest frame that it takes.
    pub(crate) limit: usize,
    stream: OwnedReadHalf,
    noise: Arc<StatelessTransportState>,
    nonce: u64,
    key_watch: KeyWatch,
    records: Buffer,
    frame: Buffer,
    long_frame: Option<SemaphorePermit<'static>>,
}

impl Receiver {
    pub(super) fn new(
        stream: OwnedReadHalf,
        noise: Arc<StatelessTransportState>,
        key_watch: KeyWatch,
    ) -> Self {
        let (records, frame) = Default::default();
        Self {
            limit: MAX_FRAME,
            stream,
            noise,
            nonce: 0,
            key_watch,
            records,
            frame,
            long_frame: None,
        }
    }

    pub async fn receive<T: DeserializeOwned>(&mut self) -> Result<T, ReceiveError> {
        self.receive_within(Duration::MAX).await
    }

    /// Fails if any 64 KiB take longer than `patience`, so a long frame on a slow link is no stall.
    pub async fn receive_within<T: DeserializeOwned>(
        &mut self,
        patience: Duration,
    ) -> Result<T, ReceiveError> {
        let value = self.borrow_within(patience).await;
        self.frame.free_beyond(BULK);
        value
    }

    /// The same for a value that points into the frame, which saves a copy.
    pub async fn borrow_within<'a, T: Deserialize<'a>>(
        &'a mut self,
        patience: Duration,
    ) -> Result<T, ReceiveError> {
        self.frame.free_beyond(BULK);
        while !self.has_frame()? {
            timeout(patience, self.open_record()).await.or(Err(ReceiveError::Timeout))??;
        }
        self.long_frame = None;
        postcard::from_bytes(&self.frame.take(self.frame.len())[FRAME_HEADER..])
            .or(Err(ReceiveError::Unknown))
    }

    /// Frees what a long frame has left behind, for a connection that may now be silent for hours.
    pub fn shrink(&mut self) {
        self.records.free_beyond(SMALL);
        self.frame.free_beyond(SMALL);
    }

    /// Whether a whole frame has come.
    fn has_frame(&mut self) -> io::Result<bool> {
        let Some(&header) = self.frame.bytes().first_chunk() else { return Ok(false) };
        let len = u32::from_le_bytes(header) as usize;
        if len > self.limit {
            return Err(too_long(self.limit));
        }
        if len > USUAL_FRAME && self.long_frame.is_none() {
            let busy = |_| io::Error::other("too many long frames at once");
            self.long_frame = Some(LONG_FRAMES.try_acquire().map_err(busy)?);
        }
        Ok(self.frame.len() >= FRAME_HEADER + len)
    }

    /// Adds the next record to the frame.
    async fn open_record(&mut self) -> io::Result<()> {
        let record =
            self.key_watch.covers(read_record(&mut self.stream, &mut self.records)).await?;
        let opened = self.noise.read_message(self.nonce, record, self.frame.spare(record.len()));
        self.frame.filled(opened.map_err(io::Error::other)?);
        self.nonce += 1;
        Ok(())
    }
}

async fn read_record<'a>(
    stream: &mut OwnedReadHalf,
    records: &'a mut Buffer,
) -> io::Result<&'a [u8]> {
    loop {
        let body = records.bytes().first_chunk().map_or(0, |&header| u16::from_le_bytes(header));
        let len = RECORD_HEADER + usize::from(body);
        if records.len() >= len {
            return Ok(&records.take(len)[RECORD_HEADER..]);
        }
        records.reserve(SMALL.max(RECORDS_AHEAD * len));
        match stream.read(records.spare(len - records.len())).await? {
            0 => return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "it was closed")),
            read => records.filled(read),
        }
    }
}
