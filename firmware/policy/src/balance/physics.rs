//! The prior: what a move must cost if it is just bytes through a pipe.
//!
//! It runs at its cap or at the link's ceiling, whichever is lower, after an overhead. Requests
//! wait behind its bytes, the more so the fuller the link is. The regressions learn only what this
//! leaves unexplained, so they need few moves and can't go far wrong on a size or cap that is new.

use std::iter::successors;

use serde::{Deserialize, Serialize};

use super::sample::LEAST_LATENCY;
use super::{Conditions, MoveSample};

/// While no move has met the ceiling, it is assumed to be this far above the fastest, so that the
/// caps climb until one does.
const OPTIMISM: f64 = 1.7;
/// The ceilings that are tried fall by this factor, so many times.
const CEILING_STEPS: (f64, usize) = (0.93, 28);
/// A more complex model has to lower the mean relative error by this much.
const WORTHWHILE: f64 = 0.002;
/// A move that falls behind counts this many times one that is early. So the caps stop climbing
/// where a quarter of the moves miss them, not half: past that, a move's time is mostly chance.
const CAUTION: f64 = 3.0;
/// The error in impact counts this much beside that in time, since more of it is chance.
const IMPACT_COUNTS: f64 = 0.1;
/// Each move's weight, as a share of the next newer one's.
const FADING: f64 = 0.95;
/// The overhead is the median of this many moves', since it comes and goes with the robot's work.
const OVERHEAD_WINDOW: usize = 7;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Physics {
    /// Seconds for calling, syncing and recording.
    overhead: f64,
    /// Whether the ceiling is `scale` times the link's forecast, or `scale` bytes a second.
    follows_forecast: bool,
    scale: f64,
    /// How much of the source's load comes off the ceiling.
    crowding: f64,
    /// The seconds that a move which fills an idle link adds to a request, once any has shown it.
    delay: Option<f64>,
}

impl Default for Physics {
    fn default() -> Self {
        Self { overhead: 0.05, follows_forecast: true, scale: 1.0, crowding: 0.0, delay: None }
    }
}

impl Physics {
    /// The constants that suit `samples` best, the newest of which is first.
    pub fn fit(samples: &[MoveSample]) -> Self {
        let [following, flat] = [true, false].map(|follows_forecast| {
            Self { follows_forecast, ..Self::default() }
                .with_ceiling_of(samples)
                .with_delay_of(samples)
        });
        // Moves that all kept up with their caps show only by their impact whether forecasts hold.
        let error =
            |it: Self| it.error_in_sending(samples) + IMPACT_COUNTS * it.error_in_impact(samples);
        if error(flat) + WORTHWHILE < error(following) { flat } else { following }.after(samples)
    }

    /// With the overhead that was to be expected after `samples`.
    pub fn after(self, samples: &[MoveSample]) -> Self {
        let overhead = |sample: &MoveSample| sample.seconds() - sample.seconds_sending();
        let mut overheads = Vec::from_iter(samples.iter().take(OVERHEAD_WINDOW).map(overhead));
        overheads.sort_by(f64::total_cmp);
        let median = overheads.get(overheads.len().saturating_sub(1) / 2);
        Self { overhead: median.map_or(self.overhead, |median| median.max(1e-3)), ..self }
    }

    /// In seconds.
    pub fn time(&self, it: &Conditions) -> f64 {
        self.overhead + self.sending(it)
    }

    /// In seconds. It is no multiple of the usual latency: a rover that answered at once queues as
    /// long behind a move as any other.
    pub fn impact(&self, it: &Conditions) -> f64 {
        self.delay.unwrap_or(it.latency()) * self.contention(it)
    }

    /// The fastest that the move could go.
    pub fn ceiling(&self, it: &Conditions) -> f64 {
        let whole = self.whole_link(it);
        (whole - self.crowding * it.load()).max(whole / 4.0)
    }

    fn whole_link(&self, it: &Conditions) -> f64 {
        if self.follows_forecast { self.scale * it.link() } else { self.scale }
    }

    fn sending(&self, it: &Conditions) -> f64 {
        it.bytes as f64 / it.cap().min(self.ceiling(it))
    }

    /// The move's share of the link, times the square of how full that is with the requests.
    fn contention(&self, it: &Conditions) -> f64 {
        let [moving, serving] =
            [it.cap(), it.load()].map(|rate| (rate / self.whole_link(it)).min(1.0));
        moving * (moving + serving) * (moving + serving)
    }

    fn with_ceiling_of(self, samples: &[MoveSample]) -> Self {
        let mut best = (f64::INFINITY, self);
        for crowding in [0.0, 0.5, 1.0] {
            let reached = |sample: &MoveSample| {
                let it = &sample.conditions;
                (it.bytes as f64 / sample.seconds_sending() + crowding * it.load())
                    / self.whole_link(it)
            };
            let top = OPTIMISM * samples.iter().map(reached).fold(1e-9, f64::max);
            let ceilings = successors(Some(top), |scale| Some(scale * CEILING_STEPS.0));
            for scale in ceilings.take(CEILING_STEPS.1) {
                let physics = Self { scale, crowding, ..self };
                let error = physics.error_in_sending(samples);
                if error + WORTHWHILE < best.0 {
                    best = (error, physics);
                }
            }
        }
        best.1
    }

    /// A weighted median, for the least absolute error. A longer move has met more reads.
    fn with_delay_of(self, samples: &[MoveSample]) -> Self {
        let shown = |(weight, sample): (f64, &MoveSample)| {
            let contention = self.contention(&sample.conditions);
            Some((sample.impact()? / contention, weight * sample.seconds() * contention))
        };
        let mut delays = Vec::from_iter(faded(samples).filter_map(shown));
        delays.sort_by(|one, other| one.0.total_cmp(&other.0));
        let mut half = delays.iter().map(|(_, weight)| weight).sum::<f64>() / 2.0;
        let median = delays.into_iter().find(|(_, weight)| {
            half -= weight;
            half <= 0.0
        });
        Self { delay: median.map(|(delay, _)| delay.max(LEAST_LATENCY)), ..self }
    }

    /// As a share of the moves' times. Absolute errors are robust to a move that stalled.
    fn error_in_sending(&self, samples: &[MoveSample]) -> f64 {
        share_of_error(samples, |it| {
            let spare = (self.sending(&it.conditions) - it.seconds_sending()) / it.seconds();
            Some((if spare < 0.0 { CAUTION * spare } else { spare }, 1.0))
        })
    }

    fn error_in_impact(&self, samples: &[MoveSample]) -> f64 {
        share_of_error(samples, |it| {
            it.impact().map(|truth| (self.impact(&it.conditions) - truth, truth))
        })
    }
}

/// Each sample with its weight, which falls exponentially with its age.
fn faded(samples: &[MoveSample]) -> impl Iterator<Item = (f64, &MoveSample)> {
    successors(Some(1.0), |weight| Some(weight * FADING)).zip(samples)
}

/// `judge` gives a sample's error, and what that is a share of.
fn share_of_error(
    samples: &[MoveSample],
    judge: impl Fn(&MoveSample) -> Option<(f64, f64)>,
) -> f64 {
    let judged = faded(samples).filter_map(|(weight, sample)| Some((weight, judge(sample)?)));
    let (errors, wholes) = judged.fold((0.0, 1e-9), |sums, (weight, (error, whole))| {
        (sums.0 + weight * error.abs(), sums.1 + weight * whole.abs())
    });
    errors / wholes
}
