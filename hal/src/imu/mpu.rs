//! The MPU-6050, 6500 and 9250 and their clones, which share these registers.
//!
//! Register names and scales are those of InvenSense's register maps.

use std::time::Duration;

use caravan_policy::readings::ImuSample;
use embedded_hal::i2c::I2c;

use crate::registers::Registers;
use crate::{Chip, Health};

/// The time from waking the chip to its first good sample.
pub(super) const START_UP: Duration = Duration::from_millis(100);

/// With the AD0 pin low, and high.
const ADDRESSES: [u8; 2] = [0x68, 0x69];

const SMPLRT_DIV: u8 = 0x19;
const CONFIG: u8 = 0x1A;
const GYRO_CONFIG: u8 = 0x1B;
const ACCEL_CONFIG: u8 = 0x1C;
const ACCEL_CONFIG_2: u8 = 0x1D;
const ACCEL_XOUT_H: u8 = 0x3B;
const PWR_MGMT_1: u8 = 0x6B;
const PWR_MGMT_2: u8 = 0x6C;
const WHO_AM_I: u8 = 0x75;

const MPU_6050: u8 = 0x68;
/// The 6050, 6500, 9250 and 9255, and two chips that are sold as a 6050.
const IDENTITIES: [u8; 6] = [MPU_6050, 0x70, 0x71, 0x73, 0x72, 0x98];

/// About 20 Hz, so that motor vibration doesn't fold into 50 samples a second.
const LOW_PASS: u8 = 4;
const RANGE_500_DEGREES: u8 = 1 << 3;
const COUNTS_PER_DEGREE: f64 = 65.5;
const RANGE_4_G: u8 = 1 << 3;
const COUNTS_PER_G: f64 = 8192.0;
const G: f64 = 9.806_65;

const SETTINGS: [(u8, u8); 6] = [
    (PWR_MGMT_1, 1), // Awake, and clocked by the gyro.
    (PWR_MGMT_2, 0), // Every axis on.
    (SMPLRT_DIV, 4), // 200 Hz, so that each read finds a new sample.
    (CONFIG, LOW_PASS),
    (GYRO_CONFIG, RANGE_500_DEGREES),
    (ACCEL_CONFIG, RANGE_4_G),
];

/// A flipped sign bit moves a value by twice this many counts.
const SUSPECT_JUMP: u16 = 1 << 14;
/// Noise changes every real sample, so this many equal ones mean that the chip has stopped.
const FROZEN_AFTER: u32 = 25;
/// The ranges are read back once in this many samples.
const CHECK_EVERY: u32 = 50;

/// Big-endian words: three of acceleration, the temperature, and three of rotation.
type Frame = [u8; 14];

pub(super) struct Mpu<B> {
    registers: Registers<B>,
    previous: Option<Frame>,
    repeats: u32,
    until_check: u32,
}

impl<B: I2c> Mpu<B> {
    /// Finds and wakes the chip. No register is written until a chip has identified as an MPU,
    /// because real-time clocks share its address.
    pub(super) fn find(i2c: B, bus: u8, address: Option<u8>) -> Result<Self, Health> {
        let chip = Chip { bus, address: address.unwrap_or(ADDRESSES[0]) };
        let mut registers = Registers { bus: i2c, chip };
        let identity = match identify(&mut registers) {
            Err(first) if address.is_none() => {
                registers.chip.address = ADDRESSES[1];
                identify(&mut registers).map_err(|second| match second {
                    Health::NoAnswer(_) => first,
                    _ => second,
                })
            }
            other => other,
        }?;
        for (register, value) in SETTINGS {
            registers.write(register, value)?;
        }
        if identity != MPU_6050 {
            // Later chips filter the accelerometer on its own.
            registers.write(ACCEL_CONFIG_2, LOW_PASS)?;
        }
        Ok(Self { registers, previous: None, repeats: 0, until_check: 0 })
    }

    /// The newest sample, or `None` if the chip has none. After an error, find the chip again.
    pub(super) fn sample(&mut self) -> Result<Option<ImuSample>, Health> {
        self.check_ranges()?;
        let mut frame: Frame = self.registers.read(ACCEL_XOUT_H)?;
        if !self.previous.is_some_and(|previous| is_near(&previous, &frame)) {
            // A real jolt is still there a moment later; a flipped bit is not.
            frame = self.registers.read_confirmed(ACCEL_XOUT_H, is_near)?;
        }
        // A chip that a dip in power has reset sleeps and reads as zeros; a loose wire, as ones.
        if self.previous == Some(frame) || frame == [0; 14] || frame == [0xFF; 14] {
            self.repeats += 1;
            let frozen = self.repeats >= FROZEN_AFTER;
            return if frozen { Err(Health::Erratic(self.registers.chip)) } else { Ok(None) };
        }
        (self.previous, self.repeats) = (Some(frame), 0);
        let [ax, ay, az, _temperature, gx, gy, gz] = words(&frame).map(f64::from);
        Ok(Some(ImuSample {
            accel: [ax, ay, az].map(|counts| counts / COUNTS_PER_G * G),
            gyro: [gx, gy, gz].map(|counts| (counts / COUNTS_PER_DEGREE).to_radians()),
        }))
    }

    /// If another program changed the ranges, every sample would be wrong by a power of two.
    fn check_ranges(&mut self) -> Result<(), Health> {
        if self.until_check == 0 {
            self.until_check = CHECK_EVERY;
            let ranges = self.registers.read_confirmed(GYRO_CONFIG, PartialEq::eq)?;
            if ranges != [RANGE_500_DEGREES, RANGE_4_G] {
                return Err(Health::Erratic(self.registers.chip));
            }
        }
        self.until_check -= 1;
        Ok(())
    }
}

fn identify(registers: &mut Registers<impl I2c>) -> Result<u8, Health> {
    match registers.read_confirmed(WHO_AM_I, PartialEq::eq)? {
        [identity] if IDENTITIES.contains(&identity) => Ok(identity),
        [other] => Err(Health::NotAnImu(registers.chip, other)),
    }
}

fn words(frame: &Frame) -> [i16; 7] {
    std::array::from_fn(|index| i16::from_be_bytes([frame[2 * index], frame[2 * index + 1]]))
}

fn is_near(a: &Frame, b: &Frame) -> bool {
    words(a).into_iter().zip(words(b)).all(|(a, b)| a.abs_diff(b) < SUSPECT_JUMP)
}
