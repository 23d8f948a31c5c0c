//! A move as the models see it: what is known before it, and what came of it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::units::BytesPerSec;

/// No link, cap or load is taken to be outside these, in bytes a second.
const RATES: (f64, f64) = (1.0, 1e13);
/// No latency or delay is taken to be under this many seconds, since the models divide by them.
pub(super) const LEAST_LATENCY: f64 = 1e-4;
/// A move has kept up with its cap if it took less than this many times what that allows.
const KEPT_UP: f64 = 1.15;

/// How busy a rover is, which is mostly the robot's own doing. What can't be measured is zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Interference {
    /// The processors' busy time, in percent.
    pub cpu: u8,
    /// The time that tasks spent waiting for a disk, in percent.
    pub io_wait: u8,
    /// The card's busy time, in percent.
    pub card: u8,
    /// KiB a second, sent and received.
    pub radio: u32,
    /// The hottest sensor, in degrees Celsius.
    pub temperature: u8,
}

impl Interference {
    pub(super) fn counters(self) -> [f64; 5] {
        let Self { cpu, io_wait, card, radio, temperature } = self;
        [cpu.into(), io_wait.into(), card.into(), radio.into(), temperature.into()]
    }
}

/// What is known of a move before it starts.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Conditions {
    /// The shard's size.
    pub bytes: u64,
    /// How fast it may be sent.
    pub cap: Option<BytesPerSec>,
    /// The link's forecast.
    pub link: BytesPerSec,
    /// What the source is serving.
    pub load: BytesPerSec,
    /// How long that takes its readers.
    pub latency: Duration,
    /// At the source, and at the target.
    pub interference: [Interference; 2],
    /// Whether they are in different groups.
    pub across: bool,
}

impl Conditions {
    pub(super) fn cap(&self) -> f64 {
        self.cap.map_or(RATES.1, plausible)
    }

    pub(super) fn link(&self) -> f64 {
        plausible(self.link)
    }

    pub(super) fn load(&self) -> f64 {
        plausible(self.load)
    }

    pub(super) fn latency(&self) -> f64 {
        self.latency.as_secs_f64().max(LEAST_LATENCY)
    }
}

/// Rates come from peers, and one that is no number must not spoil every later fit.
fn plausible(rate: BytesPerSec) -> f64 {
    if rate.0 >= RATES.0 { rate.0.min(RATES.1) } else { RATES.0 }
}

/// What a move is expected to cost.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Prediction {
    /// How many seconds it takes.
    pub time: f64,
    /// How many seconds it adds to each foreground request meanwhile.
    pub impact: f64,
}

/// A finished move.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct MoveSample {
    /// As they were when it was chosen.
    pub conditions: Conditions,
    /// How long it took.
    pub time: Duration,
    /// How much of that its bytes were flowing. Without this a slow card would pass for a slow link.
    pub sending: Duration,
    /// The rise in foreground latency in seconds, if there were requests to show it.
    pub impact: Option<f64>,
}

impl MoveSample {
    pub(super) fn seconds(&self) -> f64 {
        self.time.as_secs_f64().max(1e-3)
    }

    /// The time that is owed to the cap or the link. A move that nearly kept up with its cap says
    /// nothing against the link, or each cap would be taken for the ceiling and the next set lower.
    pub(super) fn seconds_sending(&self) -> f64 {
        let (it, flowed) = (&self.conditions, self.sending.min(self.time).as_secs_f64());
        let (at_cap, less_queueing) = (it.bytes as f64 / it.cap(), flowed - it.latency());
        let seconds = if less_queueing < KEPT_UP * at_cap { at_cap } else { less_queueing };
        seconds.min(flowed).max(1e-3)
    }

    pub(super) fn impact(&self) -> Option<f64> {
        self.impact.filter(|seconds| seconds.abs() < 1e4)
    }
}
