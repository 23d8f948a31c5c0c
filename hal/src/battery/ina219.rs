//! The INA219 as a voltmeter.
//!
//! It measures continuously from power-on, so no register is ever written. That leaves a HAT's
//! own software undisturbed, and likewise a servo driver that sits at 0x40 in its place.

use embedded_hal::i2c::I2c;

use crate::registers::Registers;
use crate::{Chip, Health};

pub(super) const DEFAULT_ADDRESS: u8 = 0x40;
pub(super) const MOST_VOLTS: f64 = 26.0;

const CONFIGURATION: u8 = 0x00;
const BUS_VOLTAGE: u8 = 0x02;

/// The chip has no identity register, but these bits read as zero. An INA226 sets the lower one.
const RESET_AND_UNUSED: u16 = 0xC000;
const BUS_CONTINUOUS: u16 = 0b110;
/// The three bits below the voltage are flags.
const VOLTAGE_SHIFT: u16 = 3;
const VOLTS_PER_COUNT: f64 = 0.004;
/// Two reads agree within this many counts: wide enough for ripple, far below a flipped top bit.
const RIPPLE: u16 = 128;

pub(super) struct Ina219<B>(Registers<B>);

impl<B: I2c> Ina219<B> {
    pub(super) fn new(bus: B, chip: Chip) -> Self {
        Self(Registers { bus, chip })
    }

    pub(super) fn volts(&mut self) -> Result<f64, Health> {
        // Checked each time, because a chip that is powered down keeps its last voltage for ever.
        let setup = u16::from_be_bytes(self.0.read_confirmed(CONFIGURATION, PartialEq::eq)?);
        if setup & (RESET_AND_UNUSED | BUS_CONTINUOUS) != BUS_CONTINUOUS {
            return Err(Health::NotAnIna219(self.0.chip, setup));
        }
        let counts = |bytes: &[u8; 2]| u16::from_be_bytes(*bytes) >> VOLTAGE_SHIFT;
        let bytes =
            self.0.read_confirmed(BUS_VOLTAGE, |a, b| counts(a).abs_diff(counts(b)) < RIPPLE)?;
        Ok(f64::from(counts(&bytes)) * VOLTS_PER_COUNT)
    }
}
