//! What the oracle knows: every link's future.
//!
//! It doesn't know what other senders will do to the air. So its chance isn't 0 or 1, but rises with
//! the margin by which the link outlasts the transfer, and the selector takes the widest margins.

use std::time::Duration;

use caravan_policy::forecast::Forecast;
use caravan_policy::units::BytesPerSec;

/// In seconds. A core gives up on a peer 6 s after its last heartbeat, which may be 1 s or more
/// before the link went down.
const FATAL_OUTAGE: f64 = 4.0;
const STEP: f64 = 0.25;
const FURTHEST: f64 = 600.0;
/// A link that can carry this many times the bytes is as good as any.
const AMPLE: f64 = 8.0;

/// For sending `bytes` from `now` on, over a link whose bandwidth at any time is known.
pub(super) fn foresee(now: f64, bytes: u64, bandwidth: impl Fn(f64) -> f64) -> Forecast {
    let bytes = bytes.max(1) as f64;
    let (mut carried, mut alive_at) = (0.0, -FATAL_OUTAGE);
    let (mut takes, mut breaks_in) = (None, None);
    // An outage may have begun already.
    let times = (0..).map(|step| f64::from(step) * STEP - FATAL_OUTAGE);
    for ahead in times.take_while(|&ahead| ahead < FURTHEST) {
        let rate = bandwidth((now + ahead).max(0.0));
        if rate > 0.0 {
            alive_at = ahead;
        } else if ahead - alive_at >= FATAL_OUTAGE {
            breaks_in = Some(alive_at.max(0.0));
            break;
        }
        if ahead >= 0.0 && rate > 0.0 {
            carried += rate * STEP;
            takes = takes.or((carried >= bytes).then(|| ahead + STEP - (carried - bytes) / rate));
        }
        if carried >= AMPLE * bytes {
            break;
        }
    }
    let margin = (carried / bytes).min(AMPLE);
    Forecast {
        bandwidth: BytesPerSec(takes.map_or(carried / FURTHEST, |seconds| bytes / seconds)),
        breaks_in: breaks_in.map(Duration::from_secs_f64),
        chance: margin * margin / (1.0 + margin * margin),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_rides_out_a_short_outage_but_not_a_long_one() {
        let down_for = |seconds: f64| {
            foresee(100.0, 4000, |time| f64::from(!(102.0..102.0 + seconds).contains(&time)) * 1e3)
        };
        let (short, long) = (down_for(2.0), down_for(9.0));
        assert!(short.chance > 0.98 && short.breaks_in.is_none(), "{short:?}");
        assert_eq!(short.bandwidth, BytesPerSec(4000.0 / 6.0));
        assert!(long.chance < 0.25 && long.breaks_in.is_some(), "{long:?}");
    }
}
