//! Reads the fixes in a file, whose format is told by its content.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

use caravan_input::table::Table;
use caravan_input::text::{self, Text};
use caravan_input::timestamp::Stamp;
use caravan_policy::geo::LatLon;
use caravan_policy::readings::Fix;

use super::Error;
use super::csv::Csv;
use super::gpx::Gpx;
use super::receiver_log::ReceiverLog;

/// How much of a file's start decides its format.
const HEAD_BYTES: u64 = 64 * 1024;

/// A fix and, where the file gives it, its time.
#[derive(Clone, Copy, Debug)]
pub(super) struct TimedFix {
    pub stamp: Option<Stamp>,
    pub fix: Fix,
}

/// A file's points, in its own order.
pub(super) struct Fixes {
    pub file: String,
    format: Format,
    found_any: bool,
    unplaced: u64,
}

enum Format {
    ReceiverLog(Box<ReceiverLog>),
    Gpx(Box<Gpx>),
    Csv(Box<Csv>),
}

/// What a file's next entry holds.
pub(super) enum FixEntry {
    Fix(TimedFix),
    /// A time at which there was no position.
    NoLock,
}

impl Fixes {
    /// Reads `path` only once, so that it may be a pipe.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let file = path.display().to_string();
        let unreadable = |cause| Error::Read { file: file.clone(), cause };
        let mut rest = File::open(path).map_err(unreadable)?;
        let mut head = Vec::new();
        (&mut rest).take(HEAD_BYTES).read_to_end(&mut head).map_err(unreadable)?;
        let utf16 = text::is_utf16(&head);
        let source = Cursor::new(head.clone()).chain(rest);
        if utf16 {
            head = to_utf8(&head, &file).map_err(unreadable)?;
        }
        let format = if is_xml(&head) {
            Format::Gpx(Box::new(Gpx::new(Box::new(Text::new(source, &file)), &file)))
        } else if ReceiverLog::recognises(&head) || is_binary(&head) {
            // Decoding as text would garble UBX, so only what can't be UBX is decoded.
            let source: Box<dyn Read> =
                if utf16 { Box::new(Text::new(source, &file)) } else { Box::new(source) };
            Format::ReceiverLog(Box::new(ReceiverLog::new(source, &file)))
        } else {
            let table =
                Table::new(source, &file, &["time", "lat", "lon"]).map_err(Error::NoTable)?;
            Format::Csv(Box::new(Csv::new(table)?))
        };
        Ok(Self { file, format, found_any: false, unplaced: 0 })
    }

    /// The next point, or `None` at the end.
    pub fn next(&mut self) -> Result<Option<TimedFix>, Error> {
        loop {
            let entry = match &mut self.format {
                Format::ReceiverLog(log) => log.next()?.map(FixEntry::Fix),
                Format::Gpx(gpx) => gpx.next()?,
                Format::Csv(csv) => csv.next()?,
            };
            match entry {
                // Loggers write 0, 0 while they have no lock.
                Some(FixEntry::Fix(point))
                    if point.fix.place != (LatLon { lat: 0.0, lon: 0.0 }) =>
                {
                    self.found_any = true;
                    return Ok(Some(point));
                }
                Some(_) => self.unplaced += 1,
                None => break,
            }
        }
        if self.unplaced > 0 {
            log::warn!("{}: points left out for having no position: {}", self.file, self.unplaced);
        }
        if !self.found_any {
            let cause = match self.format {
                Format::ReceiverLog(_) => "the receiver never had a lock",
                Format::Gpx(_) => "only track points count, and not waypoints or routes",
                Format::Csv(_) => "no row has a position",
            };
            log::warn!("{}: there are no fixes: {cause}", self.file);
        }
        Ok(None)
    }
}

fn to_utf8(bytes: &[u8], file: &str) -> io::Result<Vec<u8>> {
    let mut text = Vec::new();
    Text::new(bytes, file).read_to_end(&mut text)?;
    Ok(text)
}

/// A receiver's log may start anywhere, even at a `<`, so it takes a known opening to be XML.
fn is_xml(head: &[u8]) -> bool {
    let text = String::from_utf8_lossy(head).to_ascii_lowercase();
    text.contains("<gpx") || text.contains("<?xml")
}

/// Noise from a serial line may precede the first message. Workbooks are left to the table reader,
/// which knows what to advise.
fn is_binary(head: &[u8]) -> bool {
    let controls =
        head.iter().filter(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace());
    controls.count() * 20 > head.len() && !head.starts_with(b"PK")
}

/// A number in a fix.
#[derive(Clone, Copy, Debug)]
pub(super) enum Quantity {
    Lat,
    Lon,
    Speed,
    Course,
}

impl Quantity {
    /// The value as a [`Fix`] holds it, or what is wrong with it, as the end of a sentence.
    pub fn check(self, value: f64) -> Result<f64, &'static str> {
        let (range, reason) = match self {
            Self::Lat => (-90.0..=90.0, "is no latitude; give degrees from -90 to 90"),
            Self::Lon => (-180.0..=180.0, "is no longitude; give degrees from -180 to 180"),
            Self::Speed => (0.0..=10_000.0, "is no speed; give m/s from 0 to 10000, or nothing"),
            Self::Course => (-360.0..=360.0, "is no course; give degrees from north, or nothing"),
        };
        match self {
            _ if !range.contains(&value) => Err(reason),
            Self::Course => Ok(value.rem_euclid(360.0)),
            _ => Ok(value),
        }
    }
}
