//! Three kinds of least-squares regression on standardised inputs.

mod algebra;
mod stepwise;

use serde::{Deserialize, Serialize};

use self::algebra::{SweepMatrix, dot, eigenvectors};

/// Inputs further than this many standard deviations from the mean count as this far.
const FURTHEST: f64 = 3.0;
/// Principal components are kept until they hold this share of the inputs' variance.
const VARIANCE_KEPT: f64 = 0.9;
/// A fit needs this many samples for each coefficient.
const SAMPLES_PER_TERM: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum RegressionKind {
    /// Linear in the inputs that pass an F-test.
    Stepwise,
    /// Linear in the principal components.
    Components,
    /// A full quadratic in the principal components.
    Quadratic,
}

/// A fitted regression.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Regression {
    kind: RegressionKind,
    /// Each input's mean, and the reciprocal of its standard deviation.
    scales: Vec<(f64, f64)>,
    /// Each gives a component of unit variance.
    axes: Vec<Vec<f64>>,
    intercept: f64,
    coefficients: Vec<f64>,
    /// The least and greatest output seen, which predictions stay between.
    range: (f64, f64),
}

impl Regression {
    /// Fits `outputs` to the rows of `inputs`. `None` if there are too few.
    pub fn fit(kind: RegressionKind, inputs: &[Vec<f64>], outputs: &[f64]) -> Option<Self> {
        let most_terms = (outputs.len() / SAMPLES_PER_TERM).checked_sub(1).filter(|&n| n >= 2)?;
        let range = outputs.iter().fold((f64::MAX, f64::MIN), |(a, b), &y| (a.min(y), b.max(y)));
        let (axes, coefficients) = Default::default();
        let mut fit =
            Self { kind, scales: scales(inputs), axes, intercept: 0.0, coefficients, range };
        let most_axes = match kind {
            RegressionKind::Stepwise => 0,
            RegressionKind::Components => most_terms,
            RegressionKind::Quadratic => {
                (1..).take_while(|axes| axes * (axes + 3) / 2 <= most_terms).count()
            }
        };
        if most_axes > 0 {
            let standard = Vec::from_iter(inputs.iter().map(|row| fit.standardised(row)));
            fit.axes = principal_axes(&standard, most_axes);
        }

        let terms = Vec::from_iter(inputs.iter().map(|row| fit.terms(row)));
        let mut sweep = SweepMatrix::new(&terms, outputs);
        match kind {
            RegressionKind::Stepwise => stepwise::select(&mut sweep, most_terms),
            _ => (0..sweep.terms()).for_each(|term| sweep.toggle(term)),
        }
        (fit.intercept, fit.coefficients) = sweep.solution();
        Some(fit)
    }

    pub fn predict(&self, input: &[f64]) -> f64 {
        let output = self.intercept + dot(&self.coefficients, &self.terms(input));
        output.max(self.range.0).min(self.range.1)
    }

    fn standardised(&self, input: &[f64]) -> Vec<f64> {
        let standard = |(x, (mean, scale)): (&f64, &(f64, f64))| (x - mean) * scale;
        input.iter().zip(&self.scales).map(standard).map(|z| z.clamp(-FURTHEST, FURTHEST)).collect()
    }

    fn terms(&self, input: &[f64]) -> Vec<f64> {
        let standard = self.standardised(input);
        if self.kind == RegressionKind::Stepwise {
            return standard;
        }
        let mut terms = Vec::from_iter(self.axes.iter().map(|axis| dot(axis, &standard)));
        for one in (0..self.axes.len()).filter(|_| self.kind == RegressionKind::Quadratic) {
            (0..=one).for_each(|other| terms.push(terms[one] * terms[other]));
        }
        terms
    }
}

