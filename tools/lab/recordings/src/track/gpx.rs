//! Streams the track points of a GPX 1.0 or 1.1 file. Declared entities are never expanded.

use std::io::{BufRead, Read, Take};

use caravan_policy::geo::LatLon;
use caravan_policy::readings::Fix;
use caravan_policy::units::MetresPerSec;
use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use super::Error;
use super::fixes::{FixEntry, Quantity, TimedFix};

const MAX_DEPTH: usize = 64;
/// The most that one tag, comment or run of text may take.
const MAX_PIECE_BYTES: u64 = 1 << 20;
/// How many letters of an element's text are kept: more than any time or number has.
const LONGEST_VALUE: usize = 80;

pub(super) struct Gpx {
    file: String,
    reader: Reader<Take<Box<dyn BufRead>>>,
    line: u64,
    document: Document,
}

/// Where in the document the reader is.
#[derive(Default)]
struct Document {
    depth: usize,
    has_root: bool,
    /// The `trkpt` that is open.
    entry: Option<FixEntry>,
    /// The innermost element's text so far.
    text: String,
}

impl Gpx {
    pub fn new(source: Box<dyn BufRead>, file: &str) -> Self {
        let mut reader = Reader::from_reader(source.take(MAX_PIECE_BYTES));
        reader.config_mut().expand_empty_elements = true;
        // Loggers write names like "Tom & Jerry" unescaped.
        reader.config_mut().allow_dangling_amp = true;
        Self { file: file.to_owned(), reader, line: 1, document: Document::default() }
    }

    /// The next track point of any track and segment, or `None` at the end.
    pub fn next(&mut self) -> Result<Option<FixEntry>, Error> {
        let entry = self.read_entry();
        entry.map_err(|problem| Error::Gpx { file: self.file.clone(), line: self.line, problem })
    }

    fn read_entry(&mut self) -> Result<Option<FixEntry>, String> {
        let mut piece = Vec::new();
        loop {
            piece.clear();
            self.reader.get_mut().set_limit(MAX_PIECE_BYTES);
            let event = self.reader.read_event_into(&mut piece);
            if self.reader.get_ref().limit() == 0 {
                return Err(format!(
                    "a tag or text is over {MAX_PIECE_BYTES} bytes long; remove it"
                ));
            }
            let entry = match event {
                Ok(Event::Eof) => break,
                Ok(event) => self.document.read(&event)?,
                Err(quick_xml::Error::Syntax(_)) if self.is_at_end() => break,
                Err(quick_xml::Error::Io(cause)) => return Err(format!("cannot be read: {cause}")),
                Err(cause) => {
                    let cause = shorten(&cause.to_string(), 200);
                    return Err(format!("the XML is broken ({}); repair it", cause.escape_debug()));
                }
            };
            self.line += piece.iter().filter(|&&byte| byte == b'\n').count() as u64;
            if entry.is_some() {
                return Ok(entry);
            }
        }
        if !self.document.has_root {
            return Err("there is no <gpx> element; export the track as GPX".to_owned());
        }
        if self.document.depth > 0 {
            log::warn!(
                "{}: the file is cut off at line {}, and was read up to there",
                self.file,
                self.line
            );
        }
        Ok(None)
    }

    fn is_at_end(&mut self) -> bool {
        self.reader.get_mut().fill_buf().is_ok_and(<[u8]>::is_empty)
    }
}

impl Document {
    /// Returns the entry that `event` completes.
    fn read(&mut self, event: &Event) -> Result<Option<FixEntry>, String> {
        match event {
            Event::Start(tag) => self.open(tag)?,
            Event::End(tag) => {
                return self.close(&tag.local_name().into_inner().to_ascii_lowercase());
            }
            Event::Text(text) => self.append(&text.xml10_content()),
            Event::CData(text) => self.append(&text.xml10_content()),
            Event::GeneralRef(entity) => match entity.resolve_char_ref() {
                Ok(Some(letter)) => self.append(&letter.to_string()),
                _ => self.append(&format!("&{};", entity.xml10_content())),
            },
            _ => {}
        }
        Ok(None)
    }

    fn append(&mut self, text: &str) {
        let text = if self.text.is_empty() { text.trim_start() } else { text };
        self.text.extend(text.chars().take(LONGEST_VALUE.saturating_sub(self.text.len())));
    }

    fn open(&mut self, tag: &BytesStart) -> Result<(), String> {
        let name = tag.local_name().into_inner().to_ascii_lowercase();
        if self.depth == 0 && name != "gpx" {
            let name = shorten(&name, LONGEST_VALUE);
            return Err(format!("this is XML of the kind {name:?}; export the track as GPX"));
        }
        self.has_root = true;
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(format!(
                "elements are nested over {MAX_DEPTH} deep; check the closing tags"
            ));
        }
        self.text.clear();
        if name == "trkpt" {
            let place = LatLon {
                lat: attribute(tag, "lat", Quantity::Lat)?,
                lon: attribute(tag, "lon", Quantity::Lon)?,
            };
            let fix = Fix { place, speed: None, course: None, accuracy: None };
            self.entry = Some(FixEntry::Fix(TimedFix { stamp: None, fix }));
        }
        Ok(())
    }

    fn close(&mut self, name: &str) -> Result<Option<FixEntry>, String> {
        self.depth = self.depth.saturating_sub(1);
        let text = std::mem::take(&mut self.text);
        let text = text.trim();
        if name == "trkpt" {
            return Ok(self.entry.take());
        }
        let Some(FixEntry::Fix(TimedFix { stamp, fix })) = &mut self.entry else { return Ok(None) };
        // GPX 1.1 has speed and course only in extensions, which keep the names. Phones write -1
        // for either when they don't know it.
        match name {
            _ if text.is_empty() => {}
            "time" => *stamp = Some(text.parse().map_err(|why| format!("time {text:?} {why}"))?),
            "speed" | "course" if text.starts_with('-') => {}
            "speed" => fix.speed = Some(MetresPerSec(number(name, text, Quantity::Speed)?)),
            "course" => fix.course = Some(number(name, text, Quantity::Course)?),
            "fix" if text == "none" => self.entry = Some(FixEntry::NoLock),
            _ => {}
        }
        Ok(None)
    }
}

fn attribute(tag: &BytesStart, name: &str, quantity: Quantity) -> Result<f64, String> {
    let mut attributes = tag.attributes();
    let mut readable = attributes.with_checks(false).map_while(Result::ok);
    let found = readable.find(|found| found.key.into_inner().eq_ignore_ascii_case(name));
    let found =
        found.ok_or_else(|| format!("a track point has no {name}; add it or remove the point"))?;
    number(name, &found.value, quantity)
}

/// GPX never groups thousands, so a comma can only be a decimal mark from the writer's locale.
fn number(name: &str, text: &str, quantity: Quantity) -> Result<f64, String> {
    let value = text.trim().replace(',', ".").parse().map_err(|_| "is not a number; correct it");
    let checked = value.and_then(|value| quantity.check(value));
    checked.map_err(|why| format!("{name} {:?} {why}", shorten(text, LONGEST_VALUE)))
}

fn shorten(text: &str, letters: usize) -> String {
    text.chars().take(letters).collect()
}
