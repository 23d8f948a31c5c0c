//! Holds each forecast until the trace shows what really happened.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use caravan_policy::forecast::{BREAK_AFTER, Forecast, LinkId, Model};
use caravan_policy::units::{BytesPerSec, Time};

use super::report::{Report, Tally};
use super::trace::Moment;

/// A measurement covers the time since the link's last one, unless that is longer than this.
const MAX_GAP: Duration = Duration::from_millis(1500);

/// What each model said at one moment.
#[derive(Clone)]
struct Claim {
    time: Time,
    /// The link's total at that moment.
    carried: f64,
    forecasts: Vec<Forecast>,
}

/// An unbroken run of measurements on one link. Its claims are settled in the order made.
struct Run {
    time: Time,
    /// In bytes, since the run began.
    carried: f64,
    last_moved: Time,
    rates: VecDeque<Claim>,
    shards: VecDeque<Claim>,
}

impl Run {
    fn new(time: Time) -> Self {
        Self { time, carried: 0.0, last_moved: time, rates: [].into(), shards: [].into() }
    }
}

pub(super) struct Scorer {
    horizon: Duration,
    shard_bytes: u64,
    tallies: Vec<Tally>,
    runs: BTreeMap<LinkId, Run>,
}

impl Scorer {
    pub(super) fn new(models: &[Model], horizon: Duration, shard_bytes: u64) -> Self {
        let tallies = models.iter().copied().map(Tally::new).collect();
        Self { horizon, shard_bytes, tallies, runs: BTreeMap::new() }
    }

    /// Settles the claims that a measured row decides, and makes new ones with `forecast`.
    pub(super) fn add(&mut self, moment: &Moment, forecast: impl Fn(Model) -> Forecast) {
        let (now, Some(rate)) = (moment.time, moment.rate) else { return };
        let run = self.runs.entry(moment.link).or_insert_with(|| Run::new(now));
        if now - run.time > MAX_GAP {
            *run = Run::new(now);
        }
        run.carried += rate.0 * (now - run.time).as_secs_f64();
        run.time = now;
        if rate.0 > 0.0 {
            run.last_moved = now;
        }

        while let Some(claim) = run.rates.front().filter(|it| now - it.time >= self.horizon) {
            let overshoot = rate.0 * (now - claim.time - self.horizon).as_secs_f64();
            let mean = (run.carried - claim.carried - overshoot) / self.horizon.as_secs_f64();
            for (tally, said) in self.tallies.iter_mut().zip(&claim.forecasts) {
                tally.add_rate(said.bandwidth, BytesPerSec(mean));
            }
            run.rates.pop_front();
        }
        while let Some(claim) = run.shards.front() {
            let arrived = run.carried - claim.carried >= self.shard_bytes as f64;
            let stalled_for = now - run.last_moved.max(claim.time);
            if !arrived && stalled_for < Duration::from_secs(BREAK_AFTER.into()) {
                break;
            }
            for (tally, said) in self.tallies.iter_mut().zip(&claim.forecasts) {
                tally.add_shard(said.chance, arrived);
            }
            run.shards.pop_front();
        }

        let forecasts = self.tallies.iter().map(|tally| forecast(tally.model)).collect();
        let claim = Claim { time: now, carried: run.carried, forecasts };
        run.rates.push_back(claim.clone());
        run.shards.push_back(claim);
    }

    /// `None` if no forecast of bandwidth could be checked.
    pub(super) fn report(&self) -> Option<Report> {
        Report::new(&self.tallies, self.horizon, self.shard_bytes)
    }
}
