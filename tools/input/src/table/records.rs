//! Splits the text below a header into rows of bounded size, each with its line number.

use std::io::{self, BufRead, Read};

use csv::StringRecord;

use super::{MAX_ROW_BYTES, Problem};

pub(super) struct Record {
    pub(super) line: u64,
    pub(super) cells: StringRecord,
}

/// Hands the parser one line at a time and no more than a row's allowance, so that an unclosed
/// quote can't pull a whole file into memory.
struct Lines {
    text: Box<dyn BufRead>,
    /// The line that the next byte belongs to.
    line: u64,
    /// Where the current row began, once it has.
    first_line: Option<u64>,
    taken: u64,
    starved: bool,
}

impl Read for Lines {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let ahead = self.text.fill_buf()?;
        let end = ahead.iter().position(|&byte| byte == b'\n').map_or(ahead.len(), |at| at + 1);
        let count = (&ahead[..end]).read(buffer)?;
        self.text.consume(count);
        if self.first_line.is_some() || buffer[..count] != *b"\n" {
            self.first_line.get_or_insert(self.line);
            self.taken += count as u64;
        }
        self.line += u64::from(buffer[..count].ends_with(b"\n"));
        self.starved = count == 0 || self.taken > MAX_ROW_BYTES;
        Ok(if self.starved { 0 } else { count })
    }
}

pub(super) struct Records(csv::Reader<Lines>);

impl Records {
    /// Reads `text`, which starts at `line` of its file.
    pub(super) fn new(text: impl BufRead + 'static, separator: u8, line: u64) -> Self {
        // With a line end after the last row, only an open quote can run into the end of the text.
        let text = Box::new(text.chain(&b"\n"[..]));
        let lines = Lines { text, line, first_line: None, taken: 0, starved: false };
        let mut builder = csv::ReaderBuilder::new();
        Self(builder.delimiter(separator).has_headers(false).flexible(true).from_reader(lines))
    }

    pub(super) fn next(&mut self) -> Result<Option<Record>, Problem> {
        let mut cells = StringRecord::new();
        let found = self.0.read_record(&mut cells);
        let lines = self.0.get_mut();
        let line = lines.first_line.take().unwrap_or(lines.line);
        if std::mem::take(&mut lines.taken) > MAX_ROW_BYTES {
            return Err(Problem::LongRow { line });
        }
        match found.map_err(io::Error::from)? {
            true if lines.starved => Err(Problem::OpenQuote { line }),
            found => Ok(found.then_some(Record { line, cells })),
        }
    }
}
