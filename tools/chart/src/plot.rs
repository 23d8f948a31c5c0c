//! Lines and marks on two numeric axes.

use std::collections::BTreeSet;

use maud::{Markup, html};

use crate::frame::{Frame, INNER_HEIGHT, INNER_WIDTH, colour};
use crate::{Axis, Value};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Style {
    Line,
    Dots,
    Crosses,
}

/// Points that belong together. With an empty name, they stay out of the legend.
#[derive(Clone, Debug)]
pub struct Series {
    name: String,
    style: Style,
    colour: Option<usize>,
    points: Vec<(f64, Value)>,
}

impl Series {
    /// Points joined in the order given. One that isn't finite leaves a gap.
    pub fn line(name: &str, points: impl IntoIterator<Item = (f64, impl Into<Value>)>) -> Self {
        let points = points.into_iter().map(|(x, y)| (x, y.into())).collect();
        Self { name: name.to_owned(), style: Style::Line, colour: None, points }
    }

    /// A dot at each point.
    pub fn dots(name: &str, points: impl IntoIterator<Item = (f64, impl Into<Value>)>) -> Self {
        Self { style: Style::Dots, ..Self::line(name, points) }
    }

    /// A cross at each point.
    pub fn crosses(name: &str, points: impl IntoIterator<Item = (f64, impl Into<Value>)>) -> Self {
        Self { style: Style::Crosses, ..Self::line(name, points) }
    }

    /// Gives it the colour that a chart's series at this position has by default.
    pub fn coloured_as(self, position: usize) -> Self {
        Self { colour: Some(position), ..self }
    }

    fn finite(&self) -> impl Iterator<Item = (f64, Value)> {
        self.points.iter().copied().filter(is_finite)
    }

    /// Draws `path`. A dot is a stroke of no length with round ends.
    fn stroke(&self, position: usize, style: Style, path: &str) -> Markup {
        let (colour, width) =
            (colour(self.colour.unwrap_or(position)), if style == Style::Dots { 6 } else { 2 });
        html! {
            @if !path.is_empty() {
                path d=(path) fill="none" stroke=(colour) stroke-width=(width) {}
            }
        }
    }

    fn sample(&self, position: usize) -> Markup {
        let path = if self.style == Style::Line { "M-8 0h16".into() } else { self.mark(0.0, 0.0) };
        self.stroke(position, self.style, &path)
    }

    fn mark(&self, x: f64, y: f64) -> String {
        match self.style {
            Style::Crosses => format!("M{x} {y}m-4 -4l8 8m0 -8l-8 8"),
            Style::Line | Style::Dots => format!("M{x} {y}h0"),
        }
    }

    /// Leaves out points that fall on a pixel already drawn, so that long series stay small.
    fn draw(&self, position: usize, frame: &Frame) -> Markup {
        let (mut line, mut marks, mut bars) = (String::new(), String::new(), String::new());
        let (mut last, mut marked) = (None, BTreeSet::new());
        for (index, point) in self.points.iter().enumerate() {
            if !is_finite(point) {
                last = None;
                continue;
            }
            let (x, y) = (frame.x(point.0), frame.y(point.1.middle));
            let pixel = (x as i32, y as i32);
            let is_alone = last.is_none() && !self.points.get(index + 1).is_some_and(is_finite);
            let is_marked = self.style != Style::Line || is_alone || point.1.bar.is_some();
            if is_marked && marked.insert(pixel) {
                marks += &self.mark(x, y);
                bars.extend(frame.error_bar(x, point.1));
            }
            if self.style == Style::Line {
                match last.replace(pixel) {
                    None => line += &format!("M{x} {y}h0"),
                    Some(last) if last != pixel => line += &format!("L{x} {y}"),
                    Some(_) => {}
                }
            }
        }
        let style = if self.style == Style::Line { Style::Dots } else { self.style };
        html! {
            (self.stroke(position, Style::Line, &(line + &bars)))
            (self.stroke(position, style, &marks))
        }
    }
}

fn is_finite((x, y): &(f64, Value)) -> bool {
    x.is_finite() && y.middle.is_finite()
}

/// A chart of [`Series`]. Later ones are drawn over earlier ones.
#[derive(Clone, Debug)]
pub struct Plot {
    title: String,
    x: Axis,
    y: Axis,
    series: Vec<Series>,
    is_map: bool,
}

impl Plot {
    /// A chart with no series yet.
    pub fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Self { title: title.into(), x, y, series: Vec::new(), is_map: false }
    }

    /// Adds a series.
    pub fn with(mut self, series: Series) -> Self {
        self.series.push(series);
        self
    }

    /// Makes a unit as long on one axis as on the other, as on a map.
    pub fn to_scale(self) -> Self {
        Self { is_map: true, ..self }
    }

    /// Draws it.
    pub fn svg(&self) -> String {
        let points = || self.series.iter().flat_map(Series::finite);
        let x = self.x.span(points().map(|(x, _)| x));
        let y = self.y.span(points().flat_map(|(_, y)| y.extent()));
        let (x, y) = if self.is_map {
            let pixel = 1.1 * (x.length() / INNER_WIDTH).max(y.length() / INNER_HEIGHT);
            (x.with_length(pixel * INNER_WIDTH), y.with_length(pixel * INNER_HEIGHT))
        } else {
            (x, y.rounded())
        };
        let series = || self.series.iter().enumerate();
        let frame =
            Frame::new(x, y, series().map(|(at, series)| (&*series.name, series.sample(at))));
        let data = html! { @for (at, series) in series() { (series.draw(at, &frame)) } };
        frame.svg([&self.title, &self.x.label, &self.y.label], &x.ticks(), data)
    }
}
