//! What a fleet needs to know of its surroundings.

use std::time::Duration;

use caravan_policy::forecast::Forecast;
use caravan_policy::motion::Motion;
use caravan_policy::units::{BytesPerSec, Time};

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

    /// Shards have kept the air busy between two rovers.
    fn on_airtime(&mut self, _from: usize, _to: usize, _airtime: Duration) {}
}
