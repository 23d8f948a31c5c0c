//! Whether two rovers travel together. It is slow to change either way, so that groups are too.

use serde::{Deserialize, Serialize};

use super::GroupPeer;
use crate::units::Metres;

/// As shares of the radio's range: a bond forms within the first, and breaks beyond the second.
const NEAR: f64 = 0.45;
const FAR: f64 = 0.75;
/// Rovers that will be far apart after this many seconds are only passing.
const LOOK_AHEAD: f64 = 20.0;
const BEATS_TO_CHANGE: u8 = 5;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Bond {
    holds: bool,
    /// Beats in a row that have said otherwise.
    against: u8,
}

impl Bond {
    pub fn holds(self) -> bool {
        self.holds
    }

    /// The bond after one more beat.
    pub fn next(before: Option<Self>, peer: &GroupPeer, range: Metres) -> Self {
        let (near, far) = peer.ends.map_or((peer.direct, !peer.direct), |ends| {
            let offset = ends.own.place.offset_to(ends.peer.place);
            let later = offset + (ends.peer.velocity - ends.own.velocity) * LOOK_AHEAD;
            let (now, later) = (offset.length() / range.0, later.length() / range.0);
            (now < NEAR && later < FAR, now > FAR)
        });
        // A peer that is near when first heard was switched on here; a passing one starts far off.
        let Some(Self { holds, against }) = before else { return Self { holds: near, against: 0 } };
        match (if holds { far } else { near }, against + 1) {
            (false, _) => Self { holds, against: 0 },
            (true, BEATS_TO_CHANGE) => Self { holds: !holds, against: 0 },
            (true, against) => Self { holds, against },
        }
    }
}
