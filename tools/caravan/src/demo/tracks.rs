//! The demo's rovers, and the GPS logs that move them.

use std::fmt::Write;

use caravan_policy::geo::{EastNorth, LatLon};

pub const START: LatLon = LatLon { lat: 38.4064, lon: -110.7919 };
const SECONDS: u32 = 3600;
const KNOTS_PER_METRE_PER_SEC: f64 = 1.943_84;

pub struct DemoRover {
    pub name: &'static str,
    pub battery: u8,
    pub capacity: &'static str,
    start: EastNorth,
    velocity: EastNorth,
}

const fn rover(
    name: &'static str,
    battery: u8,
    capacity: &'static str,
    start: [f64; 2],
    velocity: [f64; 2],
) -> DemoRover {
    let start = EastNorth { east: start[0], north: start[1] };
    DemoRover {
        name,
        battery,
        capacity,
        start,
        velocity: EastNorth { east: velocity[0], north: velocity[1] },
    }
}

/// r6 has the best battery and the most room, but is about to leave the radio's 100 m range.
pub const ROVERS: [DemoRover; 6] = [
    rover("r1", 80, "24GiB", [0.0, 0.0], [1.5, 0.0]),
    rover("r2", 90, "28GiB", [15.0, 10.0], [1.5, 0.0]),
    rover("r3", 75, "24GiB", [-20.0, 15.0], [1.5, 0.0]),
    rover("r4", 60, "20GiB", [30.0, -20.0], [1.5, 0.0]),
    rover("r5", 85, "24GiB", [-35.0, -25.0], [1.5, 0.0]),
    rover("r6", 100, "30GiB", [-70.0, 55.0], [-4.0, 3.0]),
];

impl DemoRover {
    /// What its receiver would say: one RMC sentence a second.
    pub fn nmea(&self) -> String {
        let (knots, course) =
            (self.velocity.length() * KNOTS_PER_METRE_PER_SEC, self.velocity.course());
        (0..SECONDS).fold(String::new(), |mut log, second| {
            let place = START.moved_by(self.start + self.velocity * second.into());
            let (lat, lon) = (minutes(place.lat), minutes(-place.lon));
            let time = format!("12{:02}{:02}", second / 60, second % 60);
            let body = format!(
                "GPRMC,{time},A,{lat:010.5},N,{lon:011.5},W,{knots:.2},{course:.1},010626,,,A"
            );
            writeln!(log, "${body}*{:02X}\r", body.bytes().fold(0, |sum, byte| sum ^ byte)).ok();
            log
        })
    }
}

/// NMEA writes degrees and minutes as one number.
fn minutes(degrees: f64) -> f64 {
    degrees.trunc() * 100.0 + degrees.fract() * 60.0
}
