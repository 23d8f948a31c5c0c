//! The names that this crate was released with, for what has been renamed.

#![allow(deprecated, missing_docs)]

use caravan_core::Rover;
use caravan_hal::Report;
use caravan_policy::units::Time;

use crate::format::Record;
use crate::{LogSink, Recorder};

#[deprecated(note = "use LogSink")]
pub type Outlet = LogSink;

impl Recorder {
    #[deprecated(note = "use record_report")]
    pub fn sense(&mut self, rover: &Rover, now: Time, report: &Report) {
        self.record_report(rover, now, report);
    }

    #[deprecated(note = "use record")]
    pub fn tell(&mut self, rover: &Rover, now: Time, record: Record) {
        self.record(rover, now, record);
    }
}
