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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fake_bus::FakeBus;

    /// 0x5D98 is 2995 counts of 4 mV. The conversion-ready flag is set too.
    fn board(address: u8, configuration: u16) -> (FakeBus, Ina219<FakeBus>) {
        let bus = FakeBus::default();
        bus.plug(address, 2);
        bus.set(address, 0, &configuration.to_be_bytes());
        bus.set(address, 2, &[0x5D, 0x98 | 0b10]);
        (bus.clone(), Ina219::new(bus, Chip { bus: 1, address }))
    }

    #[test]
    fn boards_at_each_address_are_read_and_never_written() {
        for (address, setup) in [(0x40, 0x399F), (0x41, 0x399E), (0x42, 0x3EEF), (0x43, 0x0EEF)] {
            let (bus, mut monitor) = board(address, setup);
            assert!((monitor.volts().unwrap() - 11.98).abs() < 1e-9);
            assert_eq!(bus.writes(address), 0);
        }
    }

    #[test]
    fn other_chips_and_a_stopped_one_are_named() {
        // A PCA9685 servo driver, an INA226, a floating bus, and an INA219 that is powered down.
        for setup in [0x1111, 0x4127, 0xFFFF, 0x3998] {
            let (bus, mut monitor) = board(0x40, setup);
            let chip = Chip { bus: 1, address: 0x40 };
            assert_eq!(monitor.volts(), Err(Health::NotAnIna219(chip, setup)));
            bus.unplug(0x40);
            assert_eq!(monitor.volts(), Err(Health::NoAnswer(chip)));
        }
    }

    #[test]
    fn failed_reads_and_flipped_bits_do_not_reach_the_gauge() {
        let (bus, mut monitor) = board(0x40, 0x399F);
        bus.spoil_one_read_in_a_hundred();
        for _ in 0..2000 {
            assert!((monitor.volts().unwrap() - 11.98).abs() < 0.07);
        }
        assert!(bus.spoiled() > 50);
    }
}
