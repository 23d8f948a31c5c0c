//! Charts as SVG that needs no script, font or style sheet: a file of its own, or part of a page.
//!
//! [`Plot`] draws lines and marks, and [`Bars`] draws grouped bars. Both take error bars. Every
//! label is escaped, and values that aren't finite are left out.
//!
//! ```
//! use caravan_chart::{Axis, Plot, Series, Value};
//!
//! let success = [(50.0, Value::within(0.81, 0.03)), (100.0, Value::within(0.97, 0.01))];
//! let svg = Plot::new("First try", Axis::new("Range (m)"), Axis::new("Success").including(0.0))
//!     .with(Series::line("caravan", success))
//!     .svg();
//! assert!(svg.starts_with("<svg"));
//! ```

mod axis;
mod bars;
mod frame;
mod plot;

pub use axis::Axis;
pub use bars::Bars;
pub use plot::{Plot, Series};

/// A height on a chart, with or without an error bar. A plain `f64` converts to it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Value {
    middle: f64,
    bar: Option<(f64, f64)>,
}

impl Value {
    /// `middle`, with a bar that reaches `error` above and below it.
    pub fn within(middle: f64, error: f64) -> Self {
        Self { middle, bar: error.is_finite().then_some((middle - error, middle + error)) }
    }

    /// The heights that the axis must hold.
    fn extent(self) -> [f64; 2] {
        self.bar.map_or([self.middle; 2], Into::into)
    }
}

impl From<f64> for Value {
    fn from(middle: f64) -> Self {
        Self { middle, bar: None }
    }
}
