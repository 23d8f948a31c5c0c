//! The mobility models. No rover leaves the field or exceeds the scenario's speed.

use caravan_policy::geo::EastNorth;
use rand::Rng;

use super::noise::Noise;
use super::paths::Trajectories;
use crate::scenario::{Mobility, Scenario};

/// How long a group's reference point holds a course, in seconds.
const LEG: std::ops::Range<usize> = 20..80;
/// The metres between a survey's lanes.
const LANE: f64 = 10.0;

pub(super) fn paths(scenario: &Scenario, noise: Noise) -> Trajectories {
    let Scenario { rovers, groups, field, speed, .. } = *scenario;
    let (side, speed, seconds) = (field.0, speed.0, scenario.seconds() + 1);
    let path = |rover: usize| -> Vec<_> {
        let rng = &mut noise.at(rover as u64).rng();
        let group_rng = &mut noise.at((rovers + rover % groups) as u64).rng();
        let places: Box<dyn Iterator<Item = EastNorth>> = match &scenario.mobility {
            Mobility::Groups => {
                Box::new(member(reference_point(side, speed, group_rng), scenario, rng))
            }
            Mobility::Waypoint => Box::new(drive(std::iter::repeat_with(|| {
                (anywhere(side, rng), speed * rng.random_range(0.3..1.0))
            }))),
            Mobility::Survey => {
                let width = side / rovers as f64;
                Box::new(survey(rover as f64 * width, width, side, speed, rng))
            }
            Mobility::Tracks(tracks) => {
                let place = |second| tracks.place(rover, scenario.start + second as f64);
                return (0..seconds).map(place).collect();
            }
        };
        places.take(seconds).map(Some).collect()
    };
    Trajectories::new(&Vec::from_iter((0..rovers).map(path)))
}

/// Takes a new direction now and then, on a plane that [`member`] folds onto the field. Unlike
/// waypoints, which gather rovers in the middle, this keeps the density even on a field of any size.
fn reference_point(side: f64, speed: f64, rng: &mut impl Rng) -> impl Iterator<Item = EastNorth> {
    let mut unfolded = anywhere(side, rng);
    let legs = std::iter::repeat_with(move || {
        let (pace, course) = (rng.random_range(0.5..0.9), rng.random_range(0.0..360.0));
        std::iter::repeat_n(EastNorth::from_course(speed * pace, course), rng.random_range(LEG))
    });
    legs.flatten().map(move |step| {
        unfolded = unfolded + step;
        unfolded
    })
}

/// The reference point group model: a member wanders about its group's point, and keeps up with it.
fn member(
    reference: impl Iterator<Item = EastNorth>,
    scenario: &Scenario,
    rng: &mut impl Rng,
) -> impl Iterator<Item = EastNorth> {
    let (radius, speed, side) = (scenario.group_radius.0, scenario.speed.0, scenario.field.0);
    let offsets = drive(std::iter::repeat_with(move || {
        let (distance, course) = (rng.random::<f64>().sqrt(), rng.random_range(0.0..360.0));
        (EastNorth::from_course(radius * distance, course), speed * rng.random_range(0.1..0.5))
    }));
    let fold = move |metres: f64| side - (metres.rem_euclid(2.0 * side) - side).abs();
    let mut place = None;
    let follow = move |(point, offset): (EastNorth, EastNorth)| {
        let EastNorth { east, north } = point + offset;
        let goal = EastNorth { east: fold(east), north: fold(north) };
        *place.insert(place.map_or(goal, |place| towards(place, goal, speed)))
    };
    reference.zip(offsets).map(follow)
}

/// Mows a strip of the field lane by lane, over and over, from a random place in the first lane.
fn survey(
    west: f64,
    width: f64,
    length: f64,
    speed: f64,
    rng: &mut impl Rng,
) -> impl Iterator<Item = EastNorth> {
    let lanes = (width / LANE).ceil() as usize;
    let east = move |lane: usize| west + (lane as f64 + 0.5) * width / lanes as f64;
    let start = EastNorth { east: east(0), north: length * rng.random::<f64>() };
    let (speed, first_end) = (speed * rng.random_range(0.7..1.0), rng.random_range(0..2));
    let there_and_back = (0..lanes).chain((0..lanes).rev()).cycle();
    let corners = there_and_back.enumerate().flat_map(move |(pass, lane)| {
        let end = |pass: usize| length * ((pass + first_end) % 2) as f64;
        [end(pass), end(pass + 1)].map(|north| EastNorth { east: east(lane), north })
    });
    drive([start].into_iter().chain(corners.skip(1)).map(move |corner| (corner, speed)))
}

/// A place for each second, from the first waypoint through the rest, each at its own speed.
fn drive(mut waypoints: impl Iterator<Item = (EastNorth, f64)>) -> impl Iterator<Item = EastNorth> {
    let mut leg = waypoints.next();
    let start = leg.map(|(place, _)| place);
    std::iter::successors(start, move |&place| {
        if leg?.0 == place {
            leg = waypoints.next();
        }
        leg.map(|(goal, speed)| towards(place, goal, speed))
    })
}

fn towards(place: EastNorth, goal: EastNorth, most: f64) -> EastNorth {
    let way = goal - place;
    if way.length() <= most { goal } else { place + way * (most / way.length()) }
}

fn anywhere(side: f64, rng: &mut impl Rng) -> EastNorth {
    EastNorth { east: side * rng.random::<f64>(), north: side * rng.random::<f64>() }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ScenarioBuilder;

    fn paths_of(mobility: &str) -> Trajectories {
        let keys = format!("mobility={mobility} rovers=12 groups=3 speed=4 duration=600");
        paths(&ScenarioBuilder::default().with(&keys).finish().unwrap(), Noise(1))
    }

    #[test]
    fn rovers_keep_moving_within_the_field_and_the_speed() {
        for paths in ["groups", "waypoint", "survey"].map(paths_of) {
            for rover in 0..12 {
                let pose = |second| paths.pose(f64::from(second), rover).unwrap();
                for (from, to) in (0..600).map(|second| (pose(second), pose(second + 1))) {
                    assert!((to.place - from.place).length() < 4.001);
                    assert!(to.place.east.min(to.place.north) >= 0.0);
                    assert!(to.place.east.max(to.place.north) <= 500.0);
                }
                assert!(pose(600).odometer > 0.3 * 4.0 * 600.0);
            }
        }
    }

    #[test]
    fn a_group_stays_together_while_others_come_and_go() {
        let paths = paths_of("groups");
        let widest_gap = |other| {
            let place = |second, rover| paths.pose(f64::from(second), rover).unwrap().place;
            let gaps = (0..600).map(|second| (place(second, 0) - place(second, other)).length());
            gaps.fold(0.0, f64::max)
        };
        assert!([3, 6, 9].map(widest_gap).iter().all(|&gap| gap < 220.0));
        assert!([1, 2].map(widest_gap).iter().all(|&gap| gap > 300.0));
    }
}
