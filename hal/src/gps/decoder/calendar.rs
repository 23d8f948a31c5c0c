//! Gives each time of day its date, from the receiver's own words alone: a rover has no clock.

use jiff::SignedDuration;
use jiff::civil::{Date, DateTime, Time};

/// GPS counts weeks in ten bits, so old firmware reports a date this much too early.
const ROLLOVER: SignedDuration = SignedDuration::from_hours(1024 * 7 * 24);
/// Earlier dates are taken to have rolled over. This mends such receivers until August 2034 and
/// leaves recordings made since 2015 as they are.
const EARLIEST: Date = Date::constant(2015, 1, 1);

#[derive(Debug, Default)]
pub(super) struct Calendar {
    latest: Option<DateTime>,
}

impl Calendar {
    /// The date of `time`: the `stated` one, or else the one that follows from earlier calls.
    pub(super) fn date(&mut self, time: Time, stated: Option<Date>) -> Option<Date> {
        let carried = self.latest.and_then(|latest| nearest_date(latest, time));
        let stated = stated.map(mend_rollover);
        // Some receivers turn the date a moment after the time.
        let lagging = time < Time::constant(0, 0, 2, 0)
            && stated.and_then(|stated| stated.tomorrow().ok()) == carried;
        let date = if lagging { carried.or(stated) } else { stated.or(carried) }?;
        self.latest = Some(date.to_datetime(time));
        Some(date)
    }
}

fn mend_rollover(mut date: Date) -> Date {
    while date < EARLIEST {
        date += ROLLOVER;
    }
    date
}

/// The date that puts `time` within half a day of `known`.
fn nearest_date(known: DateTime, time: Time) -> Option<Date> {
    match time.duration_since(known.time()).as_hours() {
        ..=-12 => known.date().tomorrow().ok(),
        12.. => known.date().yesterday().ok(),
        _ => Some(known.date()),
    }
}
