//! Where each rover goes on the map.
//!
//! Rovers with a position stand on the ground, to scale and with north up. Where fewer than two
//! have one, the map is a diagram of the groups instead. Rovers without a place stand in a tray
//! below, so that the map never claims a place that it doesn't know.

use caravan_policy::geo::LatLon;
use caravan_policy::units::Metres;

use super::shapes::{Point, Rect, point, towards};
use crate::fleet::{FleetView, RoverRow};

/// The least distance between two markers. Rovers that stand closer are drawn apart.
const MIN_SPACING: f64 = 26.0;
/// The room at the edges, for labels.
const MARGIN: Point = point(44.0, 52.0);
const TRAY_CELL: Point = point(92.0, 68.0);
const TRAY_HEADING: f64 = 24.0;
/// A rover that is away widens the view only while it is within so many ranges of the rest.
const RANGES_FOLLOWED: f64 = 2.0;

pub struct MapLayout {
    pub size: Point,
    /// Each rover's marker.
    pub spots: Vec<Point>,
    /// `None` in a diagram.
    pub ground: Option<Ground>,
    /// Where the map or diagram ends, and the tray begins if there is one.
    pub tray_top: f64,
}

/// Turns places into pixels.
pub struct Ground {
    /// A round latitude and longitude nearby. The grid is fixed to it, so that the fleet is seen to
    /// move.
    pub origin: LatLon,
    pub pixels_per_metre: f64,
    /// Where `origin` would be drawn.
    shift: Point,
}

impl MapLayout {
    pub fn new(fleet: &FleetView, width: f64) -> Self {
        // A large fleet on a narrow screen needs more height than looks best.
        let needed = fleet.rovers.len().min(100) as f64 * (2.2 * MIN_SPACING).powi(2) / width;
        let whole = point(width, (width * 0.5).clamp(340.0, 560.0).max(needed).round());
        let located = fleet.rovers.iter().filter_map(RoverRow::place).count();
        let is_to_scale = located >= fleet.rovers.len().clamp(1, 2);
        let in_tray = |rover: &RoverRow| match is_to_scale {
            true => rover.place().is_none(),
            false => !rover.is_here(),
        };

        let waiting = fleet.rovers.iter().filter(|rover| in_tray(rover)).count();
        let columns = waiting.clamp(1, (width / TRAY_CELL.x) as usize);
        let tray = match waiting.div_ceil(columns) {
            0 => 0.0,
            rows => TRAY_HEADING + rows as f64 * TRAY_CELL.y,
        };
        let tray_top = (whole.y - tray).max(whole.y * 0.8).round();
        let field = point(width, tray_top);
        let frame = Rect { centre: field * 0.5, size: field - MARGIN * 2.0 };

        let ground = is_to_scale.then(|| Ground::fit(fleet, frame)).flatten();
        let mut spots = match &ground {
            Some(ground) => {
                let spot = |rover: &RoverRow| Some(frame.pull_in(ground.pixel(rover.place()?)));
                fleet.rovers.iter().map(spot).collect()
            }
            None => diagram(fleet, frame),
        };
        push_apart(&mut spots, Rect { size: field - MARGIN, ..frame });

        let mut cells = (0..).map(|index: usize| {
            let (column, row) = ((index % columns) as f64 + 0.5, (index / columns) as f64 + 0.22);
            point(column * width / columns as f64, tray_top + TRAY_HEADING + row * TRAY_CELL.y)
        });
        let spots = spots.into_iter().flat_map(|spot| spot.or_else(|| cells.next())).collect();
        Self { size: point(width, tray_top + tray), spots, ground, tray_top }
    }

    pub fn is_in_tray(&self, rover: usize) -> bool {
        self.spots[rover].y > self.tray_top
    }
}

impl Ground {
    fn fit(fleet: &FleetView, frame: Rect) -> Option<Self> {
        // The view centres on the rovers that are here, or else on where the others last were.
        let located = || fleet.rovers.iter().filter(|rover| rover.place().is_some());
        let any_here = located().any(RoverRow::is_here);
        let central =
            || located().filter(|it| it.is_here() == any_here).filter_map(RoverRow::place);
        let (first, round) = (central().next()?, |degrees: f64| (degrees * 10.0).trunc() / 10.0);
        let origin = LatLon { lat: round(first.lat), lon: round(first.lon) };
        let metres = Self { origin, pixels_per_metre: 1.0, shift: Point::default() };

        let core = Rect::around(central().map(|place| metres.pixel(place)))?;
        let reach = point(2.0, 2.0) * (RANGES_FOLLOWED * fleet.range.0).max(1.0);
        let near = Rect { size: core.size + reach, ..core };
        let all = located().filter_map(RoverRow::place).map(|place| metres.pixel(place));
        let shown = Rect::around(all.filter(|&at| near.pull_in(at) == at))?;

        // A parked fleet isn't magnified until its receivers' noise looks like driving.
        let least = (fleet.range.0 * 0.4).max(1.0);
        let fits = (frame.size / shown.size.max(Point::splat(least))).min_element();
        // The scale goes in steps, so that the map doesn't keep zooming.
        let pixels_per_metre = ((fits.log2() * 4.0).floor() / 4.0).exp2();
        let shift = frame.centre - shown.centre * pixels_per_metre;
        Some(Self { origin, pixels_per_metre, shift })
    }

    pub fn pixel(&self, place: LatLon) -> Point {
        let offset = self.origin.offset_to(place);
        self.shift + point(offset.east, -offset.north) * self.pixels_per_metre
    }

