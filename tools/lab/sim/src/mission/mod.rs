//! One run: a scenario, a policy and a seed.

mod files;
mod first_tries;
mod measures;

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use caravan_core::{Name, Note, Safety, Settings};
use caravan_policy::select::Policy;
use caravan_policy::units::Time;
use rand::Rng;
use rand::seq::IndexedRandom;

use self::files::FileTracker;
pub use self::first_tries::FirstTryCounter;
pub use self::measures::Measures;
use crate::Scenario;
use crate::field::{FieldWorld, Noise, NoiseStream, capacity};
use crate::fleet::{Fleet, RoverSetup, SimPut, World};

/// How often the cards are looked at. Puts fall on these steps too.
const STEP: Duration = Duration::from_millis(50);

/// A way to choose peers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PlacementPolicy {
    /// One that agents can run.
    Real(Policy),
    /// Our selector, told every link's future in place of the forecast.
    Oracle,
}

impl PlacementPolicy {
    /// Every one.
    pub const ALL: [Self; 5] = [
        Self::Real(Policy::Caravan),
        Self::Real(Policy::Badp),
        Self::Real(Policy::Random),
        Self::Real(Policy::Storage),
        Self::Oracle,
    ];
}

impl fmt::Display for PlacementPolicy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Real(policy) => policy.fmt(f),
            Self::Oracle => f.pad("oracle"),
        }
    }
}

impl FromStr for PlacementPolicy {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let named = |it: &Self| it.to_string().eq_ignore_ascii_case(text.trim());
        Self::ALL.into_iter().find(named).ok_or_else(|| {
            format!("no policy is called {text:?}; use caravan, badp, random, storage or oracle")
        })
    }
}

struct Mission<'a> {
    scenario: &'a Scenario,
    noise: Noise,
    fleet: Fleet<FieldWorld>,
    tries: FirstTryCounter,
    files: FileTracker,
}

pub(crate) fn run(scenario: &Scenario, contender: PlacementPolicy, noise: Noise) -> Measures {
    let mut mission = Mission::new(scenario, contender, noise);
    for (index, (time, rover)) in mission.workload().into_iter().enumerate() {
        mission.run_until(time);
        mission.put(index, rover);
    }
    mission.run_until(Time::ZERO + scenario.duration);
    Measures::of(&mission)
}

impl<'a> Mission<'a> {
    fn new(scenario: &'a Scenario, contender: PlacementPolicy, noise: Noise) -> Self {
        let policy = match contender {
            PlacementPolicy::Real(policy) => policy,
            PlacementPolicy::Oracle => Policy::Caravan,
        };
        let Scenario { beta, range, horizon, .. } = *scenario;
        // A mission measures placement, so no holder is ever taken for lost and repaired.
        let grace = Duration::MAX;
        let settings = Settings {
            policy,
            model: policy.model(),
            beta,
            range,
            horizon,
            grace,
            ..Settings::default()
        };
        let field = FieldWorld::new(scenario, noise, contender == PlacementPolicy::Oracle);
        let mut fleet = Fleet::new(field, noise.0);
        for rover in 0..scenario.rovers {
            fleet.add(RoverSetup::plain(rover, settings, capacity(scenario, noise, rover)));
        }
        // Two rovers can't do better than to survive the loss of one.
        let target = usize::from(scenario.code.parity()).min(scenario.rovers - 1);
        let files = FileTracker::new(Safety::surviving(target as u8));
        Self { scenario, noise, fleet, tries: FirstTryCounter::default(), files }
    }

    /// When each file is stored, and on which rover.
    fn workload(&self) -> Vec<(Time, usize)> {
        let mut rng = self.noise.of(NoiseStream::Workload).rng();
        let put = |_| {
            let steps = rng.random_range(self.scenario.storing()) / STEP.as_secs_f64();
            let time = Time::ZERO + STEP * steps as u32;
            Some((time, *self.fleet.world.present(time).choose(&mut rng)?))
        };
        let mut puts: Vec<_> = (0..self.scenario.files).filter_map(put).collect();
        puts.sort();
        puts
    }

    /// A rover with a flat battery records nothing.
    fn put(&mut self, index: usize, rover: usize) {
        let Scenario { file_size: size, code, chunk, scheme, .. } = *self.scenario;
        if self.fleet.rover(rover).is_some() {
            let name = Name::new(format!("r{rover}/{index}")).expect("the name is plain");
            let stripes = self.fleet.put(rover, SimPut { name, size, code, chunk, scheme });
            self.files.on_put(self.fleet.now(), stripes);
        }
    }

    fn run_until(&mut self, until: Time) {
        while self.fleet.now() < until {
            self.fleet.run(STEP);
            for (time, rover, note) in std::mem::take(&mut self.fleet.notes) {
                self.tries.on_note(rover, &note);
                if let Note::Finished(transfer, Ok(())) = note {
                    self.files.on_stored(time, transfer.shard.stripe, &self.fleet);
                }
            }
            if (self.fleet.now() - Time::ZERO).subsec_micros() == 0 {
                self.stop_flat_rovers();
            }
        }
    }

    fn stop_flat_rovers(&mut self) {
        let fleet = &mut self.fleet;
        let now = fleet.now();
        for rover in fleet.rovers() {
            if fleet.rover(rover).is_some() && fleet.world.battery(now, rover) == Some(0.0) {
                fleet.stop(rover);
            }
        }
    }
}
