//! The covariance arithmetic of an error-state Kalman filter.
//!
//! A model keeps its own state and asks this module only how wrong that state may be. Each
//! operation names the few errors that it touches, so none needs a matrix product or an inverse.

use glam::DMat3;

/// A weighted sum of errors, as pairs of an index and a weight.
pub(super) type Terms<'a> = &'a [(usize, f64)];

/// The joint uncertainty of `N` errors, and the correction that measurements have asked for.
#[derive(Clone, Debug)]
pub(super) struct Kalman<const N: usize> {
    covariance: [[f64; N]; N],
    correction: [f64; N],
}

impl<const N: usize> Kalman<N> {
    /// Independent errors with these standard deviations.
    pub fn new(sigmas: [f64; N]) -> Self {
        let mut kalman = Self { covariance: [[0.0; N]; N], correction: [0.0; N] };
        for (index, sigma) in sigmas.into_iter().enumerate() {
            kalman.reset(index, sigma);
        }
        kalman
    }

    /// Forgets all that is known of one error.
    pub fn reset(&mut self, index: usize, sigma: f64) {
        self.covariance[index] = [0.0; N];
        for row in &mut self.covariance {
            row[index] = 0.0;
        }
        self.covariance[index][index] = sigma * sigma;
    }

    pub fn variance(&self, index: usize) -> f64 {
        self.covariance[index][index]
    }

    /// The mean variance of an eastward error at `first` and the northward one after it.
    pub fn level_variance(&self, first: usize) -> f64 {
        (self.variance(first) + self.variance(first + 1)) / 2.0
    }

    /// Error `to` grows by `gain` times error `from`.
    pub fn couple(&mut self, to: usize, from: usize, gain: f64) {
        let source = self.covariance[from];
        for (cell, source) in self.covariance[to].iter_mut().zip(source) {
            *cell += gain * source;
        }
        for row in &mut self.covariance {
            row[to] += gain * row[from];
        }
    }

    /// One random disturbance of this `variance` enters each error of `terms` by its weight.
    pub fn disturb(&mut self, terms: Terms, variance: f64) {
        for &(row, row_weight) in terms {
            for &(column, column_weight) in terms {
                self.covariance[row][column] += row_weight * column_weight * variance;
            }
        }
    }

    /// Error `index` wanders by a random step of this `variance`.
    pub fn add_noise(&mut self, index: usize, variance: f64) {
        self.covariance[index][index] += variance;
    }

    /// The three errors from `first` on wander by a random step of this `covariance`.
    pub fn add_correlated_noise(&mut self, first: usize, covariance: DMat3) {
        for (row, steps) in covariance.to_cols_array_2d().into_iter().enumerate() {
            for (column, step) in steps.into_iter().enumerate() {
                self.covariance[first + row][first + column] += step;
            }
        }
    }

    /// Takes in a measurement of `terms` that exceeds the model's prediction by `residual`, with
    /// noise of this `variance`. Returns how far off it was.
    ///
    /// One beyond [`OUTLIER`] is taken to be noisier than it claims, which bounds its pull.
    pub fn observe(&mut self, terms: Terms, residual: f64, variance: f64) -> Innovation {
        let mut shared = [0.0; N];
        for &(index, weight) in terms {
            for (sum, cell) in shared.iter_mut().zip(&self.covariance[index]) {
                *sum += weight * cell;
            }
        }
        let project = |errors: &[f64; N]| terms.iter().map(|&(i, w)| w * errors[i]).sum::<f64>();
        let residual = residual - project(&self.correction);
        let expected = project(&shared).max(0.0) + variance;
        let squared = residual * residual / expected;
        let weight = 1.0 / (expected * (squared.sqrt() / OUTLIER).max(1.0));
        for row in 0..N {
            self.correction[row] += shared[row] * residual * weight;
            for (cell, other) in self.covariance[row].iter_mut().zip(&shared) {
                *cell -= shared[row] * other * weight;
            }
        }
        Innovation { squared, expected }
    }

    /// Takes in a measurement of one error that is beyond doubt: where it is an outlier, what was
    /// known of that error is dropped instead.
    pub fn observe_or_reset(&mut self, index: usize, residual: f64, variance: f64) {
        if residual * residual > OUTLIER * OUTLIER * (self.variance(index) + variance) {
            self.reset(index, residual);
        }
        self.observe(&[(index, 1.0)], residual, variance);
    }

    /// What the model must add to its state for the measurements since the last call.
    pub fn take_correction(&mut self) -> [f64; N] {
        std::mem::replace(&mut self.correction, [0.0; N])
    }
}

/// In standard deviations.
const OUTLIER: f64 = 4.0;

/// How far a measurement lay from its prediction.
#[derive(Clone, Copy, Debug)]
pub(super) struct Innovation {
    /// The squared miss over `expected`: 1 on average if the filter is honest.
    pub squared: f64,
    /// The variance that the miss should have.
    pub expected: f64,
}
