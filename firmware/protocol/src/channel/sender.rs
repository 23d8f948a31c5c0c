//! The half of a channel that encrypts and writes.

use std::io;
use std::sync::Arc;

use serde::Serialize;
use snow::StatelessTransportState;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::net::tcp::OwnedWriteHalf;

use super::buffer::{BULK, Buffer, SMALL};
use super::{FRAME_HEADER, KeyWatch, MAX_FRAME, RECORD_HEADER, TAG, too_long};

const RECORD_PAYLOAD: usize = u16::MAX as usize - TAG;
/// Small frames are gathered to this many bytes before they are written.
const BATCH: usize = 128 << 10;

/// A call that is dropped before it returns leaves the sender unusable.
pub struct Sender {
    stream: OwnedWriteHalf,
    noise: Arc<StatelessTransportState>,
    nonce: u64,
    key_watch: KeyWatch,
    frame: Vec<u8>,
    records: Buffer,
}

impl Sender {
    pub(super) fn new(
        stream: OwnedWriteHalf,
        noise: Arc<StatelessTransportState>,
        key_watch: KeyWatch,
    ) -> Self {
        Self { stream, noise, nonce: 0, key_watch, frame: Vec::new(), records: Buffer::default() }
    }

    pub(super) fn socket(&self) -> &TcpStream {
        self.stream.as_ref()
    }

    pub async fn send(&mut self, value: &impl Serialize) -> io::Result<()> {
        self.queue(value).await?;
        self.flush().await
    }

    /// Like `send`, but a small frame may wait for the next.
    pub async fn queue(&mut self, value: &impl Serialize) -> io::Result<()> {
        self.frame.clear();
        self.frame.extend([0; FRAME_HEADER]);
        postcard::to_io(value, &mut self.frame).map_err(io::Error::other)?;
        self.seal_frame()?;
        if self.records.len() < BATCH { Ok(()) } else { self.flush().await }
    }

    pub async fn flush(&mut self) -> io::Result<()> {
        let records = self.records.take(self.records.len());
        self.key_watch.covers(self.stream.write_all(records)).await?;
        self.free_beyond(BULK);
        Ok(())
    }

    /// Frees what a long frame has left behind, for a connection that may now be silent for hours.
    pub fn shrink(&mut self) {
        self.free_beyond(SMALL);
    }

    fn seal_frame(&mut self) -> io::Result<()> {
        let len = self.frame.len() - FRAME_HEADER;
        if len > MAX_FRAME {
            return Err(too_long(MAX_FRAME));
        }
        self.frame[..FRAME_HEADER].copy_from_slice(&(len as u32).to_le_bytes());
        for payload in self.frame.chunks(RECORD_PAYLOAD) {
            let len = payload.len() + TAG;
            let (header, body) =
                self.records.spare(RECORD_HEADER + len).split_at_mut(RECORD_HEADER);
            header.copy_from_slice(&(len as u16).to_le_bytes());
            self.noise.write_message(self.nonce, payload, body).map_err(io::Error::other)?;
            self.records.filled(RECORD_HEADER + len);
            self.nonce += 1;
        }
        Ok(())
    }

    fn free_beyond(&mut self, kept: usize) {
        self.records.free_beyond(kept);
        if self.frame.capacity() > kept {
            self.frame = Vec::new();
        }
    }
}
