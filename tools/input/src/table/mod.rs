//! Streams a CSV file by column name, as programs, spreadsheets and people save it.
//!
//! Encoding, separator, column order, letter case, padding, title lines, a row of units, empty
//! rows, extra columns and the decimal mark make no difference. What can be read in two ways is an
//! [`Error`] that names the file, line, column and value.
//!
//! ```
//! # use caravan_input::table::Table;
//! let mut table = Table::new(&b"Survey\nLat;Time\n47,5;12\n"[..], "fixes.csv", &["time", "lat"])?;
//! let lat = table.column("lat")?;
//! while let Some(row) = table.next_row()? {
//!     assert_eq!(row.number(lat)?, 47.5);
//! }
//! # Ok::<(), caravan_input::table::Error>(())
//! ```

mod error;
mod escape;
mod header;
mod number;
mod records;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use unicode_normalization::UnicodeNormalization;

pub use self::error::Error;
use self::error::{Problem, excerpt};
pub use self::escape::{cell, quoted_cell, unguard};
use self::header::Header;
use self::number::Notation;
use self::records::{Record, Records};
use crate::text::Text;
use crate::timestamp::Stamp;

/// The longest row that is read.
pub const MAX_ROW_BYTES: u64 = 64 * 1024;

/// The most lines that may stand above the header.
pub const MAX_TITLE_LINES: u64 = 100;

/// How many rows are read ahead to learn the file's decimal mark.
const SAMPLE_ROWS: usize = 200;

/// What programs write for a missing value.
const NO_VALUE: [&str; 8] = ["", "-", "na", "n/a", "#n/a", "nan", "null", "none"];

/// A column of the [`Table`] that gave it.
#[derive(Clone, Copy, Debug)]
pub struct Column {
    index: usize,
    name: &'static str,
}

/// A CSV file, read one row at a time.
pub struct Table {
    file: String,
    header: Header,
    records: Records,
    sample: VecDeque<Record>,
    notation: Notation,
}

impl Table {
    /// Opens `path`, whose header is the first line that names all of `required`.
    pub fn open(path: &Path, required: &[&str]) -> Result<Self, Error> {
        Self::open_names(path, required).map(Self::without_units)
    }

    /// As [`Table::open`], for a table that need hold no numbers, and so has no row of units.
    pub fn open_names(path: &Path, required: &[&str]) -> Result<Self, Error> {
        let file = path.display().to_string();
        match File::open(path) {
            Ok(source) => Self::read(source, &file, required),
            Err(error) => Err(Error { file, problem: error.into() }),
        }
    }

    /// As [`Table::open`], for the undecoded bytes of a file that messages call `file`.
    pub fn new(source: impl Read + 'static, file: &str, required: &[&str]) -> Result<Self, Error> {
        Self::read(source, file, required).map(Self::without_units)
    }

    fn read(source: impl Read + 'static, file: &str, required: &[&str]) -> Result<Self, Error> {
        let error = |problem| Error { file: file.to_owned(), problem };
        let mut text = Text::new(source, file);
        let header = Header::find(&mut text, required).map_err(error)?;
        let mut table = Self {
            file: file.to_owned(),
            records: Records::new(text, header.separator, header.line + 1),
            sample: VecDeque::new(),
            notation: Notation::new(header.separator),
            header,
        };
        table.read_sample(required).map_err(error)?;
        Ok(table)
    }

    /// The column called `name`.
    pub fn column(&self, name: &'static str) -> Result<Column, Error> {
        let missing = || self.error(Problem::NoColumn { line: self.header.line, name });
        self.optional_column(name)?.ok_or_else(missing)
    }

    /// The column called `name`, if there is one.
    pub fn optional_column(&self, name: &'static str) -> Result<Option<Column>, Error> {
        match self.header.positions(name)[..] {
            [] => Ok(None),
            [index] => Ok(Some(Column { index, name })),
            _ => Err(self.error(Problem::RepeatedColumn { line: self.header.line, name })),
        }
    }

    /// The next row that holds data, or `None` at the end.
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>, Error> {
        let record = match self.sample.pop_front() {
            Some(record) => Some(record),
            None => self.read_record().map_err(|problem| self.error(problem))?,
        };
        Ok(record.map(|record| Row { table: self, record }))
    }

