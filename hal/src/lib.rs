//! GPS, IMU and battery drivers.
//!
//! The agent parses its flags into [`Sources`] and calls [`Sensors::start`]. From then on it gets
//! [`Report`]s: readings in SI units, and each sensor's [`Health`]. Sensors are optional, so a
//! missing or broken one is a state to report and keep retrying, never an error.
//!
//! ```
//! use caravan_hal::{Report, Sensors, Sources};
//!
//! let sources = Sources { gps: "fixed:47.37,8.54".parse()?, ..Sources::default() };
//! let (queue, reports) = std::sync::mpsc::channel();
//! let _sensors = Sensors::start(sources, move |report| drop(queue.send(report)))?;
//! assert!(reports.iter().any(|report| matches!(report, Report::Fix(fix) if fix.place.lat == 47.37)));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub mod battery;
#[cfg(test)]
mod fake_bus;
pub mod gps;
mod health;
pub mod imu;
mod platform;
mod registers;
mod report;
mod sensors;
mod setting;
mod worker;

pub use health::{Chip, Health, Sensor};
pub use report::{Report, StartError};
pub use sensors::{Sensors, Sources};
pub use setting::ParseError;
