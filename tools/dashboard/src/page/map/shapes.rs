//! Geometry on the screen, in pixels from its top left corner.

pub use glam::{DVec2 as Point, dvec2 as point};

#[derive(Clone, Copy, Debug)]
pub struct Rect {
    pub centre: Point,
    pub size: Point,
}

/// One pixel away, this many turns clockwise from straight up.
pub fn towards(turns: f64) -> Point {
    let (sin, cos) = (turns * std::f64::consts::TAU).sin_cos();
    point(sin, -cos)
}

/// A point as SVG writes it.
pub fn xy(at: Point) -> String {
    format!("{:.1} {:.1}", at.x, at.y)
}

impl Rect {
    /// The smallest that holds all of `points`, if there are any.
    pub fn around(points: impl IntoIterator<Item = Point>) -> Option<Self> {
        let corners = points.into_iter().map(|at| (at, at));
        let (low, high) = corners.reduce(|(low, high), (at, _)| (low.min(at), high.max(at)))?;
        Some(Self { centre: (low + high) * 0.5, size: high - low })
    }

    pub fn overlaps(self, other: Self) -> bool {
        ((self.centre - other.centre).abs() * 2.0).cmplt(self.size + other.size).all()
    }

    pub fn holds(self, other: Self) -> bool {
        ((self.centre - other.centre).abs() * 2.0).cmple(self.size - other.size).all()
    }

    /// `at` if it is inside, or else where the way to it from the centre leaves.
    pub fn pull_in(self, at: Point) -> Point {
        let way = at - self.centre;
        let excess = (way.x.abs() * 2.0 / self.size.x).max(way.y.abs() * 2.0 / self.size.y);
        if excess > 1.0 { self.centre + way * excess.recip() } else { at }
    }
}

/// The corners of the convex hull, by Andrew's monotone chain.
pub fn hull(mut points: Vec<Point>) -> Vec<Point> {
    points.sort_by(|a, b| a.x.total_cmp(&b.x).then(a.y.total_cmp(&b.y)));
    let mut corners = Vec::new();
    for _half in 0..2 {
        let start = corners.len();
        for &next in &points {
            while let [.., first, second] = corners[start..] {
                let (along, onward): (Point, Point) = (second - first, next - first);
                if along.x * onward.y > along.y * onward.x {
                    break;
                }
                corners.pop();
            }
            corners.push(next);
        }
        points.reverse();
    }
    corners.dedup();
    corners
}

/// The `d` of an SVG path through `points`.
pub fn path(points: impl IntoIterator<Item = Point>) -> String {
    let step = |(index, at)| format!("{}{}", if index == 0 { 'M' } else { 'L' }, xy(at));
    points.into_iter().enumerate().map(step).collect()
}
