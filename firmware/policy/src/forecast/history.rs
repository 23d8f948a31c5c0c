//! One link's transfers: a bounded set of samples, a moving average, and how far to trust each.

use serde::{Deserialize, Serialize};

use super::curve::Curve;
use super::regression::{Estimate, Regression, USUAL_VARIANCES};
use super::sample::Sample;
use super::situation::Situation;

/// The most samples kept for a link. Beyond that, the two that are most alike become one.
pub(super) const MAX_SAMPLES: usize = 40;

/// Measurements closer than this many seconds, as from a run of small files, are one sample.
const BURST: f64 = 0.4;

const RETUNE_EVERY: u32 = 8;

/// The newest measurement's share of the moving average.
const AVERAGE_WEIGHT: f64 = 0.3;

/// Over about how many measurements the regression is judged against the average.
const RECORD_DEPTH: f64 = 40.0;

/// How many measurements' worth of credit the regression has before it is judged.
const PRIOR_CREDIT: f64 = 40.0;

/// After this many idle seconds, a link's history counts as much as the fleet's.
const HISTORY_LIFE: f64 = 600.0;

/// The same after a stall. It is shorter, or a link that stalled once would never be tried again.
const STALL_LIFE: f64 = 60.0;

/// Fading means of products of two departures from the moving average: the one that the regression
/// `predicted`, and the one that was `observed`.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct TrackRecord {
    predicted_squared: f64,
    product: f64,
    observed_squared: f64,
}

impl TrackRecord {
    fn add(&mut self, predicted: f64, observed: f64) {
        self.predicted_squared += (predicted * predicted - self.predicted_squared) / RECORD_DEPTH;
        self.product += (predicted * observed - self.product) / RECORD_DEPTH;
        self.observed_squared += (observed * observed - self.observed_squared) / RECORD_DEPTH;
    }

    /// The share of the regression's predicted departures that comes true, by least squares.
    fn credit(&self) -> f64 {
        let prior = self.observed_squared * (PRIOR_CREDIT / RECORD_DEPTH) + f64::MIN_POSITIVE;
        ((self.product + prior) / (self.predicted_squared + prior)).clamp(0.0, 1.0)
    }
}

/// What the transfers on one link have shown.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct History {
    /// Oldest first.
    pub(super) samples: Vec<Sample>,
    /// The last measurement.
    pub(super) last: Sample,
    /// The moving average of the rate.
    pub(super) average: f64,
    /// The moving average of the share of stalls.
    pub(super) average_stalled: f64,
    regression: Regression,
    record: TrackRecord,
    until_retune: u32,
}

impl History {
    /// `None` without samples.
    pub(super) fn new(samples: Vec<Sample>, curve: Curve) -> Option<Self> {
        let last = *samples.last()?;
        let retune = samples.len() >= RETUNE_EVERY as usize;
        Some(Self {
            regression: Regression::fit(&samples, curve, USUAL_VARIANCES, retune),
            samples,
            last,
            average: last.rate,
            average_stalled: last.stalled,
            record: TrackRecord::default(),
            until_retune: RETUNE_EVERY,
        })
    }

    pub(super) fn add(&mut self, sample: Sample, curve: Curve) {
        let predicted = self.regression.estimate(&sample.situation).rate;
        self.record.add(predicted - self.average, sample.rate - self.average);
        self.average += AVERAGE_WEIGHT * (sample.rate - self.average);
        self.average_stalled += AVERAGE_WEIGHT * (sample.stalled - self.average_stalled);
        self.last = sample;
        self.remember(sample);
        self.until_retune = self.until_retune.checked_sub(1).unwrap_or(RETUNE_EVERY - 1);
        let variances = self.regression.variances;
        self.regression = Regression::fit(&self.samples, curve, variances, self.until_retune == 0);
    }

    fn remember(&mut self, sample: Sample) {
        if let Some(newest) = self.samples.last_mut()
            && (sample.situation.time - newest.situation.time).abs() < BURST
        {
            return newest.absorb(&sample);
        }
        if self.samples.len() == MAX_SAMPLES {
            let (older, newer) = self.regression.most_alike;
            let merged = self.samples.remove(older);
            self.samples[newer - 1].absorb(&merged);
        }
        self.samples.push(sample);
    }

    /// The regression's estimate, drawn towards the moving average where that has done better.
    pub(super) fn estimate(&self, situation: &Situation) -> Estimate {
        let Estimate { rate, stalled } = self.regression.estimate(situation);
        Estimate { rate: self.average + self.record.credit() * (rate - self.average), stalled }
    }

    /// How much this history still counts against the fleet's at `time`, from 0 to 1.
    pub(super) fn freshness(&self, time: f64) -> f64 {
        let life = if self.last.rate == 0.0 { STALL_LIFE } else { HISTORY_LIFE };
        let age = (time - self.last.situation.time).max(0.0) / life;
        1.0 / (1.0 + age * age)
    }

    /// The link's usual rate, in bytes a second.
    pub(super) fn scale(&self) -> f64 {
        self.regression.scale
    }

    /// How much the rate wavers in ways that can't be foreseen, as a share of the usual rate.
    pub(super) fn spread(&self) -> f64 {
        let [_distance, place, spell, level, _noise] = self.regression.variances;
        (place + spell + level).sqrt()
    }
}
