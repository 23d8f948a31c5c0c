//! Turns a receiver's bytes into fixes. Pure: it reads no clock and no device.
//!
//! Bytes pass through `framing` (where does a message start and end?), then `nmea` or `ubx`
//! (what does it say?), then `epochs` (which messages describe the same instant?).
//!
//! The `nmea` crate is not used because it refuses sentences that real receivers send, such as
//! GLL without a mode, GNS for more than two constellations, and any line over 102 characters.

mod calendar;
mod epochs;
mod framing;
mod message;
mod nmea;
mod ubx;

use caravan_policy::readings::Fix;
use jiff::civil::{Date, Time};

use self::epochs::Merger;
use self::framing::{Frame, Framer};

/// One instant at which the receiver had a lock.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Epoch {
    /// The time of day in UTC, to the millisecond.
    pub time: Time,
    /// The date in UTC, once the receiver has given one. A date before 2015 is taken for a
    /// week counter that rolled over, and moved on by 1024 weeks.
    pub date: Option<Date>,
    /// Everything that the receiver's messages said about this instant.
    pub fix: Fix,
}

/// Decodes NMEA 0183 from any talker and u-blox UBX, also mixed in one stream.
///
/// Call [`push`](Self::push) with bytes as they come, split anywhere, and
/// [`finish`](Self::finish) at the end. The decoder learns which messages the receiver sends for
/// each epoch, and releases an epoch as soon as the last of them is in. It holds back about a
/// kilobyte at most.
#[derive(Debug, Default)]
pub struct Decoder {
    framer: Framer,
    ubx: ubx::Reader,
    merger: Merger,
    messages: u64,
}

impl Decoder {
    /// A decoder that may start in the middle of a message.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes the next bytes, and returns the epochs that they complete.
    pub fn push(&mut self, bytes: &[u8]) -> Vec<Epoch> {
        let mut epochs = Vec::new();
        for piece in bytes.chunks(framing::LONGEST_FRAME) {
            self.framer.extend(piece);
            self.drain(&mut epochs);
        }
        epochs
    }

    /// Ends the stream, and returns the epochs that were still held back.
    pub fn finish(mut self) -> Vec<Epoch> {
        let mut epochs = Vec::new();
        self.framer.close();
        self.drain(&mut epochs);
        epochs.extend(self.pause());
        epochs
    }

    /// How many well-formed messages have come, with or without a lock.
    ///
    /// Bytes that add none are garbage: another format, or the wrong baud rate.
    pub fn messages(&self) -> u64 {
        self.messages
    }

    /// Releases the current epoch because a live receiver has gone quiet until its next one.
    pub(crate) fn pause(&mut self) -> Option<Epoch> {
        self.merger.release()
    }

    /// The time of the latest epoch, with or without a lock.
    pub(crate) fn time(&self) -> Option<Time> {
        self.merger.time()
    }

    fn drain(&mut self, epochs: &mut Vec<Epoch>) {
        while let Some(frame) = self.framer.next_frame() {
            let message = match frame {
                Frame::Sentence { text, checked } => {
                    let message = nmea::read(text, checked);
                    self.messages += u64::from(checked || message.is_some());
                    message
                }
                Frame::Ubx { class, id, payload } => {
                    self.messages += 1;
                    self.ubx.read(class, id, payload)
                }
            };
            if let Some(message) = message {
                self.merger.add(&message, epochs);
            }
        }
    }
}
