//! Recorded tracks: CSV `time,rover,lat,lon`, in any order and at any rate.

use std::collections::BTreeMap;
use std::path::Path;

use caravan_input::table::{Column, Error, Row, Table};
use caravan_input::timestamp::Stamp;
use caravan_policy::geo::{EastNorth, LatLon};

use super::{MAX_ROVERS, ScenarioError};

const MAX_ROWS: usize = 20_000_000;
const MAX_LABEL_BYTES: usize = 256;
/// A rover is on the field for this many seconds before its first fix and after its last, or for
/// its usual time between fixes if that is longer.
const GRACE: f64 = 2.0;
const DAY: f64 = 86_400.0;

/// Seconds from the file's first fix, and metres from the first rover's.
type TrackPoint = (f64, EastNorth);

/// Rovers are in the order of their names.
#[derive(Debug, PartialEq)]
pub(crate) struct Tracks {
    /// Each rover's, in order of time.
    fixes: Vec<Vec<TrackPoint>>,
    names: Vec<String>,
}

impl Tracks {
    pub fn read(path: &Path) -> Result<Self, ScenarioError> {
        let (names, mut rovers): (_, Vec<_>) = read_rows(path)?.into_iter().unzip();
        if rovers.len() < 2 {
            return Err(ScenarioError::TooFewTracks(path.into(), rovers.len()));
        }
        for fixes in &mut rovers {
            fixes.sort_by(|a, b| a.0.total_cmp(&b.0));
            fixes.dedup_by_key(|fix| fix.0);
        }
        let start = rovers.iter().map(|fixes| fixes[0].0).fold(f64::INFINITY, f64::min);
        let origin = rovers[0][0].1;
        // Rounding makes Unix times and times from zero give the same run.
        let local = |(time, place): (f64, LatLon)| {
            (((time - start) * 1e3).round() / 1e3, origin.offset_to(place))
        };
        let rovers = rovers.into_iter().map(|fixes| fixes.into_iter().map(local).collect());
        Ok(Self { fixes: rovers.collect(), names })
    }

    /// In lower case.
    pub fn name(&self, rover: usize) -> &str {
        &self.names[rover]
    }

    pub fn rovers(&self) -> usize {
        self.fixes.len()
    }

    /// The seconds from the first fix to the last.
    pub fn span(&self) -> f64 {
        self.fixes.iter().map(|fixes| fixes[fixes.len() - 1].0).fold(0.0, f64::max)
    }

    /// Between two fixes a rover moves straight, however long the gap.
    pub fn place(&self, rover: usize, time: f64) -> Option<EastNorth> {
        let fixes = &self.fixes[rover];
        let (first, last) = (fixes[0], fixes[fixes.len() - 1]);
        let grace = GRACE.max((last.0 - first.0) / (fixes.len() - 1).max(1) as f64);
        match fixes.partition_point(|fix| fix.0 <= time) {
            0 => (first.0 - time <= grace).then_some(first.1),
            next if next == fixes.len() => {
                // Those that last until the recording stops stay where they are.
                (time.min(self.span()) - last.0 <= grace).then_some(last.1)
            }
            next => {
                let (from, to) = (fixes[next - 1], fixes[next]);
                Some(from.1 + (to.1 - from.1) * ((time - from.0) / (to.0 - from.0)))
            }
        }
    }

    /// When the stretch of this many seconds starts in which the most rovers drive the furthest.
    pub fn busiest_start(&self, seconds: f64) -> f64 {
        // A recording may have days between its outings, so each stretch starts at a fix.
        let spaced = |fixes: &'_ Vec<TrackPoint>| {
            Vec::from_iter(fixes.iter().step_by(fixes.len().div_ceil(50)).map(|fix| fix.0))
        };
        let mut starts: Vec<_> = self.fixes.iter().take(20).flat_map(spaced).collect();
        starts.iter_mut().for_each(|start| *start = start.min(self.span() - seconds).max(0.0));
        let activity = |start: f64| -> f64 {
            let step = |fixes: &Vec<TrackPoint>, step: u32| {
                let fix = |step| {
                    let time = start + seconds * f64::from(step) / 10.0;
                    fixes.partition_point(|fix| fix.0 < time).min(fixes.len() - 1)
                };
                let (from, to) = (fix(step), fix(step + 1));
                // The square root keeps one wild fix from outweighing a fleet on the move.
                f64::from(from != to) + (fixes[to].1 - fixes[from].1).length().min(1e3).sqrt()
            };
            self.fixes.iter().flat_map(|fixes| (0..10).map(move |at| step(fixes, at))).sum()
        };
        let rated = starts.into_iter().map(|start| (activity(start), start));
        rated.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(0.0, |(_, start)| start.floor())
    }
}

