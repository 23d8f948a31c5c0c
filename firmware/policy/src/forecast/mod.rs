//! Link forecasts: how fast a link will be, and for how long.
//!
//! The [`Forecaster`] sends nothing; it learns from traffic that there would be anyway.
//!
//! - **Rates** come from transfers. Each is a `sample` taken in a `situation`. All links feed one
//!   `curve` against distance, and each link's `history` refines that by `regression`.
//! - **Breaks** come from heartbeats. Each link's `contact` judges whether it is up, and all of
//!   them teach the radio's `reach`.
//! - The `outlook` projects both `ends` forward, allowing for `turns`, and puts the two together.
//!   The `baselines` answer the same question from the same evidence.

mod baselines;
mod contact;
mod curve;
mod ends;
mod history;
mod learned;
mod matrix;
mod model;
mod outlook;
mod reach;
mod regression;
mod sample;
mod situation;
#[cfg(test)]
mod tests;
mod turns;

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use self::contact::{Breaks, Contact, Dropouts};
use self::curve::FleetRates;
pub use self::ends::Ends;
use self::ends::Relative;
use self::history::History;
pub use self::learned::Learned;
pub use self::model::{Model, UnknownModel};
use self::outlook::LinkEvidence;
use self::reach::Reach;
use self::sample::Sample;
use self::situation::Situation;
use self::turns::CourseChanges;
use crate::units::{BytesPerSec, Metres, Time};

/// The radio's nominal range, unless a setting says otherwise.
pub const DEFAULT_RANGE: Metres = Metres(100.0);

/// A link counts as broken after this many seconds without a sign of life.
pub const BREAK_AFTER: u32 = 7;

/// The most links whose heartbeats are followed. The one longest unheard of makes room.
const MAX_CONTACTS: usize = 1024;

/// The most links whose transfers are remembered. The one longest unused makes room.
const MAX_HISTORIES: usize = 128;

/// In bytes a second. Anything slower is a stall.
const MIN_RATE: f64 = 1.0;

/// In bytes a second. Anything faster is a fault of measurement.
const MAX_RATE: f64 = 1e13;

/// Names the link to one peer. It should stay the same across restarts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct LinkId(pub u64);

/// What a link is expected to do.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Forecast {
    /// The mean over the horizon.
    pub bandwidth: BytesPerSec,
    /// When it is as likely as not to have broken. `None` where no break is foreseen.
    pub breaks_in: Option<Duration>,
    /// That the bytes asked about get through before the link breaks, from 0 to 1.
    pub chance: f64,
}

impl Forecast {
    /// What the link is expected to deliver, allowing for the chance that it breaks.
    pub fn worth(self) -> BytesPerSec {
        BytesPerSec(self.bandwidth.0 * self.chance)
    }
}

/// What a model is asked, in seconds and bytes.
struct LinkQuery {
    time: f64,
    relative: Option<Relative>,
    horizon: f64,
    bytes: f64,
}

/// Learns from one rover's transfers and heartbeats, and forecasts its links.
///
/// Feed it with [`on_transfer`](Self::on_transfer) and [`on_heartbeat`](Self::on_heartbeat), and
/// ask for a [`forecast`](Self::forecast) at any time; asking changes nothing. In every call `ends`
/// is as of `now`, or `None` where either rover has no position.
///
/// It remembers 40 samples for each of 128 links and the heartbeats of 1,024: about 1 MB at most.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Forecaster {
    fleet: FleetRates,
    breaks: Breaks,
    contacts: BTreeMap<LinkId, Contact>,
    histories: BTreeMap<LinkId, History>,
    latest: Time,
}

impl Forecaster {
    /// A forecaster that knows only the radio's nominal `range`, taken as between 1 m and 1,000 km.
    pub fn new(range: Metres) -> Self {
        let range = if range.0.is_nan() { DEFAULT_RANGE } else { Metres(range.0.clamp(1.0, 1e6)) };
        Self {
            fleet: FleetRates::default(),
            breaks: Breaks {
                reach: Reach::new(range),
                dropouts: Dropouts::default(),
                turns: CourseChanges::default(),
            },
            contacts: BTreeMap::new(),
            histories: BTreeMap::new(),
            latest: Time::ZERO,
        }
    }

