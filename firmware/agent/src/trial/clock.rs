//! A trial's clock, which goes on through restarts without asking the date.
//!
//! A rover's reading can be late and never early: news takes time to arrive, and time across
//! a reboot goes uncounted. So of two readings the later is always the better.

use std::fs;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug)]
pub struct Clock {
    set: Instant,
    reading: Duration,
    pub certain: bool,
}

/// A clock as it is kept on the card.
#[derive(Debug, Serialize, Deserialize)]
pub struct SavedClock {
    reading: Duration,
    certain: bool,
    at: Option<Uptime>,
}

/// How long the computer has been running, and since which boot.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Uptime {
    boot: String,
    since: Duration,
}

impl Uptime {
    /// `None` anywhere but on Linux.
    pub fn now() -> Option<Self> {
        let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?;
        let seconds = fs::read_to_string("/proc/uptime").ok()?.split(' ').next()?.parse().ok()?;
        Some(Self { boot, since: Duration::try_from_secs_f64(seconds).ok()? })
    }
}

impl Clock {
    pub fn new(reading: Duration, certain: bool) -> Self {
        Self { set: Instant::now(), reading, certain }
    }

    pub fn now(&self) -> Duration {
        self.reading.saturating_add(self.set.elapsed())
    }

    /// Takes another rover's reading, and returns how much later that was.
    pub fn correct(&mut self, reading: Duration, certain: bool) -> Duration {
        let gain = reading.saturating_sub(self.now());
        self.reading = self.reading.saturating_add(gain);
        self.certain |= certain;
        gain
    }

    pub fn save(&self, at: Option<Uptime>) -> SavedClock {
        SavedClock { reading: self.now(), certain: self.certain, at }
    }
}

impl SavedClock {
    pub fn resume(self, now: Option<Uptime>) -> Clock {
        let same_boot = self.at.zip(now).filter(|(then, now)| then.boot == now.boot);
        let passed = same_boot.map(|(then, now)| now.since.saturating_sub(then.since));
        let reading = self.reading.saturating_add(passed.unwrap_or_default());
        Clock::new(reading, self.certain && passed.is_some())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_hours(1);

    fn up(boot: &str, hours: u32) -> Option<Uptime> {
        Some(Uptime { boot: boot.into(), since: HOUR * hours })
    }

    fn read(clock: Clock) -> (u64, bool) {
        (clock.now().as_secs() / 3600, clock.certain)
    }

    #[test]
    fn a_restart_loses_no_time_and_a_power_cut_never_gains_any() {
        let parked = || Clock::new(HOUR * 5, true).save(up("a", 100));
        assert_eq!(read(parked().resume(up("a", 102))), (7, true));
        assert_eq!(read(parked().resume(up("b", 200))), (5, false));
        assert_eq!(read(parked().resume(None)), (5, false));
        let twice = parked().resume(up("b", 1)).save(up("b", 1)).resume(up("b", 2));
        assert_eq!(read(twice), (6, false));
    }

    #[test]
    fn a_clock_is_only_ever_put_forward() {
        let mut clock = Clock::new(HOUR * 5, false);
        assert_eq!(clock.correct(HOUR, false), Duration::ZERO);
        assert_eq!(read(clock), (5, false));
        assert!(clock.correct(HOUR * 8, true) > HOUR * 2);
        assert_eq!(read(clock), (8, true));
    }
}
