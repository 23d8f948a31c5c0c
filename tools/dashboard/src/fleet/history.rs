//! Remembers the last few minutes of rounds: the rovers' trails, and the rate of transfers.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use caravan_policy::geo::LatLon;
use caravan_policy::units::BytesPerSec;
use tokio::time::Instant;

use super::{ContactState, FleetView};

const TRAIL: Duration = Duration::from_secs(20);

#[derive(Default)]
pub struct RecentHistory {
    trails: BTreeMap<String, VecDeque<(Instant, LatLon)>>,
    rates: VecDeque<(Instant, BytesPerSec)>,
}

impl RecentHistory {
    /// How far back rates are kept.
    pub const RATES: Duration = Duration::from_secs(90);

    /// Records a round, and adds the trails and rates of earlier ones to it.
    pub fn extend(&mut self, mut fleet: FleetView, now: Instant) -> FleetView {
        let mut trails = std::mem::take(&mut self.trails);
        for rover in &mut fleet.rovers {
            let mut trail = trails.remove(&rover.id).unwrap_or_default();
            // The trail of a rover that is away stays, since it shows which way that went.
            if rover.is_here() {
                trail.retain(|&(at, _)| now - at < TRAIL);
                trail.extend(rover.place().map(|place| (now, place)));
            }
            rover.trail = trail.iter().map(|&(_, place)| place).collect();
            self.trails.insert(rover.id.clone(), trail);
        }

        self.rates.retain(|&(at, _)| now - at < Self::RATES);
        if matches!(fleet.contact, ContactState::Live | ContactState::Fallback { .. }) {
            self.rates.push_back((now, fleet.rate()));
        }
        fleet.rates = self.rates.iter().map(|&(at, rate)| (now - at, rate)).collect();
        fleet
    }
}
