//! The types of `linux.rs`, as types that have no values.

use std::io;
use std::path::Path;
use std::time::Duration;

use embedded_hal::i2c::{ErrorKind, ErrorType, I2c, Operation};

use crate::Health;

pub(crate) enum Port {}

impl Port {
    pub(crate) fn open(_path: &Path, _baud: u32, _timeout: Duration) -> Result<Self, Health> {
        Err(Health::NeedsLinux)
    }

    pub(crate) fn set_baud(&mut self, _baud: u32) -> io::Result<bool> {
        match *self {}
    }

    pub(crate) fn read(&mut self, _buffer: &mut [u8]) -> io::Result<usize> {
        match *self {}
    }
}

pub(crate) enum Bus {}

impl Bus {
    pub(crate) fn open(_number: u8) -> Result<Self, Health> {
        Err(Health::NeedsLinux)
    }
}

impl ErrorType for Bus {
    type Error = ErrorKind;
}

impl I2c for Bus {
    fn transaction(&mut self, _address: u8, _steps: &mut [Operation]) -> Result<(), ErrorKind> {
        match *self {}
    }
}