    /// Takes a transfer's rate: about once a second while it runs, once for a shorter one, and 0
    /// for a second in which it stalled. A rate that is negative or not finite is ignored.
    pub fn on_transfer(&mut self, now: Time, link: LinkId, ends: Option<Ends>, rate: BytesPerSec) {
        if !(0.0..=MAX_RATE).contains(&rate.0) {
            return;
        }
        self.latest = self.latest.max(now);
        let relative = Relative::of(ends);
        let situation = Situation::new(seconds(now), relative, self.breaks.reach.range);
        let sample = Sample::new(situation, if rate.0 < MIN_RATE { 0.0 } else { rate.0 });
        // One dead peer says nothing of the others, so stalls stay out of the fleet's curve.
        if sample.rate > 0.0 {
            self.fleet.add(&situation, sample.rate);
            self.update_contact(now, link, |contact, breaks| contact.on_activity(relative, breaks));
        }
        if let Some(history) = self.histories.get_mut(&link) {
            history.add(sample, self.fleet.curve());
        } else {
            make_room(&mut self.histories, MAX_HISTORIES, |history| history.last.situation.time);
            if let Some(history) = History::new(vec![sample], self.fleet.curve()) {
                self.histories.insert(link, history);
            }
        }
    }

    /// Takes the fate of one expected heartbeat, once a second. Misses should go on being reported
    /// for more than [`BREAK_AFTER`] seconds after a peer falls silent.
    pub fn on_heartbeat(&mut self, now: Time, link: LinkId, ends: Option<Ends>, heard: bool) {
        self.latest = self.latest.max(now);
        let update = if heard { Contact::on_heard } else { Contact::on_missed };
        self.update_contact(now, link, |contact, breaks| {
            update(contact, Relative::of(ends), breaks)
        });
    }

    /// How far ahead a forecast is worth making: from 1 to 10 s, less at speed and with a short
    /// reach.
    pub fn horizon(&self, ends: Option<Ends>) -> Duration {
        let seconds = Relative::of(ends).map_or(5.0, |relative| {
            // This follows the best horizons that the BADP paper found for 100 m and 300 m.
            let metres = 0.8 * self.breaks.reach.survival().median().0.sqrt();
            metres / (relative.speed() + relative.velocity_sigma)
        });
        Duration::from_secs_f64(seconds.clamp(1.0, 10.0))
    }

    /// What `model` expects of `link` over `horizon`, and of sending `bytes` on it now.
    pub fn forecast(
        &self,
        model: Model,
        now: Time,
        link: LinkId,
        ends: Option<Ends>,
        horizon: Duration,
        bytes: u64,
    ) -> Forecast {
        let evidence = LinkEvidence {
            fleet: &self.fleet,
            breaks: &self.breaks,
            contact: self.contacts.get(&link).unwrap_or(&Contact::NEW),
            history: self.histories.get(&link),
        };
        let query = LinkQuery {
            time: seconds(now),
            relative: Relative::of(ends),
            horizon: horizon.as_secs_f64().max(1e-3),
            bytes: bytes as f64,
        };
        match model {
            Model::Caravan => outlook::forecast(&evidence, &query),
            Model::Badp => baselines::badp(&evidence, &query, ends),
            Model::Average => baselines::average(&evidence, &query),
        }
    }

    fn update_contact(
        &mut self,
        now: Time,
        link: LinkId,
        update: impl FnOnce(&mut Contact, &mut Breaks),
    ) {
        let contact = match self.contacts.get_mut(&link) {
            Some(contact) => contact,
            None => {
                make_room(&mut self.contacts, MAX_CONTACTS, |contact| seconds(contact.updated));
                self.contacts.entry(link).or_insert(Contact::NEW)
            }
        };
        contact.updated = now;
        update(contact, &mut self.breaks);
    }
}

fn seconds(time: Time) -> f64 {
    time.as_micros() as f64 / 1e6
}

/// The value a `share` of the way from one to the other.
fn mix(from: f64, to: f64, share: f64) -> f64 {
    from + share * (to - from)
}

/// Forgets the link that was `used` longest ago, if there are `limit` already.
fn make_room<T>(links: &mut BTreeMap<LinkId, T>, limit: usize, used: impl Fn(&T) -> f64) {
    if links.len() >= limit
        && let Some((&oldest, _)) = links.iter().min_by(|a, b| used(a.1).total_cmp(&used(b.1)))
    {
        links.remove(&oldest);
    }
}
