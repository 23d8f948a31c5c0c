//! Plays fixes and IMU samples through the agent's filter, and prints its estimate at an interval.

use std::path::Path;
use std::time::Duration;

use caravan_policy::motion::Filter;
use caravan_policy::readings::ImuSample;
use caravan_policy::units::Time;
use jiff::{SignedDuration, Timestamp};

use super::Error;
use super::fixes::Fixes;
use super::imu::Samples;
use super::row::{TrackRow, format_time};
use super::timeline::OrderedFixes;
use crate::rows::RowWriter;

/// A day at 100 rows a second fits.
pub(super) const MAX_ROWS: u32 = 10_000_000;
/// An IMU that starts longer after the last fix is from another drive, or on another clock.
const LATEST_START: SignedDuration = SignedDuration::from_mins(10);

pub(super) fn write(
    fixes: Fixes,
    imu: Option<&Path>,
    every: Duration,
    output: &mut RowWriter,
) -> Result<(), Error> {
    let file = fixes.file.clone();
    let samples = imu.map(Samples::open).transpose()?;
    let near = samples.as_ref().and_then(Samples::date).unwrap_or(Timestamp::UNIX_EPOCH);
    let Some(timeline) = OrderedFixes::read(fixes, near)? else { return Ok(()) };
    let mut playback = Playback {
        timeline: &timeline,
        filter: Filter::default(),
        fixes_played: 0,
        every,
        rows: 0,
        output,
    };
    playback.check_length(timeline.last(), &file)?;
    let mut end = timeline.last();
    if let Some(mut samples) = samples {
        let mut next = Some(first_useful(&mut samples, &timeline)?);
        while let Some((at, sample)) = next {
            playback.check_length(at, &samples.file)?;
            playback.play_sample(at, &sample)?;
            end = end.max(at);
            next = samples.next()?;
        }
        samples.finish();
    }
    playback.print_rows(|row| row <= end)
}

/// Skips the samples from before the first fix, and checks that the rest belong to this drive.
fn first_useful(
    samples: &mut Samples,
    timeline: &OrderedFixes,
) -> Result<(Timestamp, ImuSample), Error> {
    samples.start(timeline.first())?;
    let mut last_skipped = Timestamp::MIN;
    let complaint = loop {
        match samples.next()? {
            Some((at, _)) if at < timeline.first() => last_skipped = at,
            Some((at, _)) if at.duration_since(timeline.last()) > LATEST_START => {
                break format!("start at {at:.3}");
            }
            Some((at, sample)) => {
                if at > timeline.last() {
                    log::warn!(
                        "{}: the IMU is of no use, as it starts after the last fix",
                        samples.file
                    );
                }
                return Ok((at, sample));
            }
            None => break format!("end at {last_skipped:.3}"),
        }
    };
    Err(Error::NoOverlap {
        file: samples.file.clone(),
        samples: complaint,
        first: format_time(timeline.stamp(timeline.first())),
        last: format_time(timeline.stamp(timeline.last())),
    })
}

struct Playback<'a, 'out> {
    timeline: &'a OrderedFixes,
    filter: Filter,
    fixes_played: usize,
    every: Duration,
    rows: u32,
    output: &'a mut RowWriter<'out>,
}

impl Playback<'_, '_> {
    /// The filter's clock starts at the first fix.
    fn since_start(&self, at: Timestamp) -> Duration {
        at.duration_since(self.timeline.first()).unsigned_abs()
    }

    /// Refuses to go on to `end`, a time from `file`, if that takes too many rows.
    fn check_length(&self, end: Timestamp, file: &str) -> Result<(), Error> {
        if self.since_start(end) < self.every.saturating_mul(MAX_ROWS) {
            return Ok(());
        }
        let [first, last] =
            [self.timeline.first(), end].map(|at| format_time(self.timeline.stamp(at)));
        Err(Error::TooManyRows { file: file.to_owned(), first, last })
    }

    fn play_sample(&mut self, at: Timestamp, sample: &ImuSample) -> Result<(), Error> {
        self.print_rows(|row| row < at)?;
        self.play_fixes(|fix| fix < at);
        self.filter.on_imu(Time::ZERO + self.since_start(at), sample);
        Ok(())
    }

    fn play_fixes(&mut self, is_due: impl Fn(Timestamp) -> bool) {
        while let Some((at, fix)) = self.timeline.fixes.get(self.fixes_played)
            && is_due(*at)
        {
            self.filter.on_fix(Time::ZERO + self.since_start(*at), fix);
            self.fixes_played += 1;
        }
    }

    fn print_rows(&mut self, is_due: impl Fn(Timestamp) -> bool) -> Result<(), Error> {
        while let Ok(at) = self.timeline.first().checked_add(self.every * self.rows)
            && is_due(at)
        {
            self.play_fixes(|fix| fix <= at);
            if let Some(motion) = self.filter.estimate(Time::ZERO + self.since_start(at)) {
                self.output
                    .write(&TrackRow::estimated(self.timeline.stamp(at), motion))
                    .map_err(Error::Write)?;
            }
            self.rows += 1;
        }
        Ok(())
    }
}