    /// The side of the grid's squares: 1, 2 or 5 times a power of ten.
    pub fn square(&self) -> Metres {
        let least = 44.0 / self.pixels_per_metre;
        let power = 10_f64.powf(least.log10().floor());
        let sides = [1.0, 2.0, 5.0].map(|digit| digit * power);
        Metres(sides.into_iter().find(|&side| side >= least).unwrap_or(10.0 * power))
    }
}

/// Puts the rovers that are here on an ellipse, group by group with a gap after each.
fn diagram(fleet: &FleetView, frame: Rect) -> Vec<Option<Point>> {
    let mut order: Vec<_> = fleet.rovers.iter().zip(0..).filter(|it| it.0.is_here()).collect();
    order.sort_by_key(|(rover, _)| &rover.group);
    let groups: Vec<_> = order.chunk_by(|one, other| one.0.group == other.0.group).collect();
    let gap = if groups.len() > 1 { 0.7 } else { 0.0 };
    let round = order.len() as f64 + gap * groups.len() as f64;
    let radius = match order.len() {
        1 => Point::default(),
        _ => point(frame.size.x.min(frame.size.y * 1.7), frame.size.y) * 0.5,
    };
    let (mut spots, mut step) = (vec![None; fleet.rovers.len()], 0.0);
    for group in groups {
        for &(_, index) in group {
            spots[index] = Some(frame.centre + towards(step / round - 0.25) * radius);
            step += 1.0;
        }
        step += gap;
    }
    spots
}

/// Pushes markers that overlap apart, within `bounds`.
fn push_apart(spots: &mut [Option<Point>], bounds: Rect) {
    const PASSES: usize = 60;
    const GOLDEN_TURN: f64 = 0.381_966;
    let mut spots: Vec<_> = spots.iter_mut().flatten().collect();
    for _ in 0..PASSES {
        let mut has_moved = false;
        for one in 0..spots.len() {
            for other in 0..one {
                let apart = *spots[one] - *spots[other];
                let length = apart.length();
                if length < MIN_SPACING {
                    let way = match length {
                        0.01.. => apart * length.recip(),
                        _ => towards(one as f64 * GOLDEN_TURN),
                    };
                    let push = way * ((MIN_SPACING - length) / 2.0 + 1.0);
                    *spots[one] = bounds.pull_in(*spots[one] + push);
                    *spots[other] = bounds.pull_in(*spots[other] - push);
                    has_moved = true;
                }
            }
        }
        if !has_moved {
            break;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fleet::tests::{locate, seen_in, snapshot};

    #[test]
    fn north_is_up_and_distances_are_to_scale_across_the_date_line() {
        let mut seen = snapshot(1, [(2, 0.0), (3, 0.0), (4, 0.0), (5, 60.0)]);
        locate(&mut seen, 1, 60.0, 179.9995);
        locate(&mut seen, 2, 60.0, -179.9995);
        locate(&mut seen, 3, 60.0005, 179.9995);
        locate(&mut seen, 5, 59.0, 179.9995);
        let layout = MapLayout::new(&seen_in(seen), 800.0);
        let (spots, scale) = (&layout.spots, layout.ground.as_ref().unwrap().pixels_per_metre);
        for (index, metres) in [(1, point(55.66, 0.0)), (2, point(0.0, -55.66))] {
            assert!(((spots[index] - spots[0]) * scale.recip() - metres).length() < 0.1);
        }
        // r5 is 111 km to the south, and is shown at that edge without shrinking the rest.
        assert!(scale > 3.0 && spots[4].y > spots[0].y);
        assert_eq!(Vec::from_iter((0..5).filter(|&rover| layout.is_in_tray(rover))), [3]);
    }

    #[test]
    fn a_base_without_gps_shows_where_its_rovers_were_last_heard() {
        let mut seen = snapshot(1, [(2, 60.0), (3, 60.0)]);
        locate(&mut seen, 2, 38.4, -110.8);
        locate(&mut seen, 3, 38.4, -110.79);
        let layout = MapLayout::new(&seen_in(seen), 800.0);
        assert_eq!([0, 1, 2].map(|rover| layout.is_in_tray(rover)), [true, false, false]);
        assert!(layout.spots[2].x - layout.spots[1].x > 400.0);
    }

    #[test]
    fn every_rover_gets_a_spot_of_its_own_with_or_without_a_position() {
        for (rovers, located, width) in [1, 2, 7, 50]
            .into_iter()
            .flat_map(|rovers| [0, 1, rovers / 2, rovers].map(|located| (rovers, located)))
            .flat_map(|(rovers, located)| [320.0, 900.0].map(|width| (rovers, located, width)))
        {
            let silence = |id| if id % 5 == 0 { 60.0 } else { 0.0 };
            let mut seen = snapshot(1, (2..=rovers).map(|id| (id, silence(id))));
            (1..=located).for_each(|id| locate(&mut seen, id, 38.4, -110.8));
            let MapLayout { size, spots, .. } = MapLayout::new(&seen_in(seen), width);
            let case = format!("{located} of {rovers} located, in {width} pixels");
            assert_eq!(spots.len(), rovers as usize, "{case}");
            for (index, &spot) in spots.iter().enumerate() {
                let marker = Rect { centre: spot, size: point(20.0, 20.0) };
                assert!(Rect { centre: size * 0.5, size }.holds(marker), "{case}");
                assert!(spots[..index].iter().all(|&it| (it - spot).length() > 20.0), "{case}");
            }
        }
    }
}