/// An input that never varies gets a scale of zero.
fn scales(inputs: &[Vec<f64>]) -> Vec<(f64, f64)> {
    let count = inputs.len() as f64;
    let scale = |column: usize| {
        let values = || inputs.iter().map(|row| row[column]);
        let mean = values().sum::<f64>() / count;
        let deviation = (values().map(|x| (x - mean) * (x - mean)).sum::<f64>() / count).sqrt();
        (mean, if deviation > 1e-9 * mean.abs() { 1.0 / deviation } else { 0.0 })
    };
    (0..inputs[0].len()).map(scale).collect()
}

fn principal_axes(standard: &[Vec<f64>], most: usize) -> Vec<Vec<f64>> {
    let (width, count) = (standard[0].len(), standard.len() as f64);
    let covariance = |a: usize, b: usize| standard.iter().map(|z| z[a] * z[b]).sum::<f64>() / count;
    let matrix = (0..width).map(|a| (0..width).map(|b| covariance(a, b)).collect()).collect();
    let components = eigenvectors(matrix);
    let mut wanted = VARIANCE_KEPT * components.iter().map(|(variance, _)| variance).sum::<f64>();
    let mut axes = Vec::new();
    for (variance, axis) in components.into_iter().take(most) {
        if wanted > 0.0 {
            axes.push(axis.iter().map(|weight| weight / variance.sqrt()).collect());
        }
        wanted -= variance;
    }
    axes
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_pcg::Pcg32;

    use super::*;

    /// Six inputs, which are two causes measured twice each, a constant and a bystander.
    fn sample(rng: &mut Pcg32, truth: fn(f64, f64) -> f64) -> (Vec<f64>, f64) {
        let mut draw = || rng.random_range(-1.0..1.0);
        let (a, b) = (draw(), draw());
        let inputs = vec![a, 1e6 * a + 1e4 * draw(), b, 7.0 - b + 0.01 * draw(), 42.0, draw()];
        (inputs, truth(a, b) + 0.02 * draw())
    }

    fn fit(kind: RegressionKind, truth: fn(f64, f64) -> f64) -> (Regression, f64) {
        let mut rng = Pcg32::seed_from_u64(1);
        let (inputs, outputs): (Vec<_>, Vec<_>) = (0..90).map(|_| sample(&mut rng, truth)).unzip();
        let fit = Regression::fit(kind, &inputs, &outputs).unwrap();
        let held_out = (0..200).map(|_| sample(&mut rng, truth));
        let error =
            held_out.map(|(input, output)| (fit.predict(&input) - output).abs()).sum::<f64>();
        (fit, error / 200.0)
    }

    #[test]
    fn all_find_a_plane_and_only_the_quadratic_a_saddle() {
        for kind in
            [RegressionKind::Stepwise, RegressionKind::Components, RegressionKind::Quadratic]
        {
            assert!(fit(kind, |a, b| 3.0 + 2.0 * a - b).1 < 0.03, "{kind:?}");
            let saddle = fit(kind, |a, b| 2.0 * a * b).1;
            assert_eq!(saddle < 0.05, kind == RegressionKind::Quadratic, "{kind:?}: {saddle}");
        }
    }

    #[test]
    fn inputs_that_say_nothing_new_are_left_out() {
        let (stepwise, _) = fit(RegressionKind::Stepwise, |a, _| a);
        let used = Vec::from_iter(stepwise.coefficients.iter().map(|&weight| weight != 0.0));
        assert_eq!(used, [true, false, false, false, false, false]);
        assert_eq!(fit(RegressionKind::Components, |a, _| a).0.axes.len(), 3);
    }

    #[test]
    fn samples_that_are_all_alike_give_their_mean_and_too_few_give_nothing() {
        let (inputs, outputs) = (vec![vec![0.1, 0.0]; 20], [1.0, 3.0].repeat(10));
        for kind in
            [RegressionKind::Stepwise, RegressionKind::Components, RegressionKind::Quadratic]
        {
            assert_eq!(Regression::fit(kind, &inputs, &outputs).unwrap().predict(&[9.0, 9.0]), 2.0);
            assert!(Regression::fit(kind, &inputs[..11], &outputs[..11]).is_none());
        }
    }
}
