//! Reads the charts back as XML, and checks what they draw.

use caravan_chart::{Axis, Bars, Plot, Series, Value};
use roxmltree::Document;

fn plot(series: Series) -> Plot {
    Plot::new("title", Axis::new("x"), Axis::new("y")).with(series)
}

/// One attribute of each shape that shows data.
fn drawn(svg: &str, attribute: &str) -> Vec<String> {
    let document = Document::parse(svg).unwrap();
    let data = document.descendants().find(|node| node.attribute("class") == Some("data")).unwrap();
    data.children().filter_map(|shape| shape.attribute(attribute)).map(Into::into).collect()
}

#[test]
fn a_line_spans_the_frame_and_breaks_where_a_value_is_missing() {
    let points = [(0.0, 0.0), (1.0, 5.0), (2.0, f64::NAN), (3.0, 5.0), (4.0, 10.0)];
    let svg = plot(Series::line("", points)).svg();
    assert_eq!(drawn(&svg, "d"), ["M62 256h0L157 146M347 146h0L442 36"]);
}

#[test]
fn a_map_keeps_a_square_square() {
    let svg = plot(Series::line("", [(0.0, 0.0), (8.0, 8.0)])).to_scale().svg();
    assert_eq!(drawn(&svg, "d"), ["M152 246h0L352 46"]);
}

#[test]
fn bars_start_at_zero_and_the_axis_holds_their_errors() {
    let bars = Bars::new("title", ["a", "b"], Axis::new("y"))
        .with("", [Value::within(8.0, 2.0), 4.0.into()])
        .with("", [f64::NAN, 2.0]);
    assert_eq!(drawn(&bars.svg(), "height"), ["176", "88", "44"]);
    assert!(drawn(&bars.svg(), "d")[0].contains(" 124V36"));
}

#[test]
fn markup_in_a_label_stays_text() {
    let name = "<script>&\"\u{1b}";
    let svg = Plot::new(name, Axis::new(name), Axis::new(name))
        .with(Series::crosses(name, [(1.0, 1.0)]))
        .svg();
    let document = Document::parse(&svg).unwrap();
    let is_shown =
        |node: &roxmltree::Node| node.is_text() && node.text() == Some("<script>&\"\u{fffd}");
    assert_eq!(document.descendants().filter(is_shown).count(), 5);
}

#[test]
fn a_long_series_stays_small() {
    let points = || (0..200_000).map(|step| (f64::from(step), f64::from(step).sqrt()));
    for series in [Series::line("a", points()), Series::dots("a", points())] {
        assert!(plot(series).svg().len() < 15_000);
    }
}
