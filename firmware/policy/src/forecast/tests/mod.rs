//! The forecaster against seeded synthetic links.

mod breaks;
mod rates;
mod state;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::*;
use crate::geo::{EastNorth, LatLon};
use crate::motion::Motion;
use crate::units::MetresPerSec;

const LINK: LinkId = LinkId(1);
const UNUSED: LinkId = LinkId(999);
const MB: u64 = 1_000_000;

fn at(second: u64) -> Time {
    Time::ZERO + Duration::from_secs(second)
}

fn rover(offset: EastNorth, velocity: EastNorth) -> Motion {
    let place = LatLon { lat: 48.0, lon: 11.0 }.moved_by(offset);
    Motion { place, velocity, place_sigma: Metres(1.0), velocity_sigma: MetresPerSec(0.05) }
}

/// A peer `east` metres from a parked rover, driving east at `speed`.
fn peer(east: f64, speed: f64) -> Option<Ends> {
    let along = |east| EastNorth { east, north: 0.0 };
    Some(Ends { own: rover(along(0.0), along(0.0)), peer: rover(along(east), along(speed)) })
}

/// Our forecast over 5 s.
fn ask(
    forecaster: &Forecaster,
    second: u64,
    link: LinkId,
    ends: Option<Ends>,
    bytes: u64,
) -> Forecast {
    forecaster.forecast(Model::Caravan, at(second), link, ends, Duration::from_secs(5), bytes)
}

/// A rover's motion each second, between random waypoints in a square.
fn wander(rng: &mut Pcg64, side: f64, speed: f64, seconds: usize) -> Vec<Motion> {
    let mut spot =
        || EastNorth { east: rng.random_range(0.0..side), north: rng.random_range(0.0..side) };
    let (mut here, mut goal) = (spot(), spot());
    let step = |_| {
        while (goal - here).length() < speed {
            goal = spot();
        }
        let velocity = (goal - here) * (speed / (goal - here).length());
        here = here + velocity;
        rover(here, velocity)
    };
    (0..seconds).map(step).collect()
}

/// Both ends of a link, wandering.
fn wandering_link(rng: &mut Pcg64, side: f64, speed: f64, seconds: usize) -> Vec<Ends> {
    let (own, peer) = (wander(rng, side, speed, seconds), wander(rng, side, speed, seconds));
    own.into_iter().zip(peer).map(|(own, peer)| Ends { own, peer }).collect()
}

#[track_caller]
fn assert_near(got: f64, expected: f64, share: f64) {
    assert!((got - expected).abs() <= share * expected, "{got} is not near {expected}");
}
