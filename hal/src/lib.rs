//! GPS, IMU and battery drivers.