    fn read_sample(&mut self, required: &[&str]) -> Result<(), Problem> {
        let columns: Vec<usize> =
            required.iter().flat_map(|name| self.header.positions(name)).collect();
        while self.sample.len() < SAMPLE_ROWS
            && let Some(record) = self.read_record()?
        {
            for cell in columns.iter().filter_map(|&index| record.cells.get(index)) {
                self.notation.learn(tidy(cell));
            }
            self.sample.push_back(record);
        }
        Ok(())
    }

    fn without_units(mut self) -> Self {
        let is_value = |cell: &str| {
            let cell = tidy(cell);
            self.notation.read(cell) != Err(number::Error::Unreadable)
                || cell.parse::<Stamp>().is_ok()
        };
        if let Some(first) = self.sample.front()
            && !first.cells.iter().any(is_value)
        {
            log::warn!(
                "{}: line {} has no numbers, and was skipped as units",
                self.file,
                first.line
            );
            self.sample.pop_front();
        }
        self
    }

    fn read_record(&mut self) -> Result<Option<Record>, Problem> {
        let columns = self.header.keys.len();
        while let Some(record) = self.records.next()? {
            let cells = || record.cells.iter().map(tidy);
            let first = cells().next().unwrap_or_default();
            let is_remark = record.cells.len() < columns
                && (first.starts_with('#') || first.starts_with("```"));
            // Files joined end to end repeat their header.
            let is_header = record.cells.len() == columns
                && cells().zip(&self.header.keys).all(|(cell, key)| header::key(cell) == *key);
            if is_remark || is_header || cells().all(str::is_empty) {
                continue;
            }
            if cells().skip(columns).any(|cell| !cell.is_empty()) {
                return Err(Problem::WideRow { line: record.line, columns });
            }
            return Ok(Some(record));
        }
        Ok(None)
    }

    fn error(&self, problem: Problem) -> Error {
        Error { file: self.file.clone(), problem }
    }
}

/// One row of a [`Table`]. Cells that a short row lacks are empty.
pub struct Row<'a> {
    table: &'a Table,
    record: Record,
}

impl Row<'_> {
    /// The line of the file on which the row starts, from 1.
    pub fn line(&self) -> u64 {
        self.record.line
    }

    /// The cell without its padding.
    pub fn text(&self, column: Column) -> &str {
        tidy(self.record.cells.get(column.index).unwrap_or_default())
    }

    /// The cell as the name of something: never empty, and the same however accents were encoded.
    pub fn label(&self, column: Column) -> Result<String, Error> {
        match self.text(column) {
            "" => Err(self.empty(column)),
            text => Ok(text.nfc().collect()),
        }
    }

    /// The cell as a finite number.
    pub fn number(&self, column: Column) -> Result<f64, Error> {
        match self.text(column) {
            "" => Err(self.empty(column)),
            text => self.table.notation.read(text).map_err(|reason| self.error(column, reason)),
        }
    }

    /// As [`Row::number`], but `None` where the cell is empty or says `NA`, `NaN` or the like.
    pub fn optional_number(&self, column: Column) -> Result<Option<f64>, Error> {
        let text = self.text(column);
        let missing = NO_VALUE.iter().any(|word| word.eq_ignore_ascii_case(text));
        if missing { Ok(None) } else { self.number(column).map(Some) }
    }

    /// The cell as a moment.
    pub fn timestamp(&self, column: Column) -> Result<Stamp, Error> {
        let text = self.text(column);
        let stamp = match self.table.notation.read(text) {
            Ok(count) => Stamp::from_unix(count),
            Err(number::Error::Unreadable) => text.parse(),
            Err(reason) => return Err(self.error(column, reason)),
        };
        stamp.map_err(|reason| self.error(column, reason))
    }

    /// An error about the cell. `reason` follows the quoted value, as in `is over 90; correct it`.
    pub fn error(&self, column: Column, reason: impl Display) -> Error {
        self.table.error(Problem::Cell {
            line: self.line(),
            column: column.name,
            value: excerpt(self.text(column)),
            reason: reason.to_string(),
        })
    }

    fn empty(&self, column: Column) -> Error {
        self.error(column, "is empty; fill it in or remove the row")
    }
}

/// Strips padding, and the quotes that the parser leaves on a cell where padding precedes them.
fn tidy(cell: &str) -> &str {
    let bare = cell.trim_matches(|c: char| c.is_whitespace() || "\0\u{1a}\u{200b}".contains(c));
    let unquoted = bare.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    unquoted.filter(|_| !cell.starts_with('"')).unwrap_or(bare)
}
