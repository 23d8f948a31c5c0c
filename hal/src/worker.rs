//! What each sensor's thread has in common: a way to report, and a way to learn that it must stop.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, TryRecvError};
use std::time::{Duration, Instant};

use crate::{Health, Report, Sensor};

/// How long a thread waits before it tries a faulty sensor again.
const RETRY: Duration = Duration::from_secs(1);

pub(crate) type Reporter = Arc<dyn Fn(Report) + Send + Sync>;

/// The [`Sensors`](crate::Sensors) were dropped. Threads pass this up with `?`.
#[derive(Debug)]
pub(crate) struct Stopped;

/// The body of a sensor's thread.
pub(crate) type SensorLoop = Box<dyn FnOnce(&mut Worker) -> Result<(), Stopped> + Send>;

pub(crate) struct Worker {
    sensor: Sensor,
    reporter: Reporter,
    /// Nothing is ever sent: the other end is dropped, which also cuts a sleep short.
    stop: Receiver<()>,
    health: Option<Health>,
}

impl Worker {
    /// The worker stops when the sender is dropped.
    pub(crate) fn new(sensor: Sensor, reporter: Reporter) -> (Self, Sender<()>) {
        let (keep_going, stop) = mpsc::channel();
        (Self { sensor, reporter, stop, health: None }, keep_going)
    }

    pub(crate) fn check(&self) -> Result<(), Stopped> {
        if self.stop.try_recv() == Err(TryRecvError::Disconnected) { Err(Stopped) } else { Ok(()) }
    }

    pub(crate) fn sleep(&self, span: Duration) -> Result<(), Stopped> {
        match self.stop.recv_timeout(span) {
            Err(RecvTimeoutError::Disconnected) => Err(Stopped),
            _ => Ok(()),
        }
    }

    pub(crate) fn sleep_until(&self, deadline: Instant) -> Result<(), Stopped> {
        self.sleep(deadline.saturating_duration_since(Instant::now()))
    }

    pub(crate) fn report(&self, report: Report) {
        if self.check().is_ok() {
            (self.reporter)(report);
        }
    }

    /// Reports a reading, which also shows that the sensor works.
    pub(crate) fn reading(&mut self, reading: Report) {
        self.set_health(Health::Working);
        self.report(reading);
    }

    /// Reports `health` if it is a change.
    pub(crate) fn set_health(&mut self, health: Health) {
        if self.health.as_ref() != Some(&health) {
            self.health = Some(health.clone());
            self.report(Report::Health(self.sensor, health));
        }
    }

    /// Runs `attempt`, which ends only with a fault, again and again.
    pub(crate) fn keep_trying(
        &mut self,
        mut attempt: impl FnMut(&mut Self) -> Result<Health, Stopped>,
    ) -> Result<(), Stopped> {
        loop {
            let fault = attempt(self)?;
            let is_final = fault == Health::NeedsLinux;
            self.set_health(fault);
            if is_final {
                return Ok(());
            }
            self.sleep(RETRY)?;
        }
    }
}
