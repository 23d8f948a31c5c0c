//! Starts and stops the sensors' threads.

use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::thread;

use crate::worker::{Reporter, Worker};
use crate::{Health, Report, Sensor, StartError, battery, gps, imu};

/// Where each kind of reading comes from. By default, nowhere.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sources {
    /// The source of fixes.
    pub gps: gps::Source,
    /// The source of IMU samples.
    pub imu: imu::Source,
    /// The source of the battery's charge.
    pub battery: battery::Source,
}

/// The running sensors. Dropping this stops their reports at once and their threads soon after.
///
/// The threads are not joined, so that a stuck driver can't hold up the agent's shutdown.
#[derive(Debug)]
#[must_use = "the sensors stop when this is dropped"]
pub struct Sensors {
    _keep_going: Vec<Sender<()>>,
}

impl Sensors {
    /// Starts one thread for each sensor that has a source.
    ///
    /// Every sensor's first [`Report::Health`] is given before this returns. Later reports come
    /// on the sensors' threads, so `report` should only queue them.
    pub fn start(
        sources: Sources,
        report: impl Fn(Report) + Send + Sync + 'static,
    ) -> Result<Self, StartError> {
        let jobs = [
            (Sensor::Gps, sources.gps.job()?),
            (Sensor::Imu, sources.imu.job()),
            (Sensor::Battery, sources.battery.job()),
        ];
        let reporter: Reporter = Arc::new(report);
        let mut keep_going = Vec::new();
        for (sensor, job) in jobs {
            let (mut worker, handle) = Worker::new(sensor, Arc::clone(&reporter));
            let Some(job) = job else {
                worker.set_health(Health::NotConfigured(sensor));
                continue;
            };
            worker.set_health(Health::Starting);
            thread::Builder::new()
                .name(sensor.to_string())
                .spawn(move || job(&mut worker))
                .map_err(|cause| StartError::Thread(sensor, cause))?;
            keep_going.push(handle);
        }
        Ok(Self { _keep_going: keep_going })
    }
}
