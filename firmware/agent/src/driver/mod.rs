//! Wraps the core with its clock, its sensors and its flight log.
//!
//! The event loop owns the [`Core`]. Every other part reaches it through a [`Driver`].

mod handle;
mod history;
mod sensors;

use std::collections::BTreeSet;
use std::io;
use std::time::SystemTime;

use caravan_core::{Action, Event, Rover, RoverId, Start};
use caravan_hal::Report;
use caravan_policy::units::Time;
use caravan_recorder::{Options, Recorder};
use tokio::time::Instant;

pub use self::handle::{Driver, Inbox};
use self::history::History;
use self::sensors::SensorState;

/// Returns whether its wait is over.
type Waiter = Box<dyn FnMut(&Core) -> bool + Send>;

pub struct Core {
    pub rover: Rover,
    pub sensors: SensorState,
    pub history: History,
    pub recorder: Option<Recorder>,
    /// How often the catalog has changed.
    pub catalog_changes: u64,
    /// How often a transfer has reported.
    pub transfer_updates: u64,
    /// What the event loop has yet to carry out.
    pub actions: Vec<Action>,
    waiters: Vec<Waiter>,
    started: Instant,
}

impl Core {
    pub fn new(start: Start, lost: BTreeSet<RoverId>, record: Option<Options>) -> io::Result<Self> {
        let mut rover = Rover::new(Time::ZERO, start);
        rover.remember_lost(lost);
        let recorder = record.map(|options| Recorder::start(options, &rover, SystemTime::now()));
        Ok(Self {
            rover,
            sensors: SensorState::default(),
            history: History::default(),
            recorder: recorder.transpose()?,
            catalog_changes: 0,
            transfer_updates: 0,
            actions: Vec::new(),
            waiters: Vec::new(),
            started: Instant::now(),
        })
    }

    pub fn now(&self) -> Time {
        Time::ZERO + self.started.elapsed()
    }

    pub fn handle(&mut self, event: Event) {
        let now = self.now();
        self.catalog_changes += u64::from(matches!(event, Event::Changed(_)));
        self.transfer_updates += u64::from(matches!(event, Event::Transfer(..)));
        self.actions.extend(match &mut self.recorder {
            Some(recorder) => recorder.handle(&mut self.rover, now, event),
            None => self.rover.handle(now, event),
        });
    }

    /// Ends the waits whose condition now holds.
    pub fn wake_waiters(&mut self) {
        let mut waiters = std::mem::take(&mut self.waiters);
        waiters.retain_mut(|is_over| !is_over(self));
        self.waiters = waiters;
    }

    fn on_report(&mut self, report: Report) {
        let now = self.now();
        if let Some(recorder) = &mut self.recorder {
            recorder.record_report(&self.rover, now, &report);
        }
        if let Some(event) = self.sensors.take(now, report) {
            self.handle(event);
        }
    }
}
