//! Axes: the range that they cover, and round numbers to mark on them.

/// What an axis measures.
#[derive(Clone, Debug)]
pub struct Axis {
    pub(crate) label: String,
    held: Vec<f64>,
}

impl Axis {
    /// An axis that covers the data. Name the unit in `label`.
    pub fn new(label: impl Into<String>) -> Self {
        Self { label: label.into(), held: Vec::new() }
    }

    /// Makes it cover `value` too, such as zero or the end of a range that charts share.
    pub fn including(mut self, value: f64) -> Self {
        self.held.push(value);
        self
    }

    pub(crate) fn span(&self, data: impl Iterator<Item = f64>) -> Span {
        let values = data.chain(self.held.iter().copied()).filter(|value| value.is_finite());
        let (low, high) = values
            .fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
        if low > high || (low, high) == (0.0, 0.0) {
            Span { low: 0.0, high: 1.0 }
        } else if high - low <= high.abs() * 1e-9 {
            Span { low: low - low.abs() / 10.0, high: high + high.abs() / 10.0 }
        } else {
            Span { low, high }
        }
    }
}

/// A range of values that is never empty.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Span {
    pub low: f64,
    pub high: f64,
}

impl Span {
    const MOST_STEPS: f64 = 7.0;

    pub fn length(self) -> f64 {
        self.high - self.low
    }

    /// Where `value` lies, from 0 to 1.
    pub fn share(self, value: f64) -> f64 {
        (value - self.low) / self.length()
    }

    /// With the same middle.
    pub fn with_length(self, length: f64) -> Self {
        let middle = self.low.midpoint(self.high);
        Self { low: middle - length / 2.0, high: middle + length / 2.0 }
    }

    /// Widened to end on round numbers.
    pub fn rounded(self) -> Self {
        let step = self.step();
        let (low, high) = ((self.low / step + 1e-9).floor(), (self.high / step - 1e-9).ceil());
        Self { low: low * step, high: high * step }
    }

    /// The round numbers within it, and how each is written.
    pub fn ticks(self) -> Vec<(f64, String)> {
        let step = self.step();
        let decimals = (-step.log10() - 1e-9).ceil().max(0.0) as usize;
        let first = (self.low / step - 1e-9).ceil();
        // Counting from zero also turns -0 into 0.
        let values = (0..=Self::MOST_STEPS as u8).map(|count| (first + f64::from(count)) * step);
        let write = |value: f64| match value != 0.0 && !(1e-5..1e7).contains(&step) {
            true => format!("{value:.1e}"),
            false => format!("{value:.decimals$}"),
        };
        let within = values.take_while(|&value| value <= self.high + step * 1e-9);
        within.map(|value| (value, write(value))).collect()
    }

    /// One, two or five times a power of ten.
    fn step(self) -> f64 {
        let least = self.length() / Self::MOST_STEPS;
        let power = 10f64.powf(least.log10().floor());
        power * [1.0, 2.0, 5.0].into_iter().find(|times| times * power >= least).unwrap_or(10.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(data: &[f64]) -> String {
        let ticks = Axis::new("").span(data.iter().copied()).rounded().ticks();
        ticks.into_iter().map(|(_, label)| label).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn ticks_are_round_and_cover_the_data() {
        assert_eq!(labels(&[3.0, 97.0]), "0 20 40 60 80 100");
        assert_eq!(labels(&[-0.25, 0.3]), "-0.3 -0.2 -0.1 0.0 0.1 0.2 0.3");
        assert_eq!(labels(&[10.0, f64::NAN]), "9.0 9.5 10.0 10.5 11.0");
        assert_eq!(labels(&[]), "0.0 0.2 0.4 0.6 0.8 1.0");
        assert_eq!(labels(&[0.0, 4e12]), "0 1.0e12 2.0e12 3.0e12 4.0e12");
    }
}
