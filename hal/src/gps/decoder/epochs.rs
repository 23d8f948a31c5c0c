//! Merges the messages that describe one instant into one epoch.
//!
//! No sentence marks the end of an epoch, and waiting for the next one to start would make every
//! fix a second late. So we note which kinds of message recent epochs had, and release an epoch
//! once it has them all.

use caravan_policy::readings::Fix;
use caravan_policy::units::Metres;
use jiff::SignedDuration;
use jiff::civil::Time;

use super::Epoch;
use super::calendar::Calendar;
use super::message::{Kind, Lock, Message};

/// One receiver may round an epoch's time to two decimals here and three there.
const SAME_INSTANT: SignedDuration = SignedDuration::from_millis(10);
/// A kind of message is waited for until this many epochs have come without it.
const SILENCE_TIMEOUT: u8 = 25;
/// The first epoch may have been joined midway, so it takes two to learn the receiver's habits.
const EPOCHS_TO_LEARN: u8 = 2;
/// Older UBX messages are used once this many in a row have had no other position among them.
const OLDER_UBX_RUN: u8 = 40;
/// The least uncertainty of a position that the receiver did not measure.
const ESTIMATED_ACCURACY: Metres = Metres(25.0);

#[derive(Debug, Default)]
pub(super) struct Merger {
    open: Option<PartialEpoch>,
    calendar: Calendar,
    /// For each kind of message, how many more epochs will wait for it.
    awaited: [u8; Kind::COUNT],
    epochs_closed: u8,
    older_ubx_to_skip: u8,
}

impl Merger {
    /// Takes the next message, and appends the epochs that it completes to `done`.
    pub(super) fn add(&mut self, message: &Message, done: &mut Vec<Epoch>) {
        if self.is_redundant(message) {
            return;
        }
        let belongs = self.open.as_ref().is_some_and(|partial| partial.covers(message));
        match (message.kind, message.time) {
            // ZDA and GST may run ahead of the fixes or behind them, so they start no epoch.
            (Kind::Zda, Some(time)) => {
                self.calendar.date(time, message.date);
                if !belongs {
                    return;
                }
            }
            (Kind::Gst, _) if !belongs => return,
            (_, Some(time)) if !belongs => {
                done.extend(self.close());
                self.open = Some(PartialEpoch::new(time));
            }
            // A receiver that has lost the time has left the open epoch behind.
            (_, None) if message.lock == Lock::Void => done.extend(self.close()),
            _ => {}
        }
        let Some(partial) = &mut self.open else { return };
        partial.add(message);
        let mut kinds = self.awaited.iter().zip(&partial.messages);
        let complete = kinds.all(|(&awaited, message)| awaited == 0 || message.is_some());
        if complete && self.epochs_closed >= EPOCHS_TO_LEARN {
            done.extend(self.release());
        }
    }

    /// The open epoch, if it has a lock and was not released before. Its stragglers still join it,
    /// so that they make no second epoch.
    pub(super) fn release(&mut self) -> Option<Epoch> {
        let partial = self.open.as_mut().filter(|partial| !partial.released)?;
        let fix = partial.fix()?;
        partial.released = true;
        let date = self.calendar.date(partial.time, partial.best(|message| message.date));
        Some(Epoch { time: partial.time, date, fix })
    }

    pub(super) fn time(&self) -> Option<Time> {
        self.open.as_ref().map(|partial| partial.time)
    }

    fn close(&mut self) -> Option<Epoch> {
        let epoch = self.release();
        let partial = self.open.take()?;
        // A date that came too late for its own epoch still serves the next.
        if let Some(date) = partial.best(|message| message.date).filter(|_| partial.released) {
            self.calendar.date(partial.time, Some(date));
        }
        for (awaited, message) in self.awaited.iter_mut().zip(&partial.messages) {
            *awaited = if message.is_some() { SILENCE_TIMEOUT } else { awaited.saturating_sub(1) };
        }
        self.epochs_closed = self.epochs_closed.saturating_add(1);
        epoch
    }

    /// Older UBX messages are in GPS time. Beside messages in UTC they add nothing, and would
    /// double every epoch wherever the leap seconds are not known.
    fn is_redundant(&mut self, message: &Message) -> bool {
        if !message.kind.is_older_ubx() {
            if message.place.is_some() {
                self.older_ubx_to_skip = OLDER_UBX_RUN;
            }
            return false;
        }
        self.older_ubx_to_skip = self.older_ubx_to_skip.saturating_sub(1);
        self.older_ubx_to_skip > 0
    }
}

/// An epoch that is still taking messages.
#[derive(Debug)]
struct PartialEpoch {
    time: Time,
    /// The best message of each kind.
    messages: [Option<Message>; Kind::COUNT],
    released: bool,
}

impl PartialEpoch {
    fn new(time: Time) -> Self {
        Self { time, messages: [None; Kind::COUNT], released: false }
    }

    fn covers(&self, message: &Message) -> bool {
        // A fast receiver that prints whole seconds repeats a time with a new position.
        let moved_on = self.messages[message.kind as usize]
            .is_some_and(|held| held.talker == message.talker && held.place != message.place);
        !moved_on
            && message.time.is_some_and(|time| time.duration_since(self.time).abs() <= SAME_INSTANT)
    }

    fn add(&mut self, message: &Message) {
        let slot = &mut self.messages[message.kind as usize];
        if slot.is_none_or(|held| message.lock > held.lock) {
            *slot = Some(*message);
        }
    }

    /// A value from the most trusted message that has it and vouches for it.
    fn best<T>(&self, value: impl Fn(&Message) -> Option<T>) -> Option<T> {
        self.messages.iter().rev().flatten().filter(|held| held.lock != Lock::Void).find_map(value)
    }

    fn fix(&self) -> Option<Fix> {
        let stated = self.best(|message| message.accuracy);
        let accuracy = match self.messages.iter().flatten().map(|message| message.lock).max()? {
            Lock::Measured => stated,
            Lock::Estimated => {
                stated.filter(|&stated| stated > ESTIMATED_ACCURACY).or(Some(ESTIMATED_ACCURACY))
            }
            Lock::Unstated | Lock::Void => return None,
        };
        let place = self.best(|message| message.place)?;
        let (speed, course) = (self.best(|held| held.speed), self.best(|held| held.course));
        Some(Fix { place, speed, course, accuracy })
    }
}
