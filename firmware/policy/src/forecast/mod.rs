//! Link forecasts: how fast a link will be, and for how long.

mod model;

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::model::{Model, UnknownModel};
use crate::motion::Motion;
use crate::units::{BytesPerSec, Metres, Time};

/// The radio's nominal range, unless a setting says otherwise.
pub const DEFAULT_RANGE: Metres = Metres(100.0);

const MAX_LINKS: usize = 1024;

/// Names the link to one peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct LinkId(pub u64);

/// The two rovers of a link, as of one moment.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ends {
    /// This rover.
    pub own: Motion,
    /// The other.
    pub peer: Motion,
}

impl Ends {
    /// How far apart they are.
    pub fn distance(&self) -> Metres {
        Metres(self.own.place.offset_to(self.peer.place).length())
    }
}

/// What a link is expected to do.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Forecast {
    /// The mean over the horizon.
    pub bandwidth: BytesPerSec,
    /// `None` where no break is foreseen.
    pub breaks_in: Option<Duration>,
    /// That the bytes asked about get through before the link breaks, from 0 to 1.
    pub chance: f64,
}

/// What is worth keeping across a restart.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Learned {
    rate: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Link {
    rate: Option<f64>,
    heard: f64,
}

/// Learns from one rover's transfers and heartbeats, and forecasts its links.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Forecaster {
    range: Metres,
    rate: f64,
    links: BTreeMap<LinkId, Link>,
}

impl Forecaster {
    /// The radio's nominal range, unless a setting says otherwise.
    pub const DEFAULT_RANGE: Metres = DEFAULT_RANGE;

    /// A forecaster that knows only the radio's nominal `range`.
    pub fn new(range: Metres) -> Self {
        Self { range, rate: 3e6, links: BTreeMap::new() }
    }

    /// Takes a transfer's rate: about once a second while it runs, and 0 for a stall.
    pub fn on_transfer(&mut self, _: Time, link: LinkId, _: Option<Ends>, rate: BytesPerSec) {
        self.rate += 0.1 * (rate.0 - self.rate);
        let link = self.link(link);
        link.rate = Some(link.rate.map_or(rate.0, |old| old + 0.3 * (rate.0 - old)));
    }

    /// Takes the fate of one expected heartbeat.
    pub fn on_heartbeat(&mut self, _: Time, link: LinkId, _: Option<Ends>, heard: bool) {
        let link = self.link(link);
        link.heard += 0.3 * (f64::from(heard) - link.heard);
    }

    /// How far ahead a forecast is worth making.
    pub fn horizon(&self, ends: Option<Ends>) -> Duration {
        let speed = ends.map_or(0.0, |ends| (ends.peer.velocity - ends.own.velocity).length());
        Duration::from_secs_f64((0.05 * self.range.0 / speed).min(10.0).max(1.0))
    }

    /// What `model` expects of `link` over `horizon`, and of sending `bytes` on it now.
    pub fn forecast(
        &self,
        _model: Model,
        _now: Time,
        link: LinkId,
        ends: Option<Ends>,
        _horizon: Duration,
        bytes: u64,
    ) -> Forecast {
        let link = self.links.get(&link);
        let rate = link.and_then(|link| link.rate).unwrap_or(self.rate);
        let breaks_in = ends.and_then(|ends| {
            let range = self.range.0.max(ends.distance().0 * 1.1);
            (1..=60).map(Duration::from_secs).find(|&span| {
                Ends { own: ends.own.after(span), peer: ends.peer.after(span) }.distance().0 > range
            })
        });
        let fits = breaks_in.is_none_or(|span| span.as_secs_f64() * rate >= bytes as f64);
        let chance = link.map_or(1.0, |link| link.heard) * if fits { 0.98 } else { 0.1 };
        Forecast { bandwidth: BytesPerSec(rate), breaks_in, chance }
    }

    /// What to keep across a restart.
    pub fn learned(&self) -> Learned {
        Learned { rate: self.rate }
    }

    /// Takes back what an earlier run learned, unless it makes no sense.
    pub fn restore(&mut self, learned: Learned) {
        if learned.rate.is_finite() && learned.rate > 0.0 {
            self.rate = learned.rate;
        }
    }

    fn link(&mut self, id: LinkId) -> &mut Link {
        if self.links.len() >= MAX_LINKS && !self.links.contains_key(&id) {
            self.links.pop_first();
        }
        self.links.entry(id).or_insert(Link { rate: None, heard: 1.0 })
    }
}
