//! The filter against simulated drives whose truth is known.

mod gps_alone;
mod nonsense;
mod with_imu;
