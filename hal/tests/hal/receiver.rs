//! What a receiver would send.

use caravan_hal::gps::{Decoder, Epoch};

/// 47.5° N, 8.25° W.
pub const PLACE: &str = "4730.0000,N,00815.0000,W";

pub fn sentence(text: &str) -> String {
    format!("${text}*{:02X}\r\n", text.bytes().fold(0, |sum, byte| sum ^ byte))
}

/// Sentences from lines of text, with `@` for [`PLACE`].
pub fn sentences(lines: &str) -> String {
    lines.lines().map(|line| sentence(&line.trim().replace('@', PLACE))).collect()
}

/// A whole epoch at 10 knots, this many seconds after noon.
pub fn locked(seconds: f64) -> String {
    let time = format!("12{:02}{:05.2}", (seconds / 60.0) as u32, seconds % 60.0);
    sentences(&format!(
        "GPGGA,{time},@,1,08,1.2,400.0,M,47.0,M,,
         GPGSV,1,1,01,07,40,083,41
         GPRMC,{time},A,@,10.0,90.0,010626,,,A"
    ))
}

pub fn searching() -> String {
    sentences("GPGGA,,,,,,0,00,99.99,,,,,,\nGPRMC,,V,,,,,,,,,,N")
}

pub fn decode(bytes: impl AsRef<[u8]>) -> Vec<Epoch> {
    let mut decoder = Decoder::new();
    let mut epochs = decoder.push(bytes.as_ref());
    epochs.extend(decoder.finish());
    epochs
}

/// Each epoch as `DATE TIME LAT LON SPEED COURSE`, with `-` for what is unknown.
pub fn summary(bytes: impl AsRef<[u8]>) -> Vec<String> {
    let tenths = |value: Option<f64>| value.map_or("-".into(), |value| format!("{value:.1}"));
    let line = |Epoch { date, time, fix }| {
        let date = date.map_or("-".into(), |date| date.to_string());
        let (speed, course) = (tenths(fix.speed.map(|speed| speed.0)), tenths(fix.course));
        format!("{date} {time} {:.5} {:.5} {speed} {course}", fix.place.lat, fix.place.lon)
    };
    decode(bytes).into_iter().map(line).collect()
}
