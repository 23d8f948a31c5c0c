//! A chore that may be due.

use caravan_policy::units::Time;
use serde::{Deserialize, Serialize};

/// The earliest time that anyone has asked for, if anyone has.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Due(pub Option<Time>);

impl Due {
    pub const AT_ONCE: Self = Self(Some(Time::ZERO));

    /// Makes it due no later than `time`.
    pub fn by(&mut self, time: Time) {
        self.0 = Some(self.0.map_or(time, |earlier| earlier.min(time)));
    }

    /// Whether its time has come, after which it is no longer due.
    pub fn has_come(&mut self, now: Time) -> bool {
        self.0.take_if(|due| *due <= now).is_some()
    }
}
