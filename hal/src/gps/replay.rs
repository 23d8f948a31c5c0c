//! Plays a recording as if its receiver were plugged in.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use jiff::civil::Time;

use super::{Decoder, Epoch, SILENCE_TIMEOUT};
use crate::worker::{Stopped, Worker};
use crate::{Health, Report, StartError};

/// About one message, so that raw bytes are reported at the recorded pace too.
const PIECE: usize = 128;
/// A greater step in time is two recordings joined, or a receiver that has just learned the time.
const LONGEST_GAP: Duration = Duration::from_secs(600);
const DAY_MILLIS: i128 = 86_400_000;

pub(super) struct Replay {
    path: PathBuf,
    file: BufReader<File>,
    /// As PowerShell saves a redirected log.
    is_utf16: bool,
}

impl Replay {
    pub(super) fn open(path: PathBuf) -> Result<Self, StartError> {
        let open = || {
            // Opening a pipe would block the agent's start.
            if !fs::metadata(&path)?.is_file() {
                return Err(io::Error::other("it is not an ordinary file"));
            }
            let mut file = BufReader::new(File::open(&path)?);
            Ok((is_utf16(file.fill_buf()?), file))
        };
        match open() {
            Ok((is_utf16, file)) => Ok(Self { path, file, is_utf16 }),
            Err(cause) => Err(StartError::Replay { path, cause }),
        }
    }

    pub(super) fn run(mut self, worker: &mut Worker) -> Result<(), Stopped> {
        let mut decoder = Decoder::new();
        let mut player = Player { time: None, due: Instant::now(), last_fix: None };
        let mut buffer = [0; PIECE];
        let failure = loop {
            worker.check()?;
            let mut bytes = match self.file.read(&mut buffer) {
                Ok(0) => break None,
                Ok(count) => buffer[..count].to_vec(),
                Err(error) => break Some(error),
            };
            if self.is_utf16 {
                bytes.retain(|&byte| byte != 0);
            }
            let epochs = decoder.push(&bytes);
            worker.report(Report::GpsBytes(bytes));
            player.play(epochs, worker)?;
            if let Some(time) = decoder.time() {
                player.wait_for(time, worker)?;
            }
        };
        player.play(decoder.finish(), worker)?;
        worker.set_health(match (failure, player.last_fix) {
            (Some(error), _) => Health::Unreadable(self.path, error.to_string()),
            (None, Some(_)) => Health::ReplayEnded(self.path),
            (None, None) => Health::ReplayEmpty(self.path),
        });
        Ok(())
    }
}

/// NMEA is ASCII, so in UTF-16 every other byte is zero.
fn is_utf16(start: &[u8]) -> bool {
    let zeros = |first| start.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let (even, odd) = (zeros(0), zeros(1));
    even.abs_diff(odd) > start.len() * 2 / 5
}

struct Player {
    /// The recording's time at `due`.
    time: Option<Time>,
    due: Instant,
    last_fix: Option<Instant>,
}

impl Player {
    fn play(&mut self, epochs: Vec<Epoch>, worker: &mut Worker) -> Result<(), Stopped> {
        for epoch in epochs {
            self.wait_for(epoch.time, worker)?;
            worker.reading(Report::Fix(epoch.fix));
            self.last_fix = Some(self.due);
        }
        Ok(())
    }

    fn wait_for(&mut self, time: Time, worker: &mut Worker) -> Result<(), Stopped> {
        let Some(step) = step(*self.time.get_or_insert(time), time) else { return Ok(()) };
        let fix_due = self.last_fix.map_or(self.due, |last| last + SILENCE_TIMEOUT);
        self.time = Some(time);
        self.due += step;
        if self.due > fix_due {
            worker.sleep_until(fix_due)?;
            worker.set_health(Health::NoLock);
        }
        worker.sleep_until(self.due)
    }
}

/// How long to wait between two times of day. `None` if `to` is the same or a little earlier.
fn step(from: Time, to: Time) -> Option<Duration> {
    let span = |from, to: Time| {
        Duration::from_millis(to.duration_since(from).as_millis().rem_euclid(DAY_MILLIS) as u64)
    };
    match span(from, to) {
        _ if span(to, from) < Duration::from_secs(2) => None,
        ahead if ahead <= LONGEST_GAP => Some(ahead),
        _ => Some(Duration::from_secs(1)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_and_midnight_keep_their_length_and_jumps_do_not() {
        let seconds = |from: &str, to: &str| {
            step(from.parse().unwrap(), to.parse().unwrap()).map(|step| step.as_secs_f64())
        };
        assert_eq!(seconds("10:00:00", "10:01:12"), Some(72.0));
        assert_eq!(seconds("23:59:59.75", "00:00:00"), Some(0.25));
        assert_eq!(seconds("10:00:00.5", "10:00:00"), None);
        assert_eq!(seconds("00:00:41", "09:30:00"), Some(1.0));
        assert_eq!(seconds("10:00:00", "09:59:00"), Some(1.0));
    }
}
