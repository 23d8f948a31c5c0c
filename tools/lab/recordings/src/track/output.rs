//! Writes a track's rows as CSV or JSON, one at a time.

use std::io::{self, BufWriter, Write};

use caravan_input::timestamp::Stamp;
use caravan_policy::geo::LatLon;
use caravan_policy::motion::Motion;
use serde::Serialize;

use super::Error;
use super::fixes::Point;

#[derive(Debug, Serialize)]
pub(super) struct Row {
    time: Option<String>,
    lat: f64,
    lon: f64,
    speed: Option<f64>,
    course: Option<f64>,
    #[serde(flatten)]
    uncertainty: Option<Uncertainty>,
}

/// Standard deviations along each axis, in metres and in m/s.
#[derive(Debug, Serialize)]
struct Uncertainty {
    place_sigma: f64,
    velocity_sigma: f64,
}

impl Row {
    pub fn reported(Point { stamp, fix }: &Point) -> Self {
        Self::new(*stamp, fix.place, fix.speed.map(|speed| speed.0), fix.course)
    }

    pub fn estimated(stamp: Stamp, motion: Motion) -> Self {
        let speed = round(motion.velocity.length(), 3);
        let course = (speed > 0.0).then(|| motion.velocity.course());
        let uncertainty = Some(Uncertainty {
            place_sigma: round(motion.place_sigma.0, 2),
            velocity_sigma: round(motion.velocity_sigma.0, 3),
        });
        Self { uncertainty, ..Self::new(Some(stamp), motion.place, Some(speed), course) }
    }

    /// Keeps about a millimetre, and a hundredth of a degree of course.
    fn new(stamp: Option<Stamp>, place: LatLon, speed: Option<f64>, course: Option<f64>) -> Self {
        Self {
            time: stamp.map(spell),
            lat: round(place.lat, 8),
            lon: round(place.lon, 8),
            speed: speed.map(|speed| round(speed, 3)),
            course: course.map(|course| round(course, 2) % 360.0),
            uncertainty: None,
        }
    }
}

/// RFC 3339 to the millisecond, or just the time of day.
pub(super) fn spell(stamp: Stamp) -> String {
    match stamp {
        Stamp::Dated(moment) => format!("{moment:.3}"),
        Stamp::TimeOfDay(time) => format!("{time:.3}"),
    }
}

fn round(value: f64, decimals: i32) -> f64 {
    let scale = 10f64.powi(decimals);
    // Adding zero turns -0 into 0.
    (value * scale).round() / scale + 0.0
}

/// Writes nothing before a row or a clean end, so that a refused file prints only its error.
pub(super) struct Output<'a> {
    out: BufWriter<&'a mut dyn Write>,
    json: bool,
    started: bool,
}

impl<'a> Output<'a> {
    pub fn new(out: &'a mut dyn Write, json: bool) -> Self {
        Self { out: BufWriter::new(out), json, started: false }
    }

    pub fn write(&mut self, row: &Row) -> Result<(), Error> {
        self.write_row(row).map_err(Error::Write)
    }

    pub fn finish(mut self) -> Result<(), Error> {
        let ending = if self.json { "\n]\n" } else { "" };
        let ended = self.start().and_then(|()| self.out.write_all(ending.as_bytes()));
        ended.and_then(|()| self.out.flush()).map_err(Error::Write)
    }

    fn start(&mut self) -> io::Result<()> {
        if std::mem::replace(&mut self.started, true) {
            return Ok(());
        }
        self.out.write_all(if self.json { b"[" } else { b"time,lat,lon,speed,course\n" })
    }

    fn write_row(&mut self, row: &Row) -> io::Result<()> {
        let separator = if self.started { ",\n" } else { "\n" };
        self.start()?;
        if self.json {
            self.out.write_all(separator.as_bytes())?;
            return Ok(serde_json::to_writer(&mut self.out, row)?);
        }
        let time = row.time.as_deref().unwrap_or_default();
        let [speed, course] = [row.speed, row.course]
            .map(|value| value.map(|value| value.to_string()).unwrap_or_default());
        writeln!(self.out, "{time},{},{},{speed},{course}", row.lat, row.lon)
    }
}
