//! Reads a moment as programs, spreadsheets and people write it.

use std::str::FromStr;

use jiff::Timestamp;
use jiff::civil::{Date, Time};
use jiff::tz::Offset;

const MONTHS: &str =
    "january february march april may june july august september october november december";
const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";

/// A moment read from a file. Get one with [`str::parse`].
///
/// It takes RFC 3339, dates in figures or with English month names, 12-hour clocks, and Unix time
/// in seconds (or, for dates from 2001 to 2096, in milli-, micro- or nanoseconds). A time without
/// a zone is UTC, so that a file reads the same everywhere.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stamp {
    /// A date and a time.
    Dated(Timestamp),
    /// A time of day in UTC, with no date.
    TimeOfDay(Time),
}

/// Why some text is no [`Stamp`]. Each message follows the text in a sentence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// It has no known shape, or names a day or an hour that doesn't exist.
    #[error("is not a time; write it like 2025-07-08T19:34:00Z, or as Unix seconds")]
    Unreadable,
    /// It reads as more than one date.
    #[error("doesn't show which is the day, the month and the year; write dates like 2025-07-08")]
    AmbiguousDate,
    /// Names such as CST mean different zones in different countries.
    #[error("has a time zone that isn't understood; write Z or an offset such as +02:00")]
    UnknownZone,
    /// What a spreadsheet's default format leaves of a time with fractions of a second.
    #[error("has lost its hours; format the column as yyyy-mm-dd hh:mm:ss.000 and save again")]
    NoHours,
}

impl Stamp {
    /// Seconds since 1970, or since midnight where there is no date.
    pub fn seconds(self) -> f64 {
        match self {
            Self::Dated(moment) => moment.as_duration().as_secs_f64(),
            Self::TimeOfDay(time) => time.duration_since(Time::midnight()).as_secs_f64(),
        }
    }

    /// From Unix time, in whichever unit its size implies.
    pub(crate) fn from_unix(count: f64) -> Result<Self, Error> {
        let per_second = [1e3, 1e6, 1e9]
            .into_iter()
            .find(|per_second| (1e9..4e9).contains(&(count / per_second)))
            .unwrap_or(1.0);
        let micros = (count * (1e6 / per_second)).round();
        let moment = Timestamp::from_microsecond(micros as i64).ok().filter(|_| micros.is_finite());
        moment.map(Self::Dated).ok_or(Error::Unreadable)
    }
}

impl FromStr for Stamp {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let text = text.trim();
        if let Ok(count) = text.parse() {
            return Self::from_unix(count);
        }
        if let Ok(moment) = text.parse() {
            return Ok(Self::Dated(moment));
        }
        let text = text.to_lowercase().replace('−', "-");
        let colon = text.find(':').ok_or(Error::Unreadable)?;
        let date = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
        let rest = &text[date.len()..];
        let suffix = rest.trim_start_matches(|c: char| c.is_ascii_digit() || ":.,".contains(c));
        let (time, zone) = read_clock(&rest[..rest.len() - suffix.len()], suffix.trim())?;
        let offset = read_zone(zone).ok_or(Error::UnknownZone)?;
        if date.is_empty() {
            return Ok(Self::TimeOfDay(time.wrapping_sub(offset.duration_since(Offset::UTC))));
        }
        let moment = offset.to_timestamp(read_date(date)?.to_datetime(time));
        moment.map(Self::Dated).map_err(|_| Error::Unreadable)
    }
}

/// The time, and what is left of `suffix` after any AM or PM.
fn read_clock<'a>(clock: &str, suffix: &'a str) -> Result<(Time, &'a str), Error> {
    let (hour, rest) = clock.split_once(':').ok_or(Error::Unreadable)?;
    if !rest.contains(':') && rest.contains(['.', ',']) {
        return Err(Error::NoHours);
    }
    let mut hour: u8 = hour.parse().map_err(|_| Error::Unreadable)?;
    let mut zone = suffix;
    for (mark, shift) in [("am", 0), ("a.m.", 0), ("pm", 12), ("p.m.", 12)] {
        if let Some(after) = suffix.strip_prefix(mark) {
            if hour > 12 {
                return Err(Error::Unreadable);
            }
            (hour, zone) = (hour % 12 + shift, after.trim());
        }
    }
    let rest: Vec<String> = rest.split(':').map(|part| format!("{part:0>2}")).collect();
    let time = format!("{hour:02}:{}", rest.join(":")).parse().map_err(|_| Error::Unreadable)?;
    Ok((time, zone))
}

