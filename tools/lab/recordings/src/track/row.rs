//! A row of a track, as CSV and as JSON.

use std::fmt;

use caravan_input::timestamp::Stamp;
use caravan_policy::geo::LatLon;
use caravan_policy::motion::Motion;
use serde::Serialize;

use super::fixes::TimedFix;

#[derive(Debug, Serialize)]
pub(super) struct TrackRow {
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

impl TrackRow {
    pub fn reported(TimedFix { stamp, fix }: &TimedFix) -> Self {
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
            time: stamp.map(format_time),
            lat: round(place.lat, 8),
            lon: round(place.lon, 8),
            speed: speed.map(|speed| round(speed, 3)),
            course: course.map(|course| round(course, 2) % 360.0),
            uncertainty: None,
        }
    }
}

/// RFC 3339 to the millisecond, or just the time of day.
pub(super) fn format_time(stamp: Stamp) -> String {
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

impl fmt::Display for TrackRow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = self.time.as_deref().unwrap_or_default();
        let cell = |value: Option<f64>| value.map(|value| value.to_string()).unwrap_or_default();
        write!(f, "{time},{},{},{},{}", self.lat, self.lon, cell(self.speed), cell(self.course))
    }
}
