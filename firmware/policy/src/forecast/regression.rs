//! What one link's samples imply for any situation: Gaussian-process regression.
//!
//! A rate is taken to be the fleet's curve times the link's own gain, plus one random term for each
//! kind of [`Situation::kernels`], plus noise. The terms' variances are estimated from the link's
//! own samples, so a link ruled by distance, one ruled by walls and one ruled by others' traffic
//! each get the forecast that suits them.

use serde::{Deserialize, Serialize};

use super::MIN_RATE;
use super::curve::Curve;
use super::matrix::{Cholesky, Triangle, dot};
use super::sample::Sample;
use super::situation::Situation;

/// For distance, place, spell, level and noise, as shares of the link's mean squared rate.
pub(super) type Variances = [f64; 5];

/// Where the noise is among the [`Variances`].
const NOISE: usize = 4;

/// Where every link starts.
pub(super) const USUAL_VARIANCES: Variances = [0.035, 0.03, 0.01, 0.005, 0.005];

/// How many samples' worth of evidence it takes to move a variance from its usual share.
const PRIOR_SAMPLES: f64 = 6.0;

/// So large that a link's level is set by its own samples, whatever the others carry.
const GAIN_VARIANCE: f64 = 1.0;

/// The newest samples are never merged: they carry the present spell.
const FRESH_SAMPLES: usize = 6;

/// What is expected in one situation.
#[derive(Clone, Copy, Debug)]
pub(super) struct Estimate {
    /// In bytes a second.
    pub(super) rate: f64,
    /// The chance that nothing moves.
    pub(super) stalled: f64,
}

/// A situation, with what scales its terms.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Point {
    situation: Situation,
    /// The fleet's curve here, over its mean where the link was used.
    shape: f64,
    /// 1 for a single measurement. Noise and passing spells average out of a merged sample.
    inverse_weight: f64,
}

impl Point {
    #[inline]
    fn terms(&self, other: &Self) -> [f64; 4] {
        let [distance, place, spell, level] = self.situation.kernels(&other.situation);
        let spell = spell * self.inverse_weight * other.inverse_weight;
        [distance, place, spell, level * self.shape * other.shape]
    }

    #[inline]
    fn covariance(&self, other: &Self, variances: &Variances) -> f64 {
        let terms = self.terms(other);
        let gain = GAIN_VARIANCE * self.shape * other.shape;
        terms.iter().zip(variances).fold(gain, |sum, (term, variance)| sum + term * variance)
    }
}

/// A model fitted to one link's samples.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Regression {
    pub(super) variances: Variances,
    /// The link's root-mean-square rate: the unit of everything fitted.
    pub(super) scale: f64,
    /// The two samples to merge when room is needed, the older first.
    pub(super) most_alike: (usize, usize),
    curve: Curve,
    curve_mean: f64,
    gain: f64,
    points: Vec<Point>,
    /// Each point's weight in the posterior mean of the rate, and of the chance of a stall.
    rate_weights: Vec<f64>,
    stall_weights: Vec<f64>,
}

impl Regression {
    /// Fits one or more `samples`. With `retune`, the variances first take a step towards those
    /// that explain the samples best.
    pub(super) fn fit(
        samples: &[Sample],
        curve: Curve,
        variances: Variances,
        retune: bool,
    ) -> Self {
        let total: f64 = samples.iter().map(|sample| sample.weight).sum();
        let mean = |value: &dyn Fn(&Sample) -> f64| {
            samples.iter().map(|sample| sample.weight * value(sample)).sum::<f64>() / total
        };
        let curve_mean = mean(&|sample| curve.at(&sample.situation));
        let scale = mean(&|sample| sample.rate * sample.rate).sqrt().max(MIN_RATE);
        let gain = mean(&|sample| sample.rate) / scale;
        let point = |sample: &Sample| Point {
            situation: sample.situation,
            shape: curve.at(&sample.situation) / curve_mean,
            inverse_weight: 1.0 / sample.weight,
        };
        let points: Vec<Point> = samples.iter().map(point).collect();
        let residual =
            |(sample, point): (&Sample, &Point)| sample.rate / scale - gain * point.shape;
        let residuals: Vec<f64> = samples.iter().zip(&points).map(residual).collect();

        let variances = if retune { retuned(&points, &residuals, &variances) } else { variances };
        let covariances = covariances(&points, &variances);
        let most_alike = most_alike(&points, &covariances);
        let factor = factor_with_noise(covariances, &points, &variances);
        let rate_weights = factor.solve(residuals);
        let stall_weights = factor.solve(samples.iter().map(|sample| sample.stalled).collect());
        Self {
            variances,
            scale,
            most_alike,
            curve,
            curve_mean,
            gain,
            points,
            rate_weights,
            stall_weights,
        }
    }

