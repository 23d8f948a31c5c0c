//! The crate as the agent and the host tool use it. The I2C drivers' tests are beside them.

mod gpsd;
mod nmea;
mod receiver;
mod running;
#[cfg(target_os = "linux")]
mod serial;
mod sources;
mod ubx;
