//! Finds room for the map's text, so that none of it covers a rover or other text.

use console::measure_text_width;

use super::layout::MapLayout;
use super::shapes::{Point, Rect, point};

/// No less than an average letter's width in the style sheet's `.map text`.
const LETTER: f64 = 7.0;
pub const LINE: f64 = 14.0;
const MARKER: f64 = 22.0;
const LONGEST_NAME: usize = 14;
/// Where a name may stand beside its marker. The corners are a last resort.
const SIDES: [Point; 8] = [
    point(0.0, 1.0),
    point(0.0, -1.0),
    point(1.0, 0.0),
    point(-1.0, 0.0),
    point(0.9, 0.8),
    point(-0.9, 0.8),
    point(0.9, -0.8),
    point(-0.9, -0.8),
];

/// What has been taken so far. The first to ask gets the best place.
pub struct Labels<'a> {
    bounds: Rect,
    spots: &'a [Point],
    taken: Vec<Rect>,
}

impl<'a> Labels<'a> {
    pub fn new(layout: &'a MapLayout) -> Self {
        let marker = |&centre| Rect { centre, size: point(MARKER, MARKER) };
        let scale = Rect { centre: point(80.0, layout.tray_top - 14.0), size: point(160.0, 20.0) };
        Self {
            bounds: Rect { centre: layout.size * 0.5, size: layout.size },
            spots: &layout.spots,
            taken: layout.spots.iter().map(marker).chain([scale]).collect(),
        }
    }

    /// Room for `lines` next to the marker at `spot`, on the side that links are least near.
    pub fn beside(&mut self, spot: Point, lines: &[String]) -> Option<Rect> {
        let size = size_of(lines);
        let reach = (size + point(MARKER, MARKER)) * 0.5 + point(7.0, 5.0);
        let links = self.spots.iter().map(|&other| other - spot).filter(|way| way.length() > 0.0);
        let mut sides = SIDES.map(|side| {
            let cosines = links.clone().map(|way| way.dot(side) / way.length());
            // Links that point away are all equally harmless, and then the first side wins.
            let nearest = cosines.fold(0.5, f64::max);
            let is_corner = side.x * side.y != 0.0;
            ((is_corner, nearest), spot + side * reach)
        });
        sides.sort_by(|(one, _), (other, _)| one.0.cmp(&other.0).then(one.1.total_cmp(&other.1)));
        self.take(size, sides.map(|(_, centre)| centre))
    }

    /// Room for `lines` in a box on the line between two markers.
    pub fn between(&mut self, from: Point, to: Point, lines: &[String]) -> Option<Rect> {
        let size = size_of(lines) * 0.9 + point(14.0, 7.0);
        self.take(size, [0.55, 0.65, 0.45, 0.75, 0.35].map(|share| from + (to - from) * share))
    }

    fn take(&mut self, size: Point, centres: impl IntoIterator<Item = Point>) -> Option<Rect> {
        let is_free =
            |&it: &Rect| self.bounds.holds(it) && self.taken.iter().all(|old| !old.overlaps(it));
        let found = centres.into_iter().map(|centre| Rect { centre, size }).find(is_free)?;
        self.taken.push(found);
        Some(found)
    }
}

/// Leaves out the middle of a long name, since a fleet's names often differ only at the end.
pub fn shortened(name: &str) -> String {
    let letters: Vec<_> = name.chars().collect();
    if letters.len() <= LONGEST_NAME {
        return name.to_owned();
    }
    let (start, end) = (&letters[..LONGEST_NAME / 2], &letters[letters.len() - LONGEST_NAME / 3..]);
    start.iter().chain(&['…']).chain(end).collect()
}

fn size_of(lines: &[String]) -> Point {
    let letters = lines.iter().map(|line| measure_text_width(line)).max().unwrap_or(0);
    point(letters as f64 * LETTER, lines.len() as f64 * LINE)
}
