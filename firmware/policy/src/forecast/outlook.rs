//! Model `caravan`: follows both rovers into the future, and adds up what the link carries.

use std::time::Duration;

use super::contact::{Breaks, Contact};
use super::curve::{Curve, FleetRates};
use super::ends::Relative;
use super::history::History;
use super::reach::Survival;
use super::regression::Estimate;
use super::situation::Situation;
use super::{Forecast, LinkQuery, mix};
use crate::units::{BytesPerSec, Metres};

/// Steps last a second at first, and then this share of the time already looked ahead.
const STEP_GROWTH: f64 = 0.5;

/// In seconds. Rates are held from here on: no rover's path is known well enough to say more.
const RATES_AHEAD: f64 = 30.0;

/// In seconds. A later break is not reported.
const BREAKS_AHEAD: f64 = 120.0;

/// In seconds. A transfer that would take longer counts as failing.
const LONGEST_TRANSFER: f64 = 86_400.0;

/// Rates are looked up along a path this much steadier than the rovers are: they drive the same
/// routes again, so the samples already hold the usual turns.
const ROUTE_STEADINESS: f64 = 4.0;

/// Equally likely errors of the distance, in sigmas.
const DISTANCE_ERRORS: [f64; 5] = [-1.4, -0.55, 0.0, 0.55, 1.4];

/// Equally likely errors of the rate's logarithm, in sigmas.
const RATE_ERRORS: [f64; 3] = [-1.2, 0.0, 1.2];

/// The sigma of the rate's logarithm on a link never used.
const UNUSED_SPREAD: f64 = 0.5;

/// A link that is up carries at least this share of its usual rate.
const MIN_RATE_SHARE: f64 = 0.02;

/// A stall ends a transfer only if it goes on, so its chance is charged once in this many seconds.
const STALL_SPAN: f64 = 5.0;

/// In seconds. A dropout that began this long ago may not have shown in the heartbeats yet.
const UNNOTICED: f64 = 3.0;

/// No place is certain to stall a link.
const MAX_STALLED: f64 = 0.9;

/// Everything known that bears on one link.
pub(super) struct LinkEvidence<'a> {
    pub(super) fleet: &'a FleetRates,
    pub(super) breaks: &'a Breaks,
    pub(super) contact: &'a Contact,
    pub(super) history: Option<&'a History>,
}

pub(super) fn forecast(evidence: &LinkEvidence, query: &LinkQuery) -> Forecast {
    let rates = Rates::new(evidence, query);
    let survival = evidence.breaks.reach.survival();
    let mut path =
        ProjectedPath::new(&survival, query.relative, evidence.breaks.turns.steadiness());
    let still_in_reach = path.in_reach(evidence.contact.alive_at);
    let up = evidence.contact.chance_up(still_in_reach, evidence.breaks);
    // A setting is reason enough not to risk a shard, but only breaks that were seen cut the rate.
    let proven = |in_reach| mix(1.0, in_reach, survival.witnessed);
    let flowing = evidence.contact.chance_up(proven(still_in_reach), evidence.breaks);
    let dropouts = evidence.contact.dropouts_per_second(evidence.breaks);

    // For each error of the rate, the bytes still to go; negative once they are through.
    let mut unsent = RATE_ERRORS.map(|error| query.bytes * libm::exp(error * rates.spread()));
    let (mut carried, mut chance) = (0.0, 0.0);
    let mut breaks_in = (up < 0.5).then_some(0.0);
    let mut estimate = rates.at(1.0);
    let first_rate = estimate.rate;
    let (mut start, mut in_reach, mut unstalled) = (0.0, 1.0, 1.0_f64);
    loop {
        let sending = unsent.iter().any(|&bytes| bytes >= 0.0) && start < LONGEST_TRANSFER;
        let needs_rate = sending || start < query.horizon;
        if !needs_rate && (breaks_in.is_some() || start >= BREAKS_AHEAD) {
            break;
        }
        let length = (STEP_GROWTH * start).max(1.0);
        if start > 0.0 && start < RATES_AHEAD && (needs_rate || rates.knows_stalls()) {
            // A sample bears the time at which its second ended.
            estimate = rates.at(start + 0.5 * length + 0.5);
        }
        // Stalls and silence are two views of one break, so the worse counts and not the product.
        let (was_in_reach, lasted) = (in_reach, unstalled.min(in_reach));
        in_reach = path.advance_to(start + length);
        unstalled *= libm::pow(1.0 - estimate.stalled.min(MAX_STALLED), length / STALL_SPAN);
        let lasts = unstalled.min(in_reach);

        // Likewise, a fall that the rates already foresee isn't charged again for leaving reach.
        let within = (query.horizon - start).clamp(0.0, length);
        let ceiling = proven(mix(was_in_reach, in_reach, 0.5 * within / length))
            * estimate.rate.max(first_rate);
        carried += within * estimate.rate.min(ceiling);

        let capacity = length * estimate.rate.max(rates.least_rate());
        for bytes in unsent.iter_mut().filter(|bytes| **bytes >= 0.0) {
            if *bytes < capacity {
                let share = *bytes / capacity;
                let no_dropout = libm::exp(-dropouts * (UNNOTICED + start + share * length));
                chance += mix(lasted, lasts, share) * no_dropout;
            }
            *bytes -= capacity;
        }
        if breaks_in.is_none() && lasts < 0.5 && start < BREAKS_AHEAD {
            breaks_in = Some(start + length * (lasted - 0.5) / (lasted - lasts));
        }
        start += length;
    }
    Forecast {
        bandwidth: BytesPerSec(flowing * carried / query.horizon),
        breaks_in: breaks_in.map(Duration::from_secs_f64),
        chance: (up * chance / RATE_ERRORS.len() as f64).clamp(0.0, 1.0),
    }
}

