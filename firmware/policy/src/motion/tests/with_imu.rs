use std::f64::consts::{FRAC_PI_2, PI};

use glam::{DQuat, DVec3};

use crate::motion::Filter;
use crate::motion::imu::GRAVITY;
use crate::motion::simulated::{
    CAR, SKID_STEER, TICKS_A_SECOND, Tick, Vehicle, WALKER, drift, feed,
};
use crate::readings::ImuSample;

const SECONDS: usize = 120;

/// Checks the drift in outages from 40 s on, and that the filter owned up to it.
#[track_caller]
fn assert_drift(ticks: &[Tick], most: f64) {
    let drift = drift(ticks, 40);
    assert!(drift.over_coasting < most && drift.over_sigma < 2.0, "{drift:?}");
}

/// A car's drive whose IMU samples were changed by `fault`, given each one's index.
fn faulty(fault: impl Fn(usize, ImuSample) -> Option<ImuSample>) -> Vec<Tick> {
    let ticks = CAR.drive(7, 10, SECONDS).into_iter().enumerate();
    ticks.map(|(i, tick)| Tick { imu: tick.imu.and_then(|s| fault(i, s)), ..tick }).collect()
}

/// The estimate's error at the last of `ticks`, with no fixes from second `blind` on.
fn error_when_blind(ticks: &[Tick], blind: usize) -> f64 {
    let mut ticks = ticks.to_vec();
    ticks[blind * TICKS_A_SECOND..].iter_mut().for_each(|tick| tick.fix = None);
    feed(&mut Filter::default(), &ticks).place.offset_to(ticks[ticks.len() - 1].place).length()
}

#[test]
fn the_board_may_be_mounted_any_way() {
    let mountings = [
        DQuat::from_rotation_z(PI),
        DQuat::from_rotation_x(PI),
        DQuat::from_rotation_y(FRAC_PI_2),
        DQuat::from_scaled_axis(DVec3::new(1.9, -0.7, 1.1)),
    ];
    for (seed, mounting) in (0..).zip(mountings) {
        assert_drift(&Vehicle { mounting, ..CAR }.drive(seed, 10, SECONDS), 0.15);
    }
}

#[test]
fn gyro_bias_is_learned_at_rest_or_on_the_move() {
    assert_drift(&CAR.drive(4, 0, SECONDS), 0.15);
    let gyro_bias = DVec3::new(0.2, -0.3, 0.3);
    assert_drift(&Vehicle { gyro_bias, ..CAR }.drive(4, 25, SECONDS), 0.2);
}

#[test]
fn slow_rovers_may_reverse_turn_on_the_spot_walk_or_strafe() {
    for seed in 0..2 {
        assert_drift(&SKID_STEER.drive(seed, 10, SECONDS), 0.3);
        assert_drift(&WALKER.drive(seed, 10, SECONDS), 0.3);
        assert_drift(&Vehicle { strafe: 1.0, ..SKID_STEER }.drive(seed, 10, SECONDS), 0.6);
    }
}

#[test]
fn a_smooth_ride_is_not_taken_for_rest() {
    for seed in 2..4 {
        assert_drift(&Vehicle { vibration: 0.0, ..SKID_STEER }.drive(seed, 10, SECONDS), 0.3);
    }
}

#[test]
fn a_slow_turn_on_the_spot_is_not_taken_for_gyro_bias() {
    // These drives make such a turn before their first stop.
    for seed in [7, 11] {
        assert_drift(&SKID_STEER.drive(seed, 0, SECONDS), 0.3);
    }
}

#[test]
fn fixes_may_come_ten_times_a_second() {
    assert_drift(&Vehicle { fixes_a_second: 10, ..SKID_STEER }.drive(9, 10, SECONDS), 0.3);
}

#[test]
fn a_rover_at_rest_stays_put_through_a_long_outage() {
    assert!(error_when_blind(&CAR.drive(5, 999, 200), 10) < 1.0);
}

#[test]
fn failed_reads_and_flipped_top_bits_do_no_harm() {
    let ticks = faulty(|index, mut sample| {
        let axis = index / 100 % 3;
        match index % 100 {
            0 => sample.accel[axis] -= (2.0 * GRAVITY).copysign(sample.accel[axis]),
            30 | 31 => sample.gyro[axis] -= 250f64.to_radians().copysign(sample.gyro[axis]),
            50 => return None,
            70 => sample.gyro[axis] = f64::NAN,
            90 => sample = ImuSample { accel: [0.0; 3], gyro: [0.0; 3] },
            _ => {}
        }
        Some(sample)
    });
    assert_drift(&ticks, 0.15);
}

#[test]
fn ten_samples_a_second_are_enough() {
    assert_drift(&faulty(|index, sample| index.is_multiple_of(5).then_some(sample)), 0.3);
}

#[test]
fn fixes_may_come_late() {
    let mut ticks = CAR.drive(6, 10, SECONDS);
    let samples: Vec<_> = ticks.iter().map(|tick| tick.imu).collect();
    for (index, tick) in ticks.iter_mut().enumerate() {
        tick.imu = samples.get(index + TICKS_A_SECOND * 3 / 10).copied().flatten();
    }
    assert_drift(&ticks, 0.15);
}

#[test]
fn the_imu_may_start_late_and_pause() {
    let silent = |index| matches!(index / TICKS_A_SECOND, 0..12 | 16..19);
    assert_drift(&faulty(|index, sample| (!silent(index)).then_some(sample)), 0.2);
}

#[test]
fn what_the_imu_showed_is_kept_when_it_stops_in_an_outage() {
    let end = 100 * TICKS_A_SECOND;
    let stopping = faulty(|index, sample| (index < end - TICKS_A_SECOND).then_some(sample));
    let error = error_when_blind(&stopping[..end], 88);
    let unaided = error_when_blind(&faulty(|_, _| None)[..end], 88);
    assert!(error < unaided / 4.0, "{error} against {unaided}");
}

#[test]
fn a_broken_imu_is_hardly_worse_than_none() {
    let mirrored = faulty(|_, sample| Some(ImuSample { gyro: sample.gyro.map(|v| -v), ..sample }));
    let frozen = faulty(|_, _| Some(ImuSample { accel: [0.0, 0.0, GRAVITY], gyro: [0.01; 3] }));
    let in_g =
        faulty(|_, sample| Some(ImuSample { accel: sample.accel.map(|v| v / GRAVITY), ..sample }));
    for ticks in [mirrored, frozen, in_g] {
        assert_drift(&ticks, 1.2);
    }
}

#[test]
fn a_board_that_is_knocked_over_is_learned_again() {
    let turned =
        |vector| (DQuat::from_rotation_x(FRAC_PI_2) * DVec3::from_array(vector)).to_array();
    let mut ticks = CAR.drive(8, 10, 240);
    for sample in ticks[40 * TICKS_A_SECOND..].iter_mut().filter_map(|tick| tick.imu.as_mut()) {
        *sample = ImuSample { accel: turned(sample.accel), gyro: turned(sample.gyro) };
    }
    let drift = drift(&ticks, 120);
    assert!(drift.over_coasting < 0.2, "{drift:?}");
}
