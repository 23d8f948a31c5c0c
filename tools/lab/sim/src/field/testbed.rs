//! A scenario's world as a testbed needs it, to play it to real agents in real time.

use caravan_policy::geo::LatLon;
use caravan_policy::readings::Fix;
use caravan_policy::units::Time;

use super::{FieldWorld, Noise, capacity};
use crate::Scenario;
use crate::fleet::World;
use crate::scenario::Mobility;

/// Anywhere but 0, 0, which agents take for a receiver without a lock.
const ORIGIN: LatLon = LatLon { lat: 38.4, lon: -110.8 };

/// The paths, fading, GPS errors, cards and batteries of a study's first run.
pub struct TestbedWorld {
    scenario: Scenario,
    noise: Noise,
    field: FieldWorld,
}

impl TestbedWorld {
    /// The world that [`study::compare`](crate::study::compare) begins with for this `seed`.
    pub fn new(scenario: Scenario, seed: u64) -> Self {
        let noise = Noise::of_run(seed, 0);
        Self { field: FieldWorld::new(&scenario, noise, false), scenario, noise }
    }

    /// How many rovers there are.
    pub fn rovers(&self) -> usize {
        self.scenario.rovers
    }

    /// Its name in the recorded tracks, or else r1, r2 and so on.
    pub fn name(&self, rover: usize) -> String {
        match &self.scenario.mobility {
            Mobility::Tracks(tracks) => tracks.name(rover).to_owned(),
            _ => format!("r{}", rover + 1),
        }
    }

    /// The flags that give an agent this rover's card, its starting charge and its settings.
    pub fn flags(&self, rover: usize) -> Vec<String> {
        let Scenario { range, beta, horizon, .. } = self.scenario;
        let mut flags = vec![
            format!("--capacity={}", capacity(&self.scenario, self.noise, rover)),
            format!("--battery=fixed:{:.0}", 100.0 * self.field.batteries[rover].charge(0.0, 0.0)),
            format!("--range={}", range.0),
            format!("--beta={beta}"),
        ];
        flags.extend(horizon.map(|it| format!("--horizon={}", it.as_secs_f64())));
        flags
    }

    /// What the rover's receiver says at this second. `None` while it is off the field.
    pub fn fix(&self, second: u64, rover: usize) -> Option<Fix> {
        self.field.gps[rover].fix(second, ORIGIN, &self.field.paths, rover)
    }

    /// Whether the rovers have come to the end of their paths, where they stay.
    pub fn is_over(&self, now: Time) -> bool {
        now - Time::ZERO > self.scenario.duration
    }

    /// What the radio does.
    pub fn world(&mut self) -> &mut impl World {
        &mut self.field
    }
}
