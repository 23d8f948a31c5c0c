//! What a fleet needs to know of its surroundings.

use std::time::Duration;

use caravan_policy::forecast::Forecast;
use caravan_policy::motion::Motion;
use caravan_policy::units::{BytesPerSec, Time};

/// One step of a shard on its way between two rovers.
#[derive(Clone, Copy, Debug)]
pub struct TransferStep {
    /// Tells this transfer from the others.
    pub flow: u64,
    /// The sender.
    pub from: usize,
    /// The receiver.
    pub to: usize,
    /// The bytes that the link and the cap allow in this step.
    pub offered: u64,
    /// The bytes that have yet to arrive.
    pub left: u64,
}

/// The field, the radio and the sensors. Rovers are known by number, and `now` never goes back.
pub trait World {
    /// What `from` could send `to` with the air to itself; zero if no frame gets through.
    fn bandwidth(&mut self, now: Time, from: usize, to: usize) -> BytesPerSec;

    /// The other rovers that hear one broadcast by `from`.
    fn hearers(&mut self, now: Time, from: usize) -> Vec<usize>;

    /// Whether one unicast datagram arrives.
    fn delivers(&mut self, now: Time, from: usize, to: usize) -> bool {
        self.bandwidth(now, from, to).0 > 0.0
    }

    /// How much later than usual the next datagram or message arrives.
    fn delay(&mut self) -> Duration {
        Duration::ZERO
    }

    /// Whether two different rovers have to take turns on the air.
    fn share_air(&mut self, _now: Time, _one: usize, _other: usize) -> bool {
        true
    }

    /// What a rover's motion filter estimates. It is asked at least once a second.
    fn motion(&mut self, _now: Time, _rover: usize) -> Option<Motion> {
        None
    }

    /// A rover's charge, from 0 to 1.
    fn battery(&mut self, _now: Time, _rover: usize) -> Option<f64> {
        None
    }

    /// For the oracle: the truth about sending `bytes` now, which then replaces the forecast.
    fn foresee(&mut self, _now: Time, _from: usize, _to: usize, _bytes: u64) -> Option<Forecast> {
        None
    }

    /// How many more bytes of a shard have arrived. A world with queues may hold some back.
    fn carry(&mut self, step: TransferStep) -> u64 {
        step.offered
    }

    /// Shards have kept the air busy between two rovers.
    fn on_airtime(&mut self, _from: usize, _to: usize, _airtime: Duration) {}
}
