//! A chip's registers, over a bus on which transfers sometimes fail or arrive corrupted.

use embedded_hal::i2c::I2c;

use crate::{Chip, Health};

/// With one fault in a hundred transfers, this many in a row mean that the chip has gone.
const TRIES: usize = 5;

pub(crate) struct Registers<B> {
    pub(crate) bus: B,
    pub(crate) chip: Chip,
}

impl<B: I2c> Registers<B> {
    /// `N` bytes from `register` on, in one transfer.
    pub(crate) fn read<const N: usize>(&mut self, register: u8) -> Result<[u8; N], Health> {
        let mut bytes = [0; N];
        self.retry(|bus, address| bus.write_read(address, &[register], &mut bytes))?;
        Ok(bytes)
    }

    /// Reads until two reads in a row `agree`, since I2C has no checksum.
    pub(crate) fn read_confirmed<const N: usize>(
        &mut self,
        register: u8,
        agree: impl Fn(&[u8; N], &[u8; N]) -> bool,
    ) -> Result<[u8; N], Health> {
        let mut previous = self.read(register)?;
        for _ in 0..TRIES {
            let bytes = self.read(register)?;
            if agree(&previous, &bytes) {
                return Ok(bytes);
            }
            previous = bytes;
        }
        Err(Health::Erratic(self.chip))
    }

    pub(crate) fn write(&mut self, register: u8, value: u8) -> Result<(), Health> {
        self.retry(|bus, address| bus.write(address, &[register, value]))
    }

    fn retry(
        &mut self,
        mut transfer: impl FnMut(&mut B, u8) -> Result<(), B::Error>,
    ) -> Result<(), Health> {
        let done = (0..TRIES).any(|_| transfer(&mut self.bus, self.chip.address).is_ok());
        if done { Ok(()) } else { Err(Health::NoAnswer(self.chip)) }
    }
}