    pub(super) fn estimate(&self, situation: &Situation) -> Estimate {
        let shape = self.curve.at(situation) / self.curve_mean;
        let query = Point { situation: *situation, shape, inverse_weight: 1.0 };
        let covariances: Vec<f64> =
            self.points.iter().map(|point| query.covariance(point, &self.variances)).collect();
        let rate = self.gain * shape + dot(&covariances, &self.rate_weights);
        Estimate {
            rate: (rate * self.scale).max(0.0),
            stalled: dot(&covariances, &self.stall_weights).clamp(0.0, 1.0),
        }
    }
}

fn covariances(points: &[Point], variances: &Variances) -> Triangle {
    Triangle::from_fn(points.len(), |a, b| points[a].covariance(&points[b], variances))
}

fn factor_with_noise(
    mut covariances: Triangle,
    points: &[Point],
    variances: &Variances,
) -> Cholesky {
    covariances.add_to_diagonal(points.iter().map(|point| variances[NOISE] * point.inverse_weight));
    covariances.factor()
}

/// The two points that lose least by being merged, by Ward's criterion with the variance of their
/// rates' difference as the distance.
fn most_alike(points: &[Point], covariances: &Triangle) -> (usize, usize) {
    let own: Vec<f64> = (0..points.len()).map(|at| covariances.row(at)[at]).collect();
    let (mut least, mut pair) = (f64::INFINITY, (0, 1));
    for newer in 1..points.len().saturating_sub(FRESH_SAMPLES) {
        for (older, shared) in covariances.row(newer)[..newer].iter().enumerate() {
            let apart = own[newer] + own[older] - 2.0 * shared;
            let lightness = points[newer].inverse_weight + points[older].inverse_weight;
            if apart < least * lightness {
                (least, pair) = (apart / lightness, (older, newer));
            }
        }
    }
    pair
}

/// One fixed-point step up the marginal likelihood: each variance becomes the square of what its
/// term explains, over the degrees of freedom that it uses, drawn towards the usual proportions.
fn retuned(points: &[Point], residuals: &[f64], variances: &Variances) -> Variances {
    let factor = factor_with_noise(covariances(points, variances), points, variances);
    let (weights, inverse) = (factor.solve(residuals.to_vec()), factor.inverse());
    let (mut explained, mut freedom) = ([0.0; 5], [0.0; 5]);
    for (a, point) in points.iter().enumerate() {
        for (b, inverse) in inverse.row(a).iter().enumerate() {
            let (cells, noise) = if a == b { (1.0, point.inverse_weight) } else { (2.0, 0.0) };
            for (kind, term) in point.terms(&points[b]).into_iter().chain([noise]).enumerate() {
                let covariance = cells * term * variances[kind];
                explained[kind] += covariance * variances[kind] * weights[a] * weights[b];
                freedom[kind] += covariance * inverse;
            }
        }
    }
    let calmness: f64 = USUAL_VARIANCES.iter().zip(variances).map(|(usual, now)| usual / now).sum();
    let level = (variances.len() as f64 / calmness).clamp(1e-2, 1e2);
    std::array::from_fn(|kind| {
        let usual = PRIOR_SAMPLES * USUAL_VARIANCES[kind] * level;
        (explained[kind].max(0.0) + usual) / (freedom[kind].max(0.0) + PRIOR_SAMPLES)
    })
}