fn read_rows(path: &Path) -> Result<BTreeMap<String, Vec<(f64, LatLon)>>, Error> {
    let mut table = Table::open(path, &["time", "rover", "lat", "lon"])?;
    let (time, rover) = (table.column("time")?, table.column("rover")?);
    let (lat, lon) = (table.column("lat")?, table.column("lon")?);
    let mut rovers = BTreeMap::<_, Vec<(f64, LatLon)>>::new();
    let (mut rows, mut unplaced, mut clock) = (0, 0, TimeReader::default());
    while let Some(row) = table.next_row()? {
        rows += 1;
        if rows > MAX_ROWS {
            return Err(row.error(time, format!("is past the limit of {MAX_ROWS} rows; thin them")));
        }
        let degrees = |column, limit: f64| match row.optional_number(column)? {
            Some(value) if value.abs() > limit => {
                Err(row.error(column, format!("is over {limit}; use decimal degrees")))
            }
            value => Ok(value),
        };
        // Some loggers write 0, 0 until they have a lock.
        let place = degrees(lat, 90.0)?.zip(degrees(lon, 180.0)?).filter(|&at| at != (0.0, 0.0));
        let Some((lat, lon)) = place else {
            unplaced += 1;
            continue;
        };
        let name = row.label(rover)?;
        if name.len() > MAX_LABEL_BYTES {
            return Err(row.error(rover, format!("is over {MAX_LABEL_BYTES} bytes; shorten it")));
        }
        let fixes = rovers.entry(name.to_lowercase()).or_default();
        let seconds = clock.read(&row, time, fixes.last().map(|fix| fix.0))?;
        fixes.push((seconds, LatLon { lat, lon }));
        if rovers.len() > MAX_ROVERS {
            return Err(row.error(rover, format!("is past the limit of {MAX_ROVERS} rovers")));
        }
    }
    if let Some((name, _)) = rovers.iter().find(|(_, fixes)| fixes.len() == 1) {
        log::warn!("{}: rover {name:?} has only one position; is it misspelt?", path.display());
    }
    if unplaced > 0 {
        log::warn!("{}: skipped {unplaced} of {rows} rows for lack of a position", path.display());
    }
    Ok(rovers)
}

/// Reads times that are all dated, or all times of day.
#[derive(Default)]
struct TimeReader {
    /// Whether the first was a time of day, and its seconds.
    first: Option<(bool, f64)>,
}

impl TimeReader {
    /// A time of day is put on the day that brings it nearest to the rover's `previous` fix.
    fn read(&mut self, row: &Row, column: Column, previous: Option<f64>) -> Result<f64, Error> {
        let (of_day, seconds) = match (row.timestamp(column), row.number(column)) {
            (Ok(stamp), _) => (matches!(stamp, Stamp::TimeOfDay(_)), stamp.seconds()),
            (Err(_), Ok(seconds)) if seconds.abs() < 1e9 => (false, seconds),
            (Err(error), _) => return Err(error),
        };
        let (all_of_day, first) = *self.first.get_or_insert((of_day, seconds));
        if of_day != all_of_day {
            return Err(row.error(column, "is unlike the first row's; give all a date, or none"));
        }
        let days = if of_day { ((previous.unwrap_or(first) - seconds) / DAY).round() } else { 0.0 };
        Ok(seconds + days * DAY)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(rows: &str) -> Result<Tracks, ScenarioError> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, format!("time,rover,lat,lon\n{}", rows.replace(' ', "\n"))).unwrap();
        Tracks::read(file.path())
    }

    #[test]
    fn order_spelling_and_midnight_make_no_difference() {
        let plain = read("0,a,1,1 0,b,1,1.001 20,a,1.001,1 20,b,1,1.002").unwrap();
        for same in [
            "1700000020,B,1,1.002 1700000020,a,1.001,1 1700000000,b,1,1.001 1700000000,a,1,1",
            "23:59:50,a,1,1 23:59:50,b,1,1.001 00:00:10,a,1.001,1 00:00:10,b,1,1.002",
            "0,a,1,1 0,a,1,1 0,b,1,1.001 5,a,, 6,b,0,0 20,a,1.001,1 20,b,1,1.002",
        ] {
            assert_eq!(read(same).unwrap(), plain, "{same}");
        }
    }

    #[test]
    fn a_rover_is_on_the_field_from_its_first_fix_to_its_last() {
        let tracks = read("0,a,1,1 100,a,1.001,1 40,b,1,1 41,b,1,1 42,b,1,1").unwrap();
        assert!((tracks.place(0, 50.0).unwrap().north - 55.66).abs() < 0.01);
        assert_eq!(tracks.place(0, 900.0), tracks.place(0, 100.0));
        assert_eq!(
            [30.0, 41.5, 50.0].map(|at| tracks.place(1, at).is_some()),
            [false, true, false]
        );
    }

    #[test]
    fn the_liveliest_stretch_is_where_the_rovers_drive() {
        let row = |second: u32| {
            let lat = 1.0 + 1e-5 * f64::from(second.clamp(3000, 3600));
            format!("{second},a,{lat},1 {second},b,{lat},1.001 ")
        };
        let start = read(&String::from_iter((0..5000).map(row))).unwrap().busiest_start(600.0);
        assert!((2900.0..=3100.0).contains(&start), "{start}");
    }

    #[test]
    fn each_mistake_is_named() {
        for (rows, expected) in [
            ("0,a,1,1 1,a,1,1", "has positions of 1"),
            ("0,a,91,1", r#"line 2, column lat: "91" is over 90"#),
            ("0,,1,1", "column rover"),
            ("10:00:00,a,1,1 2024-05-01T10:00:01Z,b,1,1", "give all a date, or none"),
        ] {
            let message = read(rows).unwrap_err().to_string();
            assert!(message.contains(expected), "{rows}: {message}");
        }
    }
}