/// The link's rate along the projected path: its own history, fading into the fleet's curve.
struct Rates<'a> {
    query: &'a LinkQuery,
    range: Metres,
    steadiness: f64,
    curve: Curve,
    usual: f64,
    history: Option<&'a History>,
    freshness: f64,
}

impl<'a> Rates<'a> {
    fn new(evidence: &LinkEvidence<'a>, query: &'a LinkQuery) -> Self {
        Self {
            query,
            range: evidence.breaks.reach.range,
            steadiness: ROUTE_STEADINESS * evidence.breaks.turns.steadiness(),
            curve: evidence.fleet.curve(),
            usual: evidence.history.map_or(evidence.fleet.anywhere(), History::scale),
            history: evidence.history,
            freshness: evidence.history.map_or(0.0, |history| history.freshness(query.time)),
        }
    }

    fn at(&self, seconds: f64) -> Estimate {
        let relative = self.query.relative.map(|relative| relative.after(seconds, self.steadiness));
        let situation = Situation::new(self.query.time + seconds, relative, self.range);
        let fleet = Estimate { rate: self.curve.at(&situation), stalled: 0.0 };
        let own = self.history.map_or(fleet, |history| history.estimate(&situation));
        Estimate {
            rate: mix(fleet.rate, own.rate, self.freshness),
            stalled: own.stalled * self.freshness,
        }
    }

    fn knows_stalls(&self) -> bool {
        self.history.is_some_and(|history| history.samples.iter().any(|it| it.stalled > 0.0))
    }

    fn spread(&self) -> f64 {
        mix(UNUSED_SPREAD, self.history.map_or(0.0, History::spread), self.freshness)
    }

    fn least_rate(&self) -> f64 {
        MIN_RATE_SHARE * self.usual
    }
}

/// The chance of staying within the radio's reach, over the errors that the distance may have.
struct ProjectedPath<'a> {
    survival: &'a Survival,
    relative: Option<Relative>,
    steadiness: f64,
    /// For each error, the chance of reaching the farthest distance so far.
    least: [f64; DISTANCE_ERRORS.len()],
    at_start: f64,
}

impl<'a> ProjectedPath<'a> {
    fn new(survival: &'a Survival, relative: Option<Relative>, steadiness: f64) -> Self {
        let least = relative.map_or([1.0; DISTANCE_ERRORS.len()], |relative| {
            reaching(survival, relative.distance(), relative.place_sigma)
        });
        Self { survival, relative, steadiness, least, at_start: least.iter().sum() }
    }

    /// That the link is within reach now, given the distance at which it was last alive.
    fn in_reach(&self, alive_at: Option<f64>) -> f64 {
        let Some(relative) = self.relative else { return 1.0 };
        let then = reaching(self.survival, alive_at.unwrap_or(0.0), relative.place_sigma);
        (self.at_start / then.iter().sum::<f64>()).min(1.0)
    }

    /// That the link stays within reach for `seconds`, if it is now.
    fn advance_to(&mut self, seconds: f64) -> f64 {
        if let Some(then) = self.relative.map(|relative| relative.after(seconds, self.steadiness)) {
            let shares = reaching(self.survival, then.distance(), then.place_sigma);
            self.least = std::array::from_fn(|error| self.least[error].min(shares[error]));
        }
        self.least.iter().sum::<f64>() / self.at_start
    }
}

fn reaching(survival: &Survival, distance: f64, sigma: f64) -> [f64; DISTANCE_ERRORS.len()] {
    DISTANCE_ERRORS.map(|error| survival.at(distance + error * sigma))
}
