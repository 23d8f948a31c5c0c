//! Streams rows as CSV or as a JSON array.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};

use serde::Serialize;

pub struct RowWriter<'a> {
    out: BufWriter<&'a mut dyn Write>,
    json: bool,
    /// What comes before the first row, until it has been written.
    opening: Option<&'static str>,
    has_rows: bool,
}

impl<'a> RowWriter<'a> {
    /// It writes nothing before a row or a clean end, so that a refused file prints only its error.
    pub fn new(out: &'a mut dyn Write, csv_header: &'static str, json: bool) -> Self {
        let opening = Some(if json { "[" } else { csv_header });
        Self { out: BufWriter::new(out), json, opening, has_rows: false }
    }

    /// `row` displays as its line of CSV.
    pub fn write(&mut self, row: &(impl Serialize + Display)) -> io::Result<()> {
        self.out.write_all(self.opening.take().unwrap_or_default().as_bytes())?;
        if !self.json {
            return writeln!(self.out, "{row}");
        }
        self.out.write_all(if std::mem::replace(&mut self.has_rows, true) {
            b",\n"
        } else {
            b"\n"
        })?;
        Ok(serde_json::to_writer(&mut self.out, row)?)
    }

    pub fn finish(mut self) -> io::Result<()> {
        let ending = if self.json { "\n]\n" } else { "" };
        write!(self.out, "{}{ending}", self.opening.unwrap_or_default())?;
        self.out.flush()
    }
}
