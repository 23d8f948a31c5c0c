//! Walks an MCAP file's chunks as far as they are sound.
//!
//! The `mcap` crate's readers don't say where a file went wrong, nor tell a cut from damage, and
//! both replaying and repairing need that.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::os::unix::fs::FileExt;

use mcap::MAGIC;
use mcap::records::op;

use super::{Ending, OpenError};
use crate::format::{LIBRARY, MENDED};

/// Far above any chunk that the recorder writes. A longer record's length is damaged.
const MAX_RECORD: u64 = 64 << 20;
/// An opcode and a length.
const FRAME: usize = 9;
/// The fields of a chunk that come before its records, when it names no compression.
const CHUNK_HEADER: usize = 40;
const CHUNK_CRC: std::ops::Range<usize> = 24..28;
/// The lowest opcode that MCAP has not assigned yet.
const FIRST_UNKNOWN: u8 = op::DATA_END + 1;

pub(crate) struct Chunks {
    input: BufReader<File>,
    crc: crc32fast::Hasher,
    /// What a bad record means, going by how the file ends.
    end: FileEnd,
    is_mended: bool,
    /// The bytes up to the end of the last whole record.
    pub sound: u64,
    pub ending: Option<Ending>,
}

#[derive(Clone, Copy, PartialEq)]
enum FileEnd {
    Closed,
    /// A power cut can leave a file longer than the data that reached the card.
    Zeros,
    Open,
}

/// Splits the first record off `bytes`, as its opcode, its body and the rest.
pub(super) fn split_record(bytes: &[u8]) -> Option<(u8, &[u8], &[u8])> {
    let len = stated_len(bytes)?.try_into().ok()?;
    let (body, rest) = bytes[FRAME..].split_at_checked(len)?;
    Some((bytes[0], body, rest))
}

fn stated_len(record: &[u8]) -> Option<u64> {
    record.get(1..)?.first_chunk().copied().map(u64::from_le_bytes)
}

pub(crate) fn is_closed(file: &File) -> io::Result<bool> {
    Ok(end(file)? == FileEnd::Closed)
}

fn end(file: &File) -> io::Result<FileEnd> {
    let len = file.metadata()?.len();
    let mut last = vec![0; len.min(32) as usize];
    file.read_exact_at(&mut last, len.saturating_sub(32))?;
    Ok(match last {
        _ if last.len() > MAGIC.len() && last.ends_with(MAGIC) => FileEnd::Closed,
        _ if last.iter().all(|&byte| byte == 0) => FileEnd::Zeros,
        _ => FileEnd::Open,
    })
}

impl Chunks {
    pub fn new(file: File) -> Result<Self, OpenError> {
        let (end, crc) = (end(&file)?, crc32fast::Hasher::new());
        let input = BufReader::new(file);
        let mut chunks = Self { input, crc, end, is_mended: false, sound: 0, ending: None };
        let magic = chunks.read(MAGIC.len() as u64)?;
        if magic.is_empty() {
            return Err(OpenError::Empty);
        } else if end == FileEnd::Zeros && magic.iter().all(|&byte| byte == 0) {
            return Err(OpenError::CutShort);
        } else if !MAGIC.starts_with(&magic) {
            return Err(OpenError::NotMcap);
        }
        chunks.accept(&magic);

        let header = chunks.read_record()?;
        match split_record(&header) {
            // The library's name follows an empty profile, and each has four bytes of length.
            Some((op::HEADER, body, _)) if body.get(8..) == Some(LIBRARY.as_bytes()) => {}
            Some((op::HEADER, ..)) => return Err(OpenError::Foreign),
            _ if end == FileEnd::Closed => return Err(OpenError::Damaged),
            _ => return Err(OpenError::CutShort),
        }
        chunks.accept(&header);
        Ok(chunks)
    }

    /// The records of the next chunk. Those of a chunk that was cut may end in a part of one.
    pub fn next(&mut self) -> io::Result<Option<Vec<u8>>> {
        while self.ending.is_none() {
            let mut record = self.read_record()?;
            let (opcode, body) = match split_record(&record) {
                Some((opcode, body, _)) => (opcode, body),
                None if self.end != FileEnd::Closed => return Ok(self.salvage(record)),
                None => (0, &[][..]),
            };
            match opcode {
                op::CHUNK if is_intact(body) => {
                    self.accept(&record);
                    return Ok(Some(record.split_off(FRAME + CHUNK_HEADER)));
                }
                op::MESSAGE_INDEX => self.accept(&record),
                op::METADATA => {
                    self.is_mended |=
                        body.get(4..).is_some_and(|it| it.starts_with(MENDED.as_bytes()));
                    self.accept(&record);
                }
                // A later release may add kinds of record. One that holds a whole chunk is a chunk
                // with a damaged opcode.
                op::ATTACHMENT | FIRST_UNKNOWN..
                    if body.len() <= CHUNK_HEADER || !is_intact(body) =>
                {
                    self.accept(&record)
                }
                // The rest is a summary of what has been read.
                op::DATA_END
                    if body == [0; 4] || body == self.crc.clone().finalize().to_le_bytes() =>
                {
                    self.ending = Some(match self.end {
                        FileEnd::Closed if self.is_mended => Ending::Mended,
                        FileEnd::Closed => Ending::Closed,
                        _ => Ending::Cut { at: self.input.get_ref().metadata()?.len() },
                    });
                }
                _ if self.end == FileEnd::Zeros => {
                    self.ending = Some(Ending::Cut { at: self.sound })
                }
                _ => self.ending = Some(Ending::Damaged { at: self.sound }),
            }
        }
        Ok(None)
    }

    /// Ends the file at a partial record. A chunk's first records are good, though unchecked.
    fn salvage(&mut self, mut record: Vec<u8>) -> Option<Vec<u8>> {
        let at = self.sound + record.len() as u64;
        self.ending = Some(match record.len() {
            0 => Ending::Unclosed,
            _ if stated_len(&record) > Some(MAX_RECORD) => Ending::Damaged { at: self.sound },
            _ => Ending::Cut { at },
        });
        // Zeros at the very end may stand for bytes that were never written.
        record.truncate(record.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1));
        let has_records = record.len() > FRAME + CHUNK_HEADER && record[0] == op::CHUNK;
        has_records.then(|| record.split_off(FRAME + CHUNK_HEADER))
    }

    /// As much of the next record as there is.
    fn read_record(&mut self) -> io::Result<Vec<u8>> {
        let mut record = self.read(FRAME as u64)?;
        if let Some(len @ ..=MAX_RECORD) = stated_len(&record) {
            self.input.by_ref().take(len).read_to_end(&mut record)?;
        }
        Ok(record)
    }

    fn read(&mut self, most: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.input.by_ref().take(most).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    fn accept(&mut self, bytes: &[u8]) {
        self.crc.update(bytes);
        self.sound += bytes.len() as u64;
    }
}

fn is_intact(chunk: &[u8]) -> bool {
    let matches = |records| chunk[CHUNK_CRC] == crc32fast::hash(records).to_le_bytes();
    chunk.get(CHUNK_HEADER..).is_some_and(matches)
}
