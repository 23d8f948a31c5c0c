//! What the sensors tell the agent: readings, changes of health, and failures to start.

use std::io;
use std::path::PathBuf;

use caravan_policy::readings::{Battery, Fix, ImuSample};

use crate::health::{Health, Sensor};

/// A reading or a change of health. It is given as it happens, so its receiver supplies the time.
#[derive(Clone, Debug, PartialEq)]
pub enum Report {
    /// What the GPS source sent, undecoded, for the flight recorder. From gpsd it is JSON.
    GpsBytes(Vec<u8>),
    /// An epoch with a lock.
    Fix(Fix),
    /// One of 50 samples a second.
    Imu(ImuSample),
    /// The charge, every two seconds.
    Battery(Battery),
    /// A sensor's health, at the start and on each change.
    Health(Sensor, Health),
}

/// Why the sensors did not start. Absent hardware is not an error, but a [`Health`].
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    /// The recording to replay can't be read.
    #[error("can't replay {path:?}: {cause}; give the path of a raw NMEA or UBX recording")]
    Replay {
        /// The file named after `replay:`.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// The system refused a thread.
    #[error("can't start the {0} thread: {1}; raise the agent's limit on tasks or memory")]
    Thread(Sensor, io::Error),
}
