//! Bars in groups.

use maud::html;

use crate::axis::Span;
use crate::frame::{Frame, INNER_WIDTH, colour, fit, px};
use crate::{Axis, Value};

/// How much of a group's width its bars fill.
const FILLED: f64 = 0.8;

/// A chart with one bar for each series in each group. Bars start at zero.
#[derive(Clone, Debug)]
pub struct Bars {
    title: String,
    groups: Vec<String>,
    y: Axis,
    series: Vec<(String, Vec<Value>)>,
}

impl Bars {
    /// A chart of these groups, with no series yet.
    pub fn new(
        title: impl Into<String>,
        groups: impl IntoIterator<Item = impl Into<String>>,
        y: Axis,
    ) -> Self {
        let groups = groups.into_iter().map(Into::into).collect();
        Self { title: title.into(), groups, y: y.including(0.0), series: Vec::new() }
    }

    /// Adds a series, with one value for each group in order. One that isn't finite has no bar.
    pub fn with(mut self, name: &str, values: impl IntoIterator<Item = impl Into<Value>>) -> Self {
        let values = values.into_iter().take(self.groups.len()).map(Into::into).collect();
        self.series.push((name.to_owned(), values));
        self
    }

    /// Draws it.
    pub fn svg(&self) -> String {
        let values = self.series.iter().flat_map(|(_, values)| values);
        let y = self.y.span(values.flat_map(|value| value.extent())).rounded();
        let x = Span { low: 0.0, high: self.groups.len().max(1) as f64 };
        let series = || self.series.iter().enumerate();
        let sample = |at| html! { rect x="-6" y="-6" width="12" height="12" fill=(colour(at)) {} };
        let frame = Frame::new(x, y, series().map(|(at, (name, _))| (&**name, sample(at))));

        let width = FILLED / self.series.len() as f64;
        let bar = |at: usize, group: usize, value: Value| {
            let start = group as f64 + (1.0 - FILLED) / 2.0 + at as f64 * width;
            let (left, right) = (frame.x(start), frame.x(start + width * 0.94));
            let (base, end) = (frame.y(0.0), frame.y(value.middle));
            html! {
                rect x=(left) y=(base.min(end)) width=(px(right - left))
                    height=(px((base - end).abs())) fill=(colour(at)) {}
                @if let Some(path) = frame.error_bar(px(left.midpoint(right)), value) {
                    path d=(path) stroke="#000" {}
                }
            }
        };
        let data = html! {
            @for (at, (_, values)) in series() {
                @for (group, &value) in values.iter().enumerate() {
                    @if value.middle.is_finite() { (bar(at, group, value)) }
                }
            }
        };
        let name =
            |(at, name): (usize, &String)| (at as f64 + 0.5, fit(name, INNER_WIDTH / x.high));
        let names: Vec<_> = self.groups.iter().enumerate().map(name).collect();
        frame.svg([&self.title, "", &self.y.label], &names, data)
    }
}
