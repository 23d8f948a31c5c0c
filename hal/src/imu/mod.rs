//! The accelerometer and gyro.

mod mpu;
#[cfg(test)]
mod tests;

use std::fmt;
use std::str::FromStr;
use std::time::{Duration, Instant};

use embedded_hal::i2c::I2c;

use self::mpu::Mpu;
use crate::platform::Bus;
use crate::setting::{self, ParseError, bus_and_address};
use crate::worker::{SensorLoop, Stopped, Worker};
use crate::{Health, Report};

const PERIOD: Duration = Duration::from_millis(20);
const FORMS: &str = "i2c:BUS[:ADDRESS], as in i2c:1, or none";

/// Where IMU samples come from: `i2c:BUS[:ADDRESS]` or `none`.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Source {
    /// The rover has no IMU.
    #[default]
    None,
    /// An MPU-6050, 6500 or 9250.
    I2c {
        /// The `N` of `/dev/i2c-N`.
        bus: u8,
        /// Without one, 0x68 and then 0x69.
        address: Option<u8>,
    },
}

impl Source {
    pub(crate) fn job(self) -> Option<SensorLoop> {
        let Self::I2c { bus, address } = self else { return None };
        Some(Box::new(move |worker| {
            worker.keep_trying(|worker| {
                match Bus::open(bus).and_then(|i2c| Mpu::find(i2c, bus, address)) {
                    Ok(mpu) => sample(mpu, worker),
                    Err(fault) => Ok(fault),
                }
            })
        }))
    }
}

fn sample(mut mpu: Mpu<impl I2c>, worker: &mut Worker) -> Result<Health, Stopped> {
    let mut due = Instant::now() + mpu::START_UP;
    loop {
        worker.sleep_until(due)?;
        match mpu.sample() {
            Ok(Some(sample)) => worker.reading(Report::Imu(sample)),
            Ok(None) => {}
            Err(fault) => return Ok(fault),
        }
        // After a stall, go on from now: the missed samples are gone.
        due = (due + PERIOD).max(Instant::now() + PERIOD / 2);
    }
}

impl FromStr for Source {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        setting::parse(text, FORMS, |kind, rest| match (kind, rest) {
            ("none", "") => Ok(Self::None),
            ("i2c", _) => bus_and_address(rest).map(|(bus, address)| Self::I2c { bus, address }),
            _ => Err(format!("{text:?} is not an IMU source")),
        })
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => write!(f, "none"),
            Self::I2c { bus, address: None } => write!(f, "i2c:{bus}"),
            Self::I2c { bus, address: Some(address) } => write!(f, "i2c:{bus}:{address:#04x}"),
        }
    }
}
