//! Means with confidence intervals, and evenness.

use std::fmt;

use caravan_chart::Value;

/// Student's t for a two-sided 95% interval, from one degree of freedom to five.
const STUDENT: [f64; 5] = [12.706, 4.303, 3.182, 2.776, 2.571];

/// A mean over seeds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    /// The mean.
    pub mean: f64,
    /// Half the width of its 95% confidence interval; `None` from a single seed.
    pub error: Option<f64>,
}

impl Estimate {
    /// Leaves out what isn't a number, as from a run with nothing to measure. `None` if that is all.
    pub fn of(samples: impl IntoIterator<Item = f64>) -> Option<Self> {
        let samples: Vec<_> = samples.into_iter().filter(|sample| sample.is_finite()).collect();
        let (freedom, mean) = (samples.len().checked_sub(1)?, mean(samples.iter().copied()));
        let squares: f64 = samples.iter().map(|sample| (sample - mean) * (sample - mean)).sum();
        let error = || student(freedom) * (squares / (freedom * samples.len()) as f64).sqrt();
        Some(Self { mean, error: (freedom > 0).then(error) })
    }
}

/// The mean and its interval, both to the precision asked for.
impl fmt::Display for Estimate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.mean.fmt(f)?;
        self.error.map_or(Ok(()), |error| f.write_str(" ±").and_then(|()| error.fmt(f)))
    }
}

/// An estimate as a height on a chart, which leaves a gap where there is none.
pub(crate) fn plotted(estimate: Option<Estimate>) -> Value {
    estimate.map_or(f64::NAN.into(), |it| Value::within(it.mean, it.error.unwrap_or(f64::NAN)))
}

/// Past the table, the first terms of its series are good to 0.2%.
fn student(freedom: usize) -> f64 {
    let n = freedom as f64;
    STUDENT.get(freedom - 1).copied().unwrap_or(1.96 + (2.372 + (2.823 + 2.556 / n) / n) / n)
}

/// Not a number if there are no values.
pub(crate) fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, n), each| (sum + each, n + 1.0));
    sum / count
}

/// Jain's index: 1 if all shares are equal, and 1/n if one of n has everything.
pub(crate) fn evenness(shares: impl IntoIterator<Item = f64>) -> f64 {
    let shares = Vec::from_iter(shares);
    let middle = mean(shares.iter().copied());
    middle * middle / mean(shares.iter().map(|share| share * share))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_follow_students_t() {
        let three = Estimate::of([1.0, f64::NAN, 2.0, 3.0]).unwrap();
        assert_eq!(three.mean, 2.0);
        assert!((three.error.unwrap() - 2.484).abs() < 0.001);
        assert!((student(9) - 2.262).abs() < 0.002);
        assert_eq!(Estimate::of([4.0]), Some(Estimate { mean: 4.0, error: None }));
        assert_eq!(Estimate::of([f64::NAN]), None);
    }

    #[test]
    fn evenness_runs_from_one_nth_to_one() {
        assert_eq!([[2.0; 4], [0.0, 8.0, 0.0, 0.0]].map(evenness), [1.0, 0.25]);
    }
}
