//! The driver against a fake chip. Register numbers and scales are spelled out again here, so
//! that a slip in the driver's constants shows.

use std::sync::{Arc, mpsc};

use caravan_policy::readings::ImuSample;

use super::*;
use crate::fake_bus::FakeBus;
use crate::{Chip, Sensor};

const AT_68: Chip = Chip { bus: 1, address: 0x68 };
const LEVEL: ImuSample = ImuSample { accel: [0.5, -1.0, 9.7], gyro: [0.01, -0.2, 1.5] };

/// Adds a chip as it is at power-on: asleep.
fn plug(bus: &FakeBus, address: u8, identity: u8) {
    bus.plug(address, 1);
    bus.set(address, 0x6B, &[0x40]);
    bus.set(address, 0x75, &[identity]);
}

fn found_at_68() -> (FakeBus, Mpu<FakeBus>) {
    let bus = FakeBus::default();
    plug(&bus, 0x68, 0x68);
    (bus.clone(), Mpu::find(bus, 1, None).unwrap())
}

/// The chip, if awake, measures `motion` in the ranges that the driver chose. `tick` stands in
/// for noise, as the temperature.
fn feel(bus: &FakeBus, address: u8, motion: ImuSample, tick: u8) {
    if bus.get(address, 0x6B) & 0x40 != 0 {
        return;
    }
    let range = |register| usize::from(bus.get(address, register) >> 3 & 3);
    let per_g = [16384.0, 8192.0, 4096.0, 2048.0][range(0x1C)];
    let per_degree = [131.0, 65.5, 32.8, 16.4][range(0x1B)];
    let accel = motion.accel.map(|accel| (accel / 9.80665 * per_g).round() as i16);
    let gyro = motion.gyro.map(|rate| (rate.to_degrees() * per_degree).round() as i16);
    let words = [&accel[..], &[tick.into()], &gyro].concat();
    bus.set(address, 0x3B, &words.into_iter().flat_map(i16::to_be_bytes).collect::<Vec<_>>());
}

#[track_caller]
fn assert_near(got: ImuSample, want: ImuSample, accel: f64, gyro: f64) {
    for axis in 0..3 {
        assert!((got.accel[axis] - want.accel[axis]).abs() < accel, "{got:?}");
        assert!((got.gyro[axis] - want.gyro[axis]).abs() < gyro, "{got:?}");
    }
}

#[test]
fn genuine_chips_and_clones_at_either_address_give_si_units() {
    for identity in [0x68, 0x70, 0x71, 0x72, 0x73, 0x98] {
        for address in [0x68, 0x69] {
            let bus = FakeBus::default();
            plug(&bus, address, identity);
            let mut mpu = Mpu::find(bus.clone(), 1, None).unwrap();
            feel(&bus, address, LEVEL, 0);
            assert_near(mpu.sample().unwrap().unwrap(), LEVEL, 0.001, 0.0002);
            assert_eq!(bus.get(address, 0x1A), 4);
            assert_eq!(bus.get(address, 0x1D), if identity == 0x68 { 0 } else { 4 });
        }
    }
}

#[test]
fn a_chip_that_fails_the_identity_check_is_never_written() {
    // 0x18 is one flipped top bit away from a clone's identity.
    for identity in [0x00, 0xFF, 0x18] {
        let bus = FakeBus::default();
        plug(&bus, 0x68, identity);
        bus.spoil_one_read_in_a_hundred();
        for _ in 0..500 {
            let fault = Mpu::find(bus.clone(), 1, None).err();
            assert_eq!(fault, Some(Health::NotAnImu(AT_68, identity)));
        }
        assert_eq!(bus.writes(0x68), 0);
    }
}

#[test]
fn the_imu_is_found_beside_a_clock_unless_the_clocks_address_is_given() {
    let bus = FakeBus::default();
    plug(&bus, 0x68, 0x23);
    plug(&bus, 0x69, 0x68);
    assert_eq!(Mpu::find(bus.clone(), 1, Some(0x68)).err(), Some(Health::NotAnImu(AT_68, 0x23)));
    assert_eq!(bus.writes(0x69), 0);
    assert!(Mpu::find(bus.clone(), 1, None).is_ok());
    assert_eq!((bus.writes(0x68), bus.get(0x69, 0x6B)), (0, 1));
}

#[test]
fn failed_reads_and_flipped_bits_lose_no_sample_and_make_no_spike() {
    let (bus, mut mpu) = found_at_68();
    bus.spoil_one_read_in_a_hundred();
    for tick in (0..100).cycle().take(20_000) {
        feel(&bus, 0x68, LEVEL, tick);
        // The top bit of a low byte is 128 counts, which passes for noise.
        assert_near(mpu.sample().unwrap().unwrap(), LEVEL, 0.16, 0.035);
    }
    assert!(bus.spoiled() > 150);
}

#[test]
fn a_real_jolt_is_kept() {
    let (bus, mut mpu) = found_at_68();
    for motion in [LEVEL, ImuSample { accel: [-35.0, 0.0, 9.8], gyro: [0.0, 0.0, -7.0] }, LEVEL] {
        feel(&bus, 0x68, motion, 0);
        assert_near(mpu.sample().unwrap().unwrap(), motion, 0.001, 0.0002);
    }
}

#[test]
fn a_chip_that_resets_freezes_or_goes_gives_a_fault_and_no_sample() {
    type Mishap = fn(&FakeBus);
    let cases: [(Mishap, _); 4] = [
        (|bus| plug(bus, 0x68, 0x68), Health::Erratic(AT_68)),
        (|bus| bus.set(0x68, 0x3B, &[0xFF; 14]), Health::Erratic(AT_68)),
        (|_| {}, Health::Erratic(AT_68)),
        (|bus| bus.unplug(0x68), Health::NoAnswer(AT_68)),
    ];
    for (mishap, fault) in cases {
        let (bus, mut mpu) = found_at_68();
        feel(&bus, 0x68, LEVEL, 0);
        mpu.sample().unwrap().unwrap();
        mishap(&bus);
        assert_eq!((0..50).find_map(|_| mpu.sample().transpose()), Some(Err(fault)));
    }
}

#[test]
fn ranges_changed_by_another_program_are_noticed() {
    let (bus, mut mpu) = found_at_68();
    mpu.sample().unwrap();
    bus.set(0x68, 0x1B, &[0x18]);
    let fault = (0..51).find_map(|tick| {
        feel(&bus, 0x68, LEVEL, tick);
        mpu.sample().err()
    });
    assert_eq!(fault, Some(Health::Erratic(AT_68)));
}

#[test]
fn the_thread_reports_samples_until_a_fault() {
    let (bus, mpu) = found_at_68();
    feel(&bus, 0x68, LEVEL, 0);
    let (queue, reports) = mpsc::channel();
    let reporter = Arc::new(move |report| queue.send(report).unwrap());
    let (mut worker, _keep_going) = Worker::new(Sensor::Imu, reporter);
    assert_eq!(sample(mpu, &mut worker).unwrap(), Health::Erratic(AT_68));
    let reports: Vec<_> = reports.try_iter().collect();
    assert!(matches!(reports[..], [Report::Health(Sensor::Imu, Health::Working), Report::Imu(_)]));
}
