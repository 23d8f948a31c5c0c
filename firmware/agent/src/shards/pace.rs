//! Holds a transfer to its cap.

use std::time::Duration;

use tokio::time::{Instant, sleep_until};

/// A sender that has fallen behind may make up this much, so that a late timer costs it nothing
/// and a stall is followed by no burst.
const CATCH_UP: Duration = Duration::from_millis(100);

pub struct Pace {
    bytes_per_second: u64,
    /// When the cap allowed the last bytes to go.
    due: Instant,
}

impl Pace {
    pub fn new(bytes_per_second: u64) -> Self {
        Self { bytes_per_second: bytes_per_second.max(1), due: Instant::now() }
    }

    /// Waits until `bytes` more may be sent.
    pub async fn allow(&mut self, bytes: usize) {
        sleep_until(self.reserve(Instant::now(), bytes)).await;
    }

    fn reserve(&mut self, now: Instant, bytes: usize) -> Instant {
        self.due += now.saturating_duration_since(self.due + CATCH_UP);
        self.due += Duration::from_secs_f64(bytes as f64 / self.bytes_per_second as f64);
        self.due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lateness_is_made_up_and_a_stall_is_not() {
        let mut pace = Pace::new(1000);
        let start = pace.due;
        let at = |millis| start + Duration::from_millis(millis);
        assert_eq!(pace.reserve(at(0), 500), at(500));
        assert_eq!(pace.reserve(at(560), 500), at(1000));
        assert_eq!(pace.reserve(at(9000), 500), at(9400));
    }
}
