//! What a forecaster keeps across a restart.

use serde::{Deserialize, Serialize};

use super::contact::Breaks;
use super::curve::FleetRates;
use super::history::{History, MAX_SAMPLES};
use super::sample::Sample;
use super::{Forecaster, LinkId, MAX_HISTORIES};

/// How many seconds a restart is taken to last. A rover has no clock that could say.
const DOWNTIME: f64 = 120.0;

/// The fleet's curve, the radio's reach and each link's samples, dated only by their age.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Learned {
    fleet: FleetRates,
    breaks: Breaks,
    links: Vec<(LinkId, Vec<Sample>)>,
}

impl Learned {
    fn is_valid(&self) -> bool {
        let valid = |samples: &[Sample]| {
            samples.len() <= MAX_SAMPLES
                && samples.iter().all(|sample| sample.is_valid() && sample.situation.time <= 0.0)
        };
        self.fleet.is_valid()
            && self.breaks.reach.is_valid()
            && self.breaks.dropouts.is_valid()
            && self.breaks.turns.is_valid()
            && self.links.len() <= MAX_HISTORIES
            && self.links.iter().all(|(_, samples)| valid(samples))
    }
}

impl Forecaster {
    /// What is worth keeping across a restart.
    pub fn learned(&self) -> Learned {
        let now = super::seconds(self.latest);
        let aged = |mut sample: Sample| {
            sample.situation.time = (sample.situation.time - now).min(0.0);
            sample
        };
        let link = |(&id, history): (&LinkId, &History)| {
            (id, history.samples.iter().copied().map(aged).collect())
        };
        Learned {
            fleet: self.fleet.clone(),
            breaks: self.breaks.clone(),
            links: self.histories.iter().map(link).collect(),
        }
    }

    /// Takes back what an earlier run learned, in place of what this one has.
    ///
    /// It is ignored if it makes no sense, or if it was learned with another nominal range, which
    /// suggests another radio.
    pub fn restore(&mut self, learned: Learned) {
        if !learned.is_valid() || learned.breaks.reach.range != self.breaks.reach.range {
            return;
        }
        let saved_at = super::seconds(self.latest) - DOWNTIME;
        let curve = learned.fleet.curve();
        let history = |(id, mut samples): (LinkId, Vec<Sample>)| {
            samples.iter_mut().for_each(|sample| sample.situation.time += saved_at);
            Some((id, History::new(samples, curve.clone())?))
        };
        self.histories = learned.links.into_iter().filter_map(history).collect();
        (self.fleet, self.breaks) = (learned.fleet, learned.breaks);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::forecast::DEFAULT_RANGE;
    use crate::units::{BytesPerSec, Metres, Time};

    #[test]
    fn nonsense_and_another_radio_are_ignored() {
        let mut taught = Forecaster::new(DEFAULT_RANGE);
        taught.on_transfer(Time::ZERO, LinkId(1), None, BytesPerSec(5e5));
        let is_taken = |spoil: fn(&mut Learned)| {
            let (mut learned, mut fresh) = (taught.learned(), Forecaster::new(DEFAULT_RANGE));
            spoil(&mut learned);
            fresh.restore(learned);
            fresh.learned() != Forecaster::new(DEFAULT_RANGE).learned()
        };
        assert!(is_taken(|_| {}));
        assert!(!is_taken(|it| it.links[0].1[0].rate = f64::NAN));
        assert!(!is_taken(|it| it.links[0].1[0].weight = 0.0));
        assert!(!is_taken(|it| it.links[0].1[0].situation.trust = 2.0));
        assert!(!is_taken(|it| it.links[0].1 = vec![it.links[0].1[0]; MAX_SAMPLES + 1]));
        assert!(!is_taken(|it| it.breaks.reach.range = Metres(300.0)));
    }
}
