//! The sensors, and what status says about each.

use std::fmt;
use std::path::PathBuf;

/// One of a rover's sensors. It displays as the name of its flag.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Sensor {
    /// The GPS receiver.
    Gps,
    /// The accelerometer and gyro.
    Imu,
    /// The battery monitor.
    Battery,
}

impl Sensor {
    /// Every sensor.
    pub const ALL: [Self; 3] = [Self::Gps, Self::Imu, Self::Battery];
}

impl fmt::Display for Sensor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Gps => "gps",
            Self::Imu => "imu",
            Self::Battery => "battery",
        })
    }
}

/// Where a chip is wired.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Chip {
    /// The `N` of `/dev/i2c-N`.
    pub bus: u8,
    /// The 7-bit address.
    pub address: u8,
}

impl fmt::Display for Chip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#04x} on I2C bus {}", self.address, self.bus)
    }
}

/// Whether a sensor works. It displays as a sentence that names the cause and the fix.
///
/// No state but `NotConfigured`, `NeedsLinux` and `ReplayEnded` is final: the sensor's thread
/// keeps trying. Names are quoted and escaped, so the sentence is safe to print.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Health {
    /// Readings are arriving.
    #[error("working")]
    Working,
    /// The source is `none`.
    #[error("not configured; name a source with --{0}")]
    NotConfigured(Sensor),
    /// The first reading or fault is still to come.
    #[error("starting")]
    Starting,
    /// The source needs a driver that this system lacks.
    #[error("serial ports and I2C need Linux; choose another source on this machine")]
    NeedsLinux,
    /// The device file is closed to this user.
    #[error("no permission to open {0:?}; add the agent's user to the group that owns it")]
    Denied(PathBuf),
    /// Any other error from the system, with its message.
    #[error("can't read {0:?}: {1}; check the device, and the kernel's log with dmesg")]
    Unreadable(PathBuf, String),

    /// The serial port has never appeared.
    #[error(
        "{0:?} does not exist; plug the GPS in, or enable the serial port hardware in raspi-config"
    )]
    PortMissing(PathBuf),
    /// The serial port was there and has gone.
    #[error("{0:?} was unplugged; plug it back in")]
    Unplugged(PathBuf),
    /// The path is an ordinary file, a folder, or another kind of device.
    #[error("{0:?} is not a serial port; to play a recording, write replay:FILE")]
    NotAPort(PathBuf),
    /// A login prompt or the kernel's console has the port.
    #[error("{0:?} is held by a login console; turn off the serial login shell in raspi-config")]
    Console(PathBuf),
    /// Another program has claimed the port.
    #[error("another program holds {0:?}; stop it, or if it is gpsd, use gpsd://localhost:2947")]
    PortBusy(PathBuf),
    /// No bytes arrive.
    #[error("{0:?} is silent; check the GPS's power, and that its TX is wired to the Pi's RX")]
    Silent(PathBuf),
    /// Bytes arrive, but no messages.
    #[error(
        "{0:?} sends no NMEA or UBX at the baud rates tried so far; \
         if this lasts, check the GPS's baud rate and protocol"
    )]
    WrongBaud(PathBuf),
    /// The receiver talks, but has no position.
    #[error("the GPS is talking but has no lock; give its antenna a clear view of the sky")]
    NoLock,
    /// No connection to gpsd at this address, and why.
    #[error("can't reach gpsd at {0:?}: {1}; check the address and that gpsd is running")]
    GpsdUnreachable(String, String),
    /// Something else listens at this address.
    #[error("{0:?} does not answer as gpsd does; check the port, which is usually 2947")]
    NotGpsd(String),
    /// gpsd answers, but sends no positions.
    #[error("gpsd at {0:?} reports from no receiver; check its device with gpspipe -w")]
    GpsdIdle(String),
    /// The recording was played to its end.
    #[error("the replay of {0:?} has ended; restart the agent to play it again")]
    ReplayEnded(PathBuf),
    /// The recording was played to its end without one fix.
    #[error("the replay of {0:?} has ended without a fix; give raw NMEA or UBX that has a lock")]
    ReplayEmpty(PathBuf),

    /// The I2C bus has no device file.
    #[error("{0:?} does not exist; enable I2C in raspi-config, or check the bus number")]
    BusMissing(PathBuf),
    /// Transfers to the chip fail.
    #[error("nothing answers at {0}; check the wiring, and the address with i2cdetect")]
    NoAnswer(Chip),
    /// The chip's identity register holds this, which is no MPU's.
    #[error(
        "the chip at {0} identifies as {1:#04x}, not as an MPU-6050, 6500 or 9250, and was left \
         alone; if it is a HAT's clock, move the IMU to 0x69 by wiring AD0 high"
    )]
    NotAnImu(Chip, u8),
    /// The chip's first register holds this, which no measuring INA219's does.
    #[error(
        "the chip at {0} is not an INA219 that is measuring (its configuration is {1:#06x}); \
         check the address, and that no other program has powered it down"
    )]
    NotAnIna219(Chip, u16),
    /// The chip answers, but its readings are frozen or contradict each other.
    #[error("the chip at {0} gives frozen or corrupt readings; check its power and wiring")]
    Erratic(Chip),
    /// The pack is at this many volts, far outside its `empty` to `full`.
    #[error("the battery measures {0:.0} V, far outside empty to full; check those two settings")]
    VoltsOutOfRange(f64),
    /// The kernel lists no battery with a charge at or under this path.
    #[error("{0:?} has no battery that gives its charge; check the name, and load its driver")]
    NoBattery(PathBuf),
}

impl Health {
    /// Whether readings are arriving.
    pub fn is_working(&self) -> bool {
        *self == Self::Working
    }
}
