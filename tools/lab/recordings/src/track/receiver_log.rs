//! Reads what a receiver sent, with the agent's own decoder, also after a spreadsheet has saved it.

use std::collections::VecDeque;
use std::io::Read;

use caravan_hal::gps::{Decoder, Epoch};
use caravan_input::timestamp::Stamp;
use jiff::tz::Offset;

use super::Error;
use super::fixes::TimedFix;

const BLOCK_BYTES: u64 = 64 * 1024;
/// A file with no message in this many bytes is something else.
const MAX_NOISE_BYTES: u64 = 16 << 20;
/// A longer line is no sentence, even with a spreadsheet's padding.
const LONGEST_LINE: usize = 4096;

pub(super) struct ReceiverLog {
    file: String,
    source: Box<dyn Read>,
    /// `None` once the file has ended.
    decoder: Option<Decoder>,
    bytes_read: u64,
    unfinished_line: Vec<u8>,
    epochs: VecDeque<Epoch>,
    damaged: u64,
}

impl ReceiverLog {
    pub fn new(source: Box<dyn Read>, file: &str) -> Self {
        Self {
            file: file.to_owned(),
            source,
            decoder: Some(Decoder::new()),
            bytes_read: 0,
            unfinished_line: Vec::new(),
            epochs: VecDeque::new(),
            damaged: 0,
        }
    }

    /// Whether a file that starts with `head` holds a receiver's messages.
    pub fn recognises(head: &[u8]) -> bool {
        let mut decoder = Decoder::new();
        decoder.push(head);
        decoder.messages() > 0 || head.split(is_line_end).any(|line| sentence(line).is_some())
    }

    /// The next epoch with a lock, or `None` at the end.
    pub fn next(&mut self) -> Result<Option<TimedFix>, Error> {
        while self.epochs.is_empty()
            && let Some(decoder) = self.decoder.take()
        {
            self.decoder = self.decode_block(decoder)?;
        }
        Ok(self.epochs.pop_front().map(|Epoch { time, date, fix }| {
            let moment =
                date.and_then(|date| Offset::UTC.to_timestamp(date.to_datetime(time)).ok());
            TimedFix { stamp: Some(moment.map_or(Stamp::TimeOfDay(time), Stamp::Dated)), fix }
        }))
    }

    /// Gives the decoder back unless the file has ended.
    fn decode_block(&mut self, mut decoder: Decoder) -> Result<Option<Decoder>, Error> {
        let mut bytes = std::mem::take(&mut self.unfinished_line);
        let read = self.source.by_ref().take(BLOCK_BYTES).read_to_end(&mut bytes);
        let read = read.map_err(|cause| Error::Read { file: self.file.clone(), cause })? as u64;
        self.bytes_read += read;
        let ended = read < BLOCK_BYTES;
        for line in bytes.split_inclusive(is_line_end) {
            if !ended && !line.last().is_some_and(is_line_end) && line.len() < LONGEST_LINE {
                self.unfinished_line = line.to_vec();
            } else if let Some(sentence) = sentence(line) {
                let before = decoder.messages();
                self.epochs.extend(decoder.push(&sentence));
                self.damaged +=
                    u64::from(decoder.messages() == before && fails_checksum(&sentence));
            } else {
                self.epochs.extend(decoder.push(line));
            }
        }
        let only_noise = decoder.messages() == 0 && self.damaged == 0;
        if !ended && (!only_noise || self.bytes_read < MAX_NOISE_BYTES) {
            return Ok(Some(decoder));
        }
        self.epochs.extend(decoder.finish());
        if only_noise && self.epochs.is_empty() {
            return Err(Error::UnknownFormat { file: self.file.clone() });
        }
        if self.damaged > 0 {
            log::warn!(
                "{}: sentences left out for a wrong checksum: {}; if a spreadsheet has rewritten \
                 their numbers, use the original log",
                self.file,
                self.damaged
            );
        }
        Ok(None)
    }
}

fn is_line_end(byte: &u8) -> bool {
    matches!(byte, b'\r' | b'\n')
}

/// The NMEA sentence that fills `line`, without a spreadsheet's quotes, separators and padding.
fn sentence(line: &[u8]) -> Option<Vec<u8>> {
    let line = str::from_utf8(line).ok()?.trim_start_matches('\u{feff}').trim();
    let address = line.trim_start_matches('"').strip_prefix('$')?;
    let letters = address.bytes().take_while(u8::is_ascii_alphanumeric).count();
    let separator = address[letters..].trim_start_matches('"').chars().next()?;
    let is_text = !line.contains(|letter: char| letter.is_control() && letter != '\t');
    if letters < 4 || !",;\t|".contains(separator) || !is_text {
        return None;
    }
    // Text messages may hold quotes of their own, which their checksum covers.
    let bare = if line.starts_with('"') { &line.replace('"', "") } else { line };
    Some(format!("{}\n", bare.replace(separator, ",")).into_bytes())
}

/// Tells a damaged sentence from one that the decoder merely has no use for.
fn fails_checksum(sentence: &[u8]) -> bool {
    let Some(star) = sentence.iter().position(|&byte| byte == b'*') else { return false };
    let sum = sentence[1..star].iter().fold(0, |sum, byte| sum ^ byte);
    !sentence[star + 1..].to_ascii_uppercase().starts_with(format!("{sum:02X}").as_bytes())
}
