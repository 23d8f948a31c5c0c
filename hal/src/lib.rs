//! GPS, IMU and battery drivers.

pub mod gps;
