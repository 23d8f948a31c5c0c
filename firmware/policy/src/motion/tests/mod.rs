//! The filter against simulated drives whose truth is known.

mod gps_alone;
mod with_imu;
