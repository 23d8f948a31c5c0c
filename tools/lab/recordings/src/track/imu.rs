//! Streams the samples of an IMU file in order of time.

use std::collections::VecDeque;
use std::path::Path;

use caravan_input::table::{Column, Table};
use caravan_input::timestamp::Stamp;
use caravan_policy::readings::ImuSample;
use jiff::{SignedDuration, Timestamp};

use super::Error;
use super::timeline::resolve;

const COLUMNS: [&str; 7] = ["time", "ax", "ay", "az", "gx", "gy", "gz"];
/// How many rows are read ahead, and so how far out of order a row may be.
const READ_AHEAD: usize = 10_000;
/// In m/s². What a rover's accelerometer typically reads, however rough the ride.
const GRAVITY_RANGE: std::ops::Range<f64> = 7.0..14.0;
/// In rad/s. No rover turns this fast for long, but any does if the file is in degrees.
const FASTEST_TURN: f64 = 8.0;
/// The filter has no use for samples further apart.
const LONGEST_INTERVAL: SignedDuration = SignedDuration::from_millis(600);

pub(super) struct Samples {
    pub file: String,
    table: Table,
    time: Column,
    axes: Vec<Column>,
    /// In the file's order until [`Self::start`], and from then on in `ordered`.
    first_rows: Vec<(Stamp, ImuSample)>,
    ordered: VecDeque<(Timestamp, ImuSample)>,
    last_given: Option<Timestamp>,
    rows: u64,
    incomplete: u64,
    spinning: u64,
}

impl Samples {
    pub fn open(path: &Path) -> Result<Self, Error> {
        let table = Table::open(path, &COLUMNS)?;
        let mut samples = Self {
            file: path.display().to_string(),
            time: table.column(COLUMNS[0])?,
            axes: COLUMNS[1..].iter().map(|name| table.column(name)).collect::<Result<_, _>>()?,
            table,
            first_rows: Vec::new(),
            ordered: VecDeque::new(),
            last_given: None,
            rows: 0,
            incomplete: 0,
            spinning: 0,
        };
        while samples.first_rows.len() < READ_AHEAD
            && let Some((_, stamp, sample)) = samples.read_row()?
        {
            samples.first_rows.push((stamp, sample));
        }
        let sizes = samples.first_rows.iter().map(|(_, sample)| length(sample.accel));
        match median(sizes.collect(), f64::total_cmp) {
            None => Err(Error::NoSamples { file: samples.file }),
            Some(size) if !GRAVITY_RANGE.contains(&size) => {
                Err(Error::NoGravity { file: samples.file, size })
            }
            Some(_) => Ok(samples),
        }
    }

    /// The first row's time, if it has a date.
    pub fn date(&self) -> Option<Timestamp> {
        match self.first_rows.first()? {
            &(Stamp::Dated(moment), _) => Some(moment),
            (Stamp::TimeOfDay(_), _) => None,
        }
    }

    /// Readies [`Self::next`]. Rows without a date are put within half a day of `near`.
    pub fn start(&mut self, mut near: Timestamp) -> Result<(), Error> {
        for (stamp, sample) in std::mem::take(&mut self.first_rows) {
            near = resolve(stamp, near);
            self.insert(near, sample);
        }
        let pairs = self.ordered.iter().zip(self.ordered.iter().skip(1));
        let intervals = pairs.map(|(earlier, later)| later.0.duration_since(earlier.0));
        // Loggers that read the IMU in bursts stamp each burst alike, which still shows the rate.
        let (same, distinct): (Vec<_>, Vec<_>) = intervals.partition(SignedDuration::is_zero);
        let coarse = same.len() > distinct.len();
        if median(distinct, Ord::cmp).is_none_or(|interval| interval > LONGEST_INTERVAL) {
            if coarse {
                return Err(Error::CoarseTimes { file: self.file.clone() });
            }
            log::warn!("{}: the IMU is of no use with under two samples a second", self.file);
        }
        Ok(())
    }

    /// The next sample in time, or `None` at the end.
    pub fn next(&mut self) -> Result<Option<(Timestamp, ImuSample)>, Error> {
        if let Some(&(latest, _)) = self.ordered.back()
            && let Some((line, stamp, sample)) = self.read_row()?
        {
            let at = resolve(stamp, latest);
            if self.last_given.is_some_and(|given| at < given) {
                return Err(Error::Unordered { file: self.file.clone(), line });
            }
            self.insert(at, sample);
        }
        let next = self.ordered.pop_front();
        self.last_given = next.map(|(at, _)| at);
        Ok(next)
    }

    /// Warns of what was odd about the file as a whole.
    pub fn finish(self) {
        let file = self.file;
        if self.incomplete > 0 {
            log::warn!("{file}: samples left out for lacking a value: {}", self.incomplete);
        }
        if self.spinning * 20 > self.rows {
            log::warn!(
                "{file}: the turns are too fast for a rover; give gx,gy,gz in rad/s, not degrees"
            );
        }
    }

    fn insert(&mut self, at: Timestamp, sample: ImuSample) {
        let place = self.ordered.partition_point(|&(other, _)| other <= at);
        self.ordered.insert(place, (at, sample));
    }

    /// The next complete row, with its line.
    fn read_row(&mut self) -> Result<Option<(u64, Stamp, ImuSample)>, Error> {
        while let Some(row) = self.table.next_row()? {
            let values: Result<Option<Vec<f64>>, _> =
                self.axes.iter().map(|&axis| row.optional_number(axis)).collect();
            let Some(&[ax, ay, az, gx, gy, gz]) = values?.as_deref() else {
                self.incomplete += 1;
                continue;
            };
            let sample = ImuSample { accel: [ax, ay, az], gyro: [gx, gy, gz] };
            self.rows += 1;
            self.spinning += u64::from(length(sample.gyro) > FASTEST_TURN);
            return Ok(Some((row.line(), row.timestamp(self.time)?, sample)));
        }
        Ok(None)
    }
}

fn length([x, y, z]: [f64; 3]) -> f64 {
    (x * x + y * y + z * z).sqrt()
}

fn median<T: Copy>(
    mut values: Vec<T>,
    order: impl FnMut(&T, &T) -> std::cmp::Ordering,
) -> Option<T> {
    values.sort_unstable_by(order);
    values.get(values.len() / 2).copied()
}
