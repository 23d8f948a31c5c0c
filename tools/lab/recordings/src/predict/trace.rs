//! Reads a trace's rows as the inputs that an agent would have had.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use caravan_input::table::{Column, Error, Row, Table};
use caravan_input::timestamp::Stamp;
use caravan_policy::forecast::{Ends, LinkId};
use caravan_policy::geo::{EastNorth, LatLon};
use caravan_policy::motion::Motion;
use caravan_policy::units::{BytesPerSec, Metres, MetresPerSec, Time};
use serde::Serialize;

const OWN: [&str; 4] = ["x", "y", "vx", "vy"];
const PEER: [&str; 4] = ["peer_x", "peer_y", "peer_vx", "peer_vy"];

const MAX_LINKS: usize = 100_000;
const MAX_LABEL_BYTES: usize = 256;
const MAX_METRES: f64 = 1e8;
const MAX_METRES_PER_SEC: f64 = 1e5;
const MAX_MBPS: f64 = 1e7;

/// How many seconds a row may lie before or after the first. Links may follow one another in the
/// file, each starting at its own time.
const MAX_SPAN: f64 = 1e9;

/// Of a rover whose velocity is left empty.
const UNKNOWN_VELOCITY_SIGMA: MetresPerSec = MetresPerSec(1.0);

/// A row's time in its plainest spelling, so that output doesn't depend on how the trace was saved.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub(super) enum RowTime {
    Seconds(f64),
    Clock(String),
}

/// One row.
pub(super) struct TraceRow {
    pub(super) written: RowTime,
    pub(super) label: String,
    pub(super) time: Time,
    /// Numbered from 0, in order of appearance.
    pub(super) link: LinkId,
    pub(super) ends: Option<Ends>,
    pub(super) rate: Option<BytesPerSec>,
}

pub(super) struct Trace {
    table: Table,
    time: Column,
    link: Column,
    mbps: Column,
    own: [Column; 4],
    peer: [Column; 4],
    first_seconds: Option<f64>,
    warned: bool,
    /// Each label's number, and the time and line of its last row.
    links: BTreeMap<String, (LinkId, Time, u64)>,
}

impl Trace {
    pub(super) fn open(path: &Path) -> Result<Self, Error> {
        let table = Table::open(path, &[&["time", "link"][..], &OWN, &PEER, &["mbps"]].concat())?;
        let four = |[x, y, vx, vy]: [&'static str; 4]| -> Result<_, Error> {
            Ok([table.column(x)?, table.column(y)?, table.column(vx)?, table.column(vy)?])
        };
        Ok(Self {
            time: table.column("time")?,
            link: table.column("link")?,
            mbps: table.column("mbps")?,
            own: four(OWN)?,
            peer: four(PEER)?,
            table,
            first_seconds: None,
            warned: false,
            links: BTreeMap::new(),
        })
    }

    pub(super) fn next(&mut self) -> Result<Option<TraceRow>, Error> {
        let Some(row) = self.table.next_row()? else { return Ok(None) };
        let (written, seconds) = read_time(&row, self.time)?;
        let elapsed = seconds - *self.first_seconds.get_or_insert(seconds);
        if elapsed.abs() > MAX_SPAN {
            return Err(row.error(self.time, "is over 30 years from the first row; use seconds"));
        }
        // Rounding keeps 0.1 s from becoming 0.099999.
        let time = Time::ZERO + Duration::from_micros(((elapsed + MAX_SPAN) * 1e6).round() as u64);

        let label = row.label(self.link)?;
        let count = self.links.len();
        if label.len() > MAX_LABEL_BYTES {
            let reason = format!("is over {MAX_LABEL_BYTES} bytes; shorten it");
            return Err(row.error(self.link, reason));
        } else if count == MAX_LINKS && !self.links.contains_key(&label) {
            let reason = format!("is past the limit of {count} links; split the trace");
            return Err(row.error(self.link, reason));
        }
        let (link, last_time, last_line) =
            self.links.entry(label.clone()).or_insert((LinkId(count as u64), time, 0));
        if time < *last_time {
            let reason = format!("is earlier than the same link on line {last_line}; sort by time");
            return Err(row.error(self.time, reason));
        }
        (*last_time, *last_line) = (time, row.line());

        let mbps = row.optional_number(self.mbps)?;
        if mbps.is_some_and(|mbps| !(0.0..=MAX_MBPS).contains(&mbps)) {
            let reason = format!("is not from 0 to {MAX_MBPS} Mbit/s; leave it empty if unknown");
            return Err(row.error(self.mbps, reason));
        }
        let ends = LinkEnd::read(&row, self.own)?
            .zip(LinkEnd::read(&row, self.peer)?)
            .map(|(own, peer)| Ends { own: own.motion(own.place), peer: peer.motion(own.place) });
        if ends.is_none() && !std::mem::replace(&mut self.warned, true) {
            log::warn!(
                "line {} lacks a position; such rows are forecast from past rates alone",
                row.line()
            );
        }
        let rate = mbps.map(BytesPerSec::from_mbps);
        Ok(Some(TraceRow { written, label, time, link: *link, ends, rate }))
    }
}

fn read_time(row: &Row, column: Column) -> Result<(RowTime, f64), Error> {
    if let Ok(seconds) = row.number(column) {
        return Ok((RowTime::Seconds(seconds), seconds));
    }
    let stamp = row.timestamp(column)?;
    let text = match stamp {
        Stamp::Dated(moment) => moment.to_string(),
        Stamp::TimeOfDay(time) => time.to_string(),
    };
    Ok((RowTime::Clock(text), stamp.seconds()))
}

/// One rover, in the trace's own plane.
struct LinkEnd {
    place: EastNorth,
    velocity: Option<EastNorth>,
}

impl LinkEnd {
    /// `None` where its position is left empty.
    fn read(row: &Row, [x, y, vx, vy]: [Column; 4]) -> Result<Option<Self>, Error> {
        let number = |column, limit: f64, unit| match row.optional_number(column)? {
            Some(number) if number.abs() > limit => {
                Err(row.error(column, format!("is over {limit} {unit}; check the column's unit")))
            }
            number => Ok(number),
        };
        let pair = |east, north, limit, unit| -> Result<_, Error> {
            let both = number(east, limit, unit)?.zip(number(north, limit, unit)?);
            Ok(both.map(|(east, north)| EastNorth { east, north }))
        };
        let velocity = pair(vx, vy, MAX_METRES_PER_SEC, "m/s")?;
        Ok(pair(x, y, MAX_METRES, "m")?.map(|place| Self { place, velocity }))
    }

    /// Puts `origin` on the equator, where the plane fits the globe best. The forecast looks only at
    /// where the rovers are from each other, so a trace in any grid's coordinates gives the same.
    fn motion(&self, origin: EastNorth) -> Motion {
        Motion {
            place: LatLon { lat: 0.0, lon: 0.0 }.moved_by(self.place - origin),
            velocity: self.velocity.unwrap_or_default(),
            place_sigma: Metres(0.0),
            velocity_sigma: self.velocity.map_or(UNKNOWN_VELOCITY_SIGMA, |_| MetresPerSec(0.0)),
        }
    }
}