fn read_zone(zone: &str) -> Option<Offset> {
    let offset = ["z", "utc", "gmt"].iter().find_map(|name| zone.strip_prefix(name));
    let offset = offset.unwrap_or(zone).trim();
    if offset.is_empty() {
        return Some(Offset::UTC);
    }
    let (sign, digits) = offset.split_at_checked(1).filter(|(sign, _)| "+-".contains(sign))?;
    let (hours, minutes) = match digits.split_once(':') {
        Some(parts) => parts,
        None if digits.len() > 2 => digits.split_at_checked(digits.len() - 2)?,
        None => (digits, "0"),
    };
    let minutes = minutes.parse::<u8>().ok().filter(|&minutes| minutes < 60)?;
    let seconds = i32::from(hours.parse::<u8>().ok()?) * 3600 + i32::from(minutes) * 60;
    Offset::from_seconds(if sign == "-" { -seconds } else { seconds }).ok()
}

fn read_date(text: &str) -> Result<Date, Error> {
    let find = |names: &str, word: &str| {
        names.split(' ').position(|name| word.len() >= 3 && name.starts_with(word))
    };
    let mut named_month = None;
    for word in text.split(|c: char| !c.is_ascii_alphabetic()) {
        if let Some(index) = find(MONTHS, word) {
            named_month = Some(index as i16 + 1);
        } else if find(WEEKDAYS, word).is_none()
            && !["", "t", "at", "st", "nd", "rd", "th"].contains(&word)
        {
            return Err(Error::Unreadable);
        }
    }
    let figures = text.split(|c: char| !c.is_ascii_digit()).filter(|part| !part.is_empty());
    let figures: Result<Vec<i16>, _> = figures.map(str::parse).collect();
    let is_year = |number: i16| number >= 1000;
    let (year, month, day) = match (named_month, &figures.map_err(|_| Error::Unreadable)?[..]) {
        (Some(month), &[year, day] | &[day, year]) if is_year(year) => (year, month, day),
        (None, &[year, month, day]) if is_year(year) => (year, month, day),
        // Every country that writes dates with dots puts the day first.
        (None, &[day, month, year])
            if is_year(year) && (day > 12 || day == month || text.contains('.') && month <= 12) =>
        {
            (year, month, day)
        }
        (None, &[month, day, year]) if is_year(year) && day > 12 => (year, month, day),
        (None, [_, _, _]) | (Some(_), [_, _]) => return Err(Error::AmbiguousDate),
        _ => return Err(Error::Unreadable),
    };
    let small = |number| i8::try_from(number).map_err(|_| Error::Unreadable);
    Date::new(year, small(month)?, small(day)?).map_err(|_| Error::Unreadable)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_moment() {
        let expected = Stamp::Dated(Timestamp::from_millisecond(1_753_471_445_500).unwrap());
        for text in [
            "2025-07-25T19:24:05.5Z",
            "2025-07-25 19:24:05.500",
            " 2025-07-25t19:24:05,5 utc ",
            "2025-07-26T00:54:05.5+0530",
            "2025/7/25 15:24:05.5 GMT-4",
            "20250725T192405.5Z",
            "25.07.2025 19:24:05,5",
            "25/07/2025 19:24:05.5",
            "7/25/2025 7:24:05.5 PM",
            "Fri, 25 Jul 2025 21:24:05.5 +02:00",
            "July 25th, 2025 at 7:24:05.5 p.m.",
            "2025年7月25日 19:24:05.5",
            "1753471445.5",
            "1753471445500",
            "1753471445500000000",
        ] {
            assert_eq!(text.parse(), Ok(expected), "{text}");
        }
    }

    #[test]
    fn a_bare_time_counts_from_midnight() {
        for (text, seconds) in [("00:01:02.25", 62.25), ("12:05 am", 300.0), ("1:00+02", 82_800.0)]
        {
            let stamp: Stamp = text.parse().unwrap();
            assert!(matches!(stamp, Stamp::TimeOfDay(_)));
            assert_eq!(stamp.seconds(), seconds, "{text}");
        }
    }

    #[test]
    fn what_is_unclear_is_refused_with_the_reason() {
        for (text, error) in [
            ("07/08/2025 19:24:05", Error::AmbiguousDate),
            ("25-07-24 19:24:05", Error::AmbiguousDate),
            ("2025-07-25 19:24:05 CST", Error::UnknownZone),
            ("24:05.5", Error::NoHours),
            ("2025-02-30 10:00:00", Error::Unreadable),
            ("13:00 pm", Error::Unreadable),
            ("NaN", Error::Unreadable),
            ("1e300", Error::Unreadable),
            ("", Error::Unreadable),
        ] {
            assert_eq!(text.parse::<Stamp>(), Err(error), "{text}");
        }
    }
}
