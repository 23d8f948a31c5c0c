//! What every chart has around its data: a title, a legend, axes and a grid.

use maud::{Markup, html};

use crate::Value;
use crate::axis::Span;

/// Narrow enough that its text can be read when a phone shrinks it.
const WIDTH: f64 = 460.0;
const LEFT: f64 = 62.0;
const RIGHT: f64 = WIDTH - 18.0;
pub const INNER_WIDTH: f64 = RIGHT - LEFT;
pub const INNER_HEIGHT: f64 = 220.0;
const LINE: f64 = 18.0;
/// SVG can't measure text, so it is laid out as if every letter were this wide.
pub const LETTER: f64 = 7.4;
const KEY: f64 = 24.0;

/// Okabe and Ito's colours, which colour-blind readers can tell apart, with brown for yellow.
const COLOURS: [&str; 8] =
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333", "#8c6d31"];

pub fn colour(number: usize) -> &'static str {
    COLOURS[number % COLOURS.len()]
}

/// A coordinate, as short as the eye allows.
pub fn px(value: f64) -> f64 {
    (value * 10.0).round() / 10.0
}

/// `text`, cut to `width`, without the characters that XML forbids.
pub fn fit(text: &str, width: f64) -> String {
    let is_forbidden =
        |letter: char| letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}');
    let mut letters: Vec<_> =
        text.chars().map(|letter| if is_forbidden(letter) { '\u{fffd}' } else { letter }).collect();
    let room = ((width / LETTER) as usize).max(2);
    if letters.len() > room {
        letters.splice(room - 1.., ['…']);
    }
    letters.into_iter().collect()
}

pub struct Frame {
    /// Each entry's offset, name and sample.
    legend: Vec<((f64, f64), String, Markup)>,
    top: f64,
    x: Span,
    y: Span,
}

impl Frame {
    /// `keys` are the legend's names, each with a sample that is drawn around the origin.
    pub fn new<'a>(x: Span, y: Span, keys: impl Iterator<Item = (&'a str, Markup)>) -> Self {
        let (mut legend, mut left, mut row) = (Vec::new(), 10.0, 2.0 * LINE);
        for (name, sample) in keys.filter(|(name, _)| !name.is_empty()) {
            let name = fit(name, RIGHT - 2.0 * KEY);
            let width = KEY + name.chars().count() as f64 * LETTER;
            if left + width > WIDTH {
                (left, row) = (10.0, row + LINE);
            }
            legend.push(((left + 9.0, row), name, sample));
            left += width + 10.0;
        }
        Self { top: if legend.is_empty() { row } else { row + LINE }, legend, x, y }
    }

    pub fn x(&self, value: f64) -> f64 {
        px(LEFT + self.x.share(value) * INNER_WIDTH)
    }

    pub fn y(&self, value: f64) -> f64 {
        px(self.top + (1.0 - self.y.share(value)) * INNER_HEIGHT)
    }

    /// The path of `value`'s error bar at the pixel `x`, if it has one.
    pub fn error_bar(&self, x: f64, value: Value) -> Option<String> {
        let (low, high) = value.bar.map(|(low, high)| (self.y(low), self.y(high)))?;
        Some(format!("M{x} {low}V{high}m-3 0h6M{x} {low}m-3 0h6"))
    }

    /// The whole picture. `labels` are the title, then the x and the y axis's.
    pub fn svg(&self, labels: [&str; 3], x_ticks: &[(f64, String)], data: Markup) -> String {
        let [title, x_label, y_label] = labels;
        let bottom = self.top + INNER_HEIGHT;
        let height = bottom + if x_label.is_empty() { 28.0 } else { 46.0 };
        let svg = html! {
            svg xmlns="http://www.w3.org/2000/svg" role="img" width=(WIDTH) height=(height)
                viewBox={ "0 0 " (WIDTH) " " (height) } font-family="sans-serif" font-size="13"
                fill="#333" stroke-linecap="round" stroke-linejoin="round" {
                title { (fit(title, f64::MAX)) }
                rect width="100%" height="100%" fill="#fff" {}
                text x="10" y=(LINE) font-weight="bold" { (fit(title, RIGHT - 10.0)) }
                @for ((x, y), name, sample) in &self.legend {
                    g transform={ "translate(" (px(*x)) " " (y) ")" } {
                        (sample)
                        text x="14" y="4.5" { (name) }
                    }
                }
                @for (value, label) in self.y.ticks() {
                    path d={ "M" (LEFT) " " (self.y(value)) "H" (RIGHT) } stroke="#e4e4e4" {}
                    text x=(LEFT - 6.0) y=(px(self.y(value) + 4.5)) text-anchor="end" { (label) }
                }
                @for (value, label) in x_ticks {
                    path d={ "M" (self.x(*value)) " " (bottom) "v4" } stroke="#888" {}
                    text x=(self.x(*value)) y=(bottom + LINE) text-anchor="middle" { (label) }
                }
                path d={ "M" (LEFT) " " (self.top) "V" (bottom) "H" (RIGHT) }
                    fill="none" stroke="#888" {}
                text x=(LEFT.midpoint(RIGHT)) y=(height - 8.0) text-anchor="middle" {
                    (fit(x_label, INNER_WIDTH))
                }
                text transform={ "translate(16 " (self.top.midpoint(bottom)) ")rotate(-90)" }
                    text-anchor="middle" { (fit(y_label, INNER_HEIGHT + 50.0)) }
                g class="data" { (data) }
            }
        };
        svg.into_string()
    }
}
