//! The one module that uses rppal, which is no longer kept upstream.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use embedded_hal::i2c::{ErrorKind, ErrorType, I2c, Operation};
use rppal::uart::{Parity, Queue, Uart};
use rppal::{i2c, uart};

use crate::Health;

/// What Linux answers when a file that is no terminal is set up as one.
const ENOTTY: i32 = 25;

/// A serial port at 8N1, which is only ever read.
pub(crate) struct Port(Uart);

impl Port {
    /// Each read will wait up to `timeout`, in steps of 0.1 s.
    pub(crate) fn open(path: &Path, baud: u32, timeout: Duration) -> Result<Self, Health> {
        let open = || {
            let mut uart = Uart::with_path(path, baud, Parity::None, 8, 1)?;
            uart.set_read_mode(0, timeout)?;
            Ok(Self(uart))
        };
        open().map_err(uart_error).map_err(|error| match (error.kind(), path.to_owned()) {
            (io::ErrorKind::NotFound, path) => Health::PortMissing(path),
            (io::ErrorKind::PermissionDenied, path) => Health::Denied(path),
            (io::ErrorKind::ResourceBusy, path) => Health::PortBusy(path),
            (io::ErrorKind::IsADirectory, path) => Health::NotAPort(path),
            (_, path) if error.raw_os_error() == Some(ENOTTY) => Health::NotAPort(path),
            (_, path) => Health::Unreadable(path, error.to_string()),
        })
    }

    /// Returns whether the port has this rate. It also drops what came at the old one.
    pub(crate) fn set_baud(&mut self, baud: u32) -> io::Result<bool> {
        match self.0.set_baud_rate(baud).and_then(|()| self.0.flush(Queue::Input)) {
            Ok(()) => Ok(true),
            Err(uart::Error::Io(error)) if error.kind() != io::ErrorKind::InvalidInput => {
                Err(error)
            }
            Err(_) => Ok(false),
        }
    }

    /// Zero bytes mean that the timeout passed, and an error that the device has gone.
    pub(crate) fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.0.read(buffer).map_err(uart_error) {
            // An unplugged port also reads as empty, but it refuses every other call.
            Ok(0) => self.0.input_len().map(|_| 0).map_err(uart_error),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => Ok(0),
            other => other,
        }
    }
}

fn uart_error(error: uart::Error) -> io::Error {
    match error {
        uart::Error::Io(error) => error,
        other => io::Error::other(other),
    }
}

/// An I2C bus.
pub(crate) struct Bus(i2c::I2c);

impl Bus {
    pub(crate) fn open(number: u8) -> Result<Self, Health> {
        let path = PathBuf::from(format!("/dev/i2c-{number}"));
        i2c::I2c::with_bus(number).map(Self).map_err(|error| match error {
            i2c::Error::Io(error) if error.kind() == io::ErrorKind::NotFound => {
                Health::BusMissing(path)
            }
            i2c::Error::Io(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                Health::Denied(path)
            }
            other => Health::Unreadable(path, other.to_string()),
        })
    }

    fn run(&mut self, address: u8, steps: &mut [Operation]) -> i2c::Result<()> {
        self.0.set_slave_address(address.into())?;
        // rppal's own embedded-hal adapter frees the bus between these two, when another program
        // could move the chip's register pointer.
        if let [Operation::Write(register), Operation::Read(buffer)] = steps {
            return self.0.write_read(register, buffer);
        }
        steps.iter_mut().try_for_each(|step| match step {
            Operation::Write(bytes) => self.0.write(bytes).map(drop),
            Operation::Read(buffer) => self.0.read(buffer).map(drop),
        })
    }
}

impl ErrorType for Bus {
    type Error = ErrorKind;
}

impl I2c for Bus {
    fn transaction(&mut self, address: u8, steps: &mut [Operation]) -> Result<(), ErrorKind> {
        self.run(address, steps).map_err(|_| ErrorKind::Other)
    }
}
