use crate::geo::{EastNorth, LatLon};
use crate::motion::Filter;
use crate::motion::simulated::{CAR, HOME, TICKS_A_SECOND, Tick, Vehicle, drift, feed, second};
use crate::readings::Fix;
use crate::units::{Metres, MetresPerSec};

const EASTWARD: EastNorth = EastNorth { east: 2.0, north: 0.0 };

fn fix(place: LatLon, velocity: EastNorth) -> Fix {
    let speed = Some(MetresPerSec(velocity.length()));
    Fix { place, speed, course: Some(velocity.course()), accuracy: None }
}

fn eastward(seconds: usize) -> Fix {
    fix(HOME.moved_by(EASTWARD * seconds as f64), EASTWARD)
}

/// A filter that has seen the rover go east until second 60.
fn cruising() -> Filter {
    let mut filter = Filter::default();
    (0..=60).for_each(|now| filter.on_fix(second(now), &eastward(now)));
    filter
}

fn miss(filter: &Filter, now: usize, truth: LatLon) -> f64 {
    filter.estimate(second(now)).unwrap().place.offset_to(truth).length()
}

fn without_imu(rover: Vehicle, seed: u64, wait: usize) -> Vec<Tick> {
    rover.drive(seed, wait, 300).into_iter().map(|tick| Tick { imu: None, ..tick }).collect()
}

#[test]
fn the_first_estimate_is_the_first_fix() {
    let mut filter = Filter::default();
    assert_eq!(filter.estimate(second(0)), None);
    filter.on_fix(second(5), &Fix { accuracy: Some(Metres(8.0)), ..eastward(0) });
    let motion = filter.estimate(second(5)).unwrap();
    assert_eq!(motion.place, HOME);
    assert!((motion.velocity - EASTWARD).length() < 0.01, "{motion:?}");
    assert!((8.0..12.0).contains(&motion.place_sigma.0), "{motion:?}");
}

#[test]
fn it_coasts_through_a_gap_ever_less_sure_but_not_for_ever() {
    let filter = cruising();
    assert!(miss(&filter, 80, eastward(80).place) < 0.1);
    let [early, late, last] = [61, 80, 86_400].map(|now| filter.estimate(second(now)).unwrap());
    assert!(early.place_sigma.0 < 3.0 && late.place_sigma.0 > 10.0 && last.place_sigma.0 > 1e4);
    assert!(early.velocity_sigma < late.velocity_sigma);
    assert!(miss(&filter, 86_400, eastward(60).place) < 150.0);
}

#[test]
fn the_stated_uncertainty_matches_the_drift() {
    for (seed, fixes_a_second) in [(0, 1), (1, 1), (2, 5), (3, 10)] {
        let drift = drift(&without_imu(Vehicle { fixes_a_second, ..CAR }, seed, 0), 30);
        assert!((0.5..2.0).contains(&drift.over_sigma), "{drift:?}");
        assert!(drift.over_coasting < 1.05, "{drift:?}");
    }
}

#[test]
fn velocity_is_found_when_fixes_lack_speed_or_course() {
    for (has_speed, has_course) in [(false, false), (true, false), (false, true)] {
        let (mut filter, mut errors) = (Filter::default(), Vec::new());
        for mut tick in without_imu(CAR, 1, 0).into_iter().step_by(TICKS_A_SECOND) {
            let fix = tick.fix.as_mut().unwrap();
            fix.speed = fix.speed.filter(|_| has_speed);
            fix.course = fix.course.filter(|_| has_course);
            errors.push((feed(&mut filter, &[tick]).velocity - tick.velocity).length());
        }
        let mean = errors.iter().sum::<f64>() / errors.len() as f64;
        assert!(mean < CAR.top_speed / 10.0, "{has_speed} {has_course}: {mean}");
    }
}

#[test]
fn a_standing_rover_mostly_reports_no_velocity_despite_the_noise() {
    let mut filter = Filter::default();
    let ticks = without_imu(CAR, 2, 999);
    let speeds =
        ticks.chunks(TICKS_A_SECOND).map(|ticks| feed(&mut filter, ticks).velocity.length());
    assert!(speeds.filter(|&speed| speed == 0.0).count() > 250);
}

#[test]
fn setting_off_after_a_long_stand_shows_at_once() {
    for has_velocity in [true, false] {
        let mut filter = Filter::default();
        for now in 0..=203_usize {
            let moved = eastward(now.saturating_sub(200));
            let speed = MetresPerSec(if now > 200 { 2.0 } else { 0.0 });
            let speed = has_velocity.then_some(speed);
            filter.on_fix(second(now), &Fix { speed, course: speed.and(moved.course), ..moved });
        }
        let motion = filter.estimate(second(203)).unwrap();
        assert!((motion.velocity - EASTWARD).length() < 0.2, "{motion:?}");
        assert!(miss(&filter, 203, eastward(3).place) < 0.5);
    }
}

#[test]
fn a_brief_jump_is_ignored_and_a_lasting_one_believed() {
    let jumped = |now| eastward(now).place.moved_by(EastNorth { east: 0.0, north: 300.0 });
    let mut filter = cruising();
    for now in 61..=70 {
        filter.on_fix(second(now), &fix(jumped(now), EASTWARD));
        let believed = if now < 65 { eastward(now).place } else { jumped(now) };
        assert!(miss(&filter, now + 1, believed.moved_by(EASTWARD)) < 0.5, "at {now}");
        assert_eq!(filter.estimate(second(now)).unwrap().place_sigma.0 > 50.0, now < 65);
    }
}

#[test]
fn positions_are_followed_when_the_receiver_reports_no_speed_for_them() {
    let mut filter = Filter::default();
    for now in 0..60 {
        let place = HOME.moved_by(EASTWARD * (now as f64 / 4.0));
        filter.on_fix(second(now), &fix(place, EastNorth::default()));
        assert!(miss(&filter, now, place) < 1.0, "at {now}");
    }
}

#[test]
fn impossible_fixes_do_no_harm() {
    let good = eastward(61);
    for bad in [
        Fix { place: LatLon { lat: f64::NAN, lon: 4.0 }, ..good },
        Fix { speed: Some(MetresPerSec(f64::INFINITY)), ..good },
        Fix { speed: Some(MetresPerSec(200.0)), ..good },
        Fix { course: Some(f64::NAN), ..good },
        Fix { accuracy: Some(Metres(f64::NAN)), ..good },
        Fix { accuracy: Some(Metres(1e200)), ..good },
    ] {
        let mut filter = cruising();
        filter.on_fix(second(61), &bad);
        assert!(miss(&filter, 62, eastward(62).place) < 1.5, "{bad:?}");
        (62..70).for_each(|now| filter.on_fix(second(now), &eastward(now)));
        assert!(miss(&filter, 75, eastward(75).place) < 0.5, "{bad:?}");
    }
}

#[test]
fn a_long_journey_over_the_date_line_stays_accurate() {
    let velocity = EastNorth { east: 25.0, north: 15.0 };
    let (mut filter, mut place) = (Filter::default(), LatLon { lat: 65.0, lon: 175.0 });
    for now in 0..20_000 {
        filter.on_fix(second(now), &fix(place, velocity));
        place = place.moved_by(velocity);
        assert!(miss(&filter, now + 1, place) < 0.1, "at {now}");
    }
    assert!(place.lon < 0.0);
}
