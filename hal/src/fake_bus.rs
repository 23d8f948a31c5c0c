//! An I2C bus of chips that are plain register files, for the drivers' tests.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use embedded_hal::i2c::{ErrorKind, ErrorType, I2c, NoAcknowledgeSource, Operation};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;

/// Clones are the same bus, so a test can change the chips under a driver.
#[derive(Clone, Default)]
pub(crate) struct FakeBus(Rc<RefCell<State>>);

#[derive(Default)]
struct State {
    chips: BTreeMap<u8, FakeChip>,
    faults: Option<Pcg32>,
    spoiled: usize,
}

struct FakeChip {
    memory: [u8; 512],
    /// Bytes in each register.
    width: usize,
    pointer: usize,
    writes: usize,
}

impl FakeChip {
    fn at(&mut self, register: u8) -> &mut [u8] {
        self.pointer = usize::from(register) * self.width;
        &mut self.memory[self.pointer..]
    }
}

impl FakeBus {
    /// Adds a chip whose registers are `width` bytes each, and all zero.
    pub(crate) fn plug(&self, address: u8, width: usize) {
        let chip = FakeChip { memory: [0; 512], width, pointer: 0, writes: 0 };
        self.0.borrow_mut().chips.insert(address, chip);
    }

    pub(crate) fn unplug(&self, address: u8) {
        self.0.borrow_mut().chips.remove(&address);
    }

    pub(crate) fn set(&self, address: u8, register: u8, bytes: &[u8]) {
        self.with(address, |chip| chip.at(register)[..bytes.len()].copy_from_slice(bytes));
    }

    pub(crate) fn get(&self, address: u8, register: u8) -> u8 {
        self.with(address, |chip| chip.at(register)[0])
    }

    /// How many bytes the driver has stored in the chip's registers.
    pub(crate) fn writes(&self, address: u8) -> usize {
        self.with(address, |chip| chip.writes)
    }

    /// From now on, such a read either fails or has the top bit of one byte flipped.
    pub(crate) fn spoil_one_read_in_a_hundred(&self) {
        self.0.borrow_mut().faults = Some(Pcg32::seed_from_u64(1));
    }

    pub(crate) fn spoiled(&self) -> usize {
        self.0.borrow().spoiled
    }

    fn with<T>(&self, address: u8, action: impl FnOnce(&mut FakeChip) -> T) -> T {
        action(self.0.borrow_mut().chips.get_mut(&address).unwrap())
    }
}

impl ErrorType for FakeBus {
    type Error = ErrorKind;
}

impl I2c for FakeBus {
    fn transaction(&mut self, address: u8, steps: &mut [Operation]) -> Result<(), ErrorKind> {
        let State { chips, faults, spoiled } = &mut *self.0.borrow_mut();
        let absent = ErrorKind::NoAcknowledge(NoAcknowledgeSource::Address);
        let chip = chips.get_mut(&address).ok_or(absent)?;
        for step in steps {
            match step {
                Operation::Write(bytes) => {
                    let (register, values) = bytes.split_first().unwrap();
                    chip.at(*register)[..values.len()].copy_from_slice(values);
                    chip.writes += values.len();
                }
                Operation::Read(buffer) => {
                    buffer.copy_from_slice(&chip.memory[chip.pointer..][..buffer.len()]);
                    if let Some(random) = faults
                        && random.random_ratio(1, 100)
                    {
                        *spoiled += 1;
                        if random.random() {
                            return Err(ErrorKind::Bus);
                        }
                        buffer[random.random_range(0..buffer.len())] ^= 0x80;
                    }
                }
            }
        }
        Ok(())
    }
}
