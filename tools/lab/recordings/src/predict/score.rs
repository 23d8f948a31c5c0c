//! Holds each forecast until the trace shows what really happened.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use caravan_policy::forecast::{BREAK_AFTER, Forecast, LinkId, Model};
use caravan_policy::units::{BytesPerSec, Time};

use super::report::{ErrorSums, ScoreReport};
use super::trace::TraceRow;

/// A measurement covers the time since the link's last one, unless that is longer than this.
const MAX_GAP: Duration = Duration::from_millis(1500);

/// What each model said at one moment.
#[derive(Clone)]
struct OpenForecast {
    time: Time,
    /// The link's total at that moment.
    carried: f64,
    forecasts: Vec<Forecast>,
}

/// An unbroken run of measurements on one link. Its forecasts are checked in the order made.
struct Stretch {
    time: Time,
    /// In bytes, since the run began.
    carried: f64,
    last_moved: Time,
    rates: VecDeque<OpenForecast>,
    shards: VecDeque<OpenForecast>,
}

impl Stretch {
    fn new(time: Time) -> Self {
        Self { time, carried: 0.0, last_moved: time, rates: [].into(), shards: [].into() }
    }
}

pub(super) struct Scorer {
    horizon: Duration,
    shard_bytes: u64,
    models: Vec<ErrorSums>,
    runs: BTreeMap<LinkId, Stretch>,
}

impl Scorer {
    pub(super) fn new(models: &[Model], horizon: Duration, shard_bytes: u64) -> Self {
        let models = models.iter().copied().map(ErrorSums::new).collect();
        Self { horizon, shard_bytes, models, runs: BTreeMap::new() }
    }

    /// Checks the open forecasts that a measured row decides, and makes new ones with `forecast`.
    pub(super) fn add(&mut self, moment: &TraceRow, forecast: impl Fn(Model) -> Forecast) {
        let (now, Some(rate)) = (moment.time, moment.rate) else { return };
        let run = self.runs.entry(moment.link).or_insert_with(|| Stretch::new(now));
        if now - run.time > MAX_GAP {
            *run = Stretch::new(now);
        }
        run.carried += rate.0 * (now - run.time).as_secs_f64();
        run.time = now;
        if rate.0 > 0.0 {
            run.last_moved = now;
        }

        while let Some(pending) = run.rates.front().filter(|it| now - it.time >= self.horizon) {
            let overshoot = rate.0 * (now - pending.time - self.horizon).as_secs_f64();
            let mean = (run.carried - pending.carried - overshoot) / self.horizon.as_secs_f64();
            for (sums, said) in self.models.iter_mut().zip(&pending.forecasts) {
                sums.add_rate(said.bandwidth, BytesPerSec(mean));
            }
            run.rates.pop_front();
        }
        while let Some(pending) = run.shards.front() {
            let arrived = run.carried - pending.carried >= self.shard_bytes as f64;
            let stalled_for = now - run.last_moved.max(pending.time);
            if !arrived && stalled_for < Duration::from_secs(BREAK_AFTER.into()) {
                break;
            }
            for (sums, said) in self.models.iter_mut().zip(&pending.forecasts) {
                sums.add_shard(said.chance, arrived);
            }
            run.shards.pop_front();
        }

        let forecasts = self.models.iter().map(|sums| forecast(sums.model)).collect();
        let pending = OpenForecast { time: now, carried: run.carried, forecasts };
        run.rates.push_back(pending.clone());
        run.shards.push_back(pending);
    }

    /// `None` if no forecast of bandwidth could be checked.
    pub(super) fn report(&self) -> Option<ScoreReport> {
        ScoreReport::new(&self.models, self.horizon, self.shard_bytes)
    }
}
