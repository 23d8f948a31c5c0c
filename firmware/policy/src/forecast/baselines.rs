//! Models `badp` and `average`, which ours has to beat.
//!
//! Both get the same help as ours where their definitions are silent: missed heartbeats lower the
//! chance, and a link never used is taken to be like the others.

use std::time::Duration;

use super::ends::{Ends, Relative};
use super::outlook::LinkEvidence;
use super::{Forecast, LinkQuery};
use crate::units::{BytesPerSec, Metres};

/// Below this many metres a second, a rover has no heading.
const AT_REST: f64 = 0.05;

/// The moving average of the link's rate, and of how often it stalls.
pub(super) fn average(evidence: &LinkEvidence, query: &LinkQuery) -> Forecast {
    let LinkEvidence { fleet, breaks, contact, history } = evidence;
    let (rate, stalled) =
        history.map_or((fleet.anywhere(), 0.0), |it| (it.average, it.average_stalled));
    let seconds = query.bytes / rate.max(super::MIN_RATE);
    let lasts = libm::exp(-contact.dropouts_per_second(breaks) * seconds);
    Forecast {
        bandwidth: BytesPerSec(rate),
        breaks_in: None,
        chance: contact.chance_up(1.0, breaks) * (1.0 - stalled) * lasts,
    }
}

/// The published formula, with its rule that a transfer fails if it outlasts the link.
pub(super) fn badp(evidence: &LinkEvidence, query: &LinkQuery, ends: Option<Ends>) -> Forecast {
    let LinkEvidence { fleet, breaks, contact, history } = evidence;
    let range = breaks.reach.range;
    let last = history.map_or(fleet.anywhere(), |history| history.last.rate);
    let (rate, lasts) = match ends.zip(query.relative) {
        Some((ends, relative)) => {
            (last * factor(&ends, &relative, range, query.horizon), leaves_in(&relative, range))
        }
        None => (last, None),
    };
    let fits = rate > 0.0 && lasts.is_none_or(|seconds| query.bytes <= rate * seconds);
    Forecast {
        bandwidth: BytesPerSec(rate),
        breaks_in: lasts.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()),
        chance: contact.chance_up(1.0, breaks) * f64::from(fits),
    }
}

/// 1 ± g, where g = 1 − log₁₀(d − |cos θ|·(|v₁| + |v₂|)·t) / R.
///
/// The guards: the logarithm's argument is at least 1 and g at least 0; with one rover at rest
/// |cos θ| is 1; a steady distance changes nothing; and positions decide who is approaching.
fn factor(ends: &Ends, relative: &Relative, range: Metres, horizon: f64) -> f64 {
    let parting = relative.parting_speed();
    if parting.abs() < AT_REST {
        return 1.0;
    }
    let (own, peer) = (ends.own.velocity, ends.peer.velocity);
    let cosine = if own.length().min(peer.length()) < AT_REST {
        1.0
    } else {
        own.dot(peer).abs() / (own.length() * peer.length())
    };
    let gap = relative.distance() - cosine * (own.length() + peer.length()) * horizon;
    let g = (1.0 - libm::log10(gap.max(1.0)) / range.0).max(0.0);
    if parting < 0.0 { 1.0 + g } else { 1.0 - g }
}

/// Seconds until straight paths take the rovers out of `range`.
fn leaves_in(relative: &Relative, range: Metres) -> Option<f64> {
    let Relative { offset, velocity, .. } = *relative;
    let room = range.0 * range.0 - offset.dot(offset);
    if room < 0.0 {
        return Some(0.0);
    }
    let (along, speed_squared) = (offset.dot(velocity), velocity.dot(velocity));
    (relative.speed() >= AT_REST)
        .then(|| ((along * along + speed_squared * room).sqrt() - along) / speed_squared)
}
