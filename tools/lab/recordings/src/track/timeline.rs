//! Puts fixes in order on one clock, whether or not they have dates.

use caravan_input::timestamp::Stamp;
use caravan_policy::readings::Fix;
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};

use super::Error;
use super::fixes::Fixes;

/// Ordering fixes means holding them all, at about 100 bytes each.
pub(super) const MAX_FIXES: usize = 5_000_000;

const DAY_MICROS: i64 = 86_400_000_000;

/// The moment that `stamp` stands for. A time of day is taken on the day that puts it closest to
/// `near`, which carries a track over midnight.
pub(super) fn resolve(stamp: Stamp, near: Timestamp) -> Timestamp {
    match stamp {
        Stamp::Dated(moment) => moment,
        Stamp::TimeOfDay(time) => {
            let ahead =
                time.duration_since(Offset::UTC.to_datetime(near).time()).as_micros() as i64;
            let nearest = (ahead + DAY_MICROS / 2).rem_euclid(DAY_MICROS) - DAY_MICROS / 2;
            near.checked_add(SignedDuration::from_micros(nearest)).unwrap_or(near)
        }
    }
}

/// At least one fix, in order of time and with no two at once.
pub(super) struct OrderedFixes {
    pub fixes: Vec<(Timestamp, Fix)>,
    /// The earliest fix that had a date. Before it, the date on this clock is not the file's.
    dated_from: Option<Timestamp>,
}

impl OrderedFixes {
    /// `None` if there are no fixes. If none has a date, they are put within half a day of `near`.
    pub fn read(mut source: Fixes, near: Timestamp) -> Result<Option<Self>, Error> {
        let (mut stamps, mut fixes, mut timeless) = (Vec::new(), Vec::new(), 0_u64);
        while let Some(point) = source.next()? {
            if fixes.len() == MAX_FIXES {
                return Err(Error::TooManyFixes { file: source.file });
            }
            if let Some(stamp) = point.stamp {
                stamps.push(stamp);
                fixes.push((near, point.fix));
            } else {
                timeless += 1;
            }
        }
        let file = source.file;
        match (fixes.len(), timeless) {
            (0, 0) => return Ok(None),
            (0, _) => return Err(Error::NoTimes { file }),
            (_, 0) => {}
            _ => log::warn!("{file}: points left out for having no time: {timeless}"),
        }

        // Dates spread from the first one given, backwards and then forwards.
        let is_dated = |stamp: &Stamp| matches!(stamp, Stamp::Dated(_));
        let anchor = stamps.iter().position(is_dated).unwrap_or(0);
        let mut near = stamps[..=anchor].iter().rfold(near, |near, &stamp| resolve(stamp, near));
        for (&stamp, (at, _)) in stamps.iter().zip(&mut fixes) {
            near = resolve(stamp, near);
            *at = near;
        }
        let dated = stamps.iter().zip(&fixes).filter(|(stamp, _)| is_dated(stamp));
        let dated_from = dated.map(|(_, &(at, _))| at).min();

        if !fixes.is_sorted_by_key(|&(at, _)| at) {
            log::warn!("{file}: the fixes were out of order, and have been sorted by time");
            fixes.sort_by_key(|&(at, _)| at);
        }
        let all = fixes.len();
        fixes.dedup_by_key(|&mut (at, _)| at);
        if fixes.len() < all {
            log::warn!("{file}: fixes left out for repeating a time: {}", all - fixes.len());
        }
        Ok(Some(Self { fixes, dated_from }))
    }

    pub fn first(&self) -> Timestamp {
        self.fixes[0].0
    }

    pub fn last(&self) -> Timestamp {
        self.fixes[self.fixes.len() - 1].0
    }

    /// `at`, with a date only if the fixes had given one by then.
    pub fn stamp(&self, at: Timestamp) -> Stamp {
        if self.dated_from.is_some_and(|from| from <= at) {
            Stamp::Dated(at)
        } else {
            Stamp::TimeOfDay(Offset::UTC.to_datetime(at).time())
        }
    }
}
