//! A world for tests: every link is alike until the test says otherwise.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use caravan_core::catalog::File;
use caravan_core::{Code, Name, Note, Scheme, Settings, StripeId};
use caravan_policy::geo::{EastNorth, LatLon};
use caravan_policy::motion::Motion;
use caravan_policy::units::{BytesPerSec, Metres, MetresPerSec, Time};
use caravan_sim::fleet::{Fleet, RoverSetup, SimPut, World, number};

pub const MIB: u64 = 1 << 20;
const RANGE: f64 = 100.0;
const MAX_ROVERS: usize = 24;

#[derive(Default)]
pub struct Desk {
    /// Rovers that hear nobody, and that nobody hears.
    pub away: BTreeSet<usize>,
    /// Frames from the first to the second vanish.
    pub cut: BTreeSet<(usize, usize)>,
    /// Where a rover is at time zero, and its velocity.
    pub tracks: BTreeMap<usize, ([f64; 2], [f64; 2])>,
    pub batteries: BTreeMap<usize, f64>,
    /// Of every five broadcasts, how many are lost.
    pub broadcasts_lost: u64,
    /// Whether unicast is routed to rovers beyond the range.
    pub routed: bool,
    /// How late heartbeats and messages are. Shards and their acknowledgements are on time.
    pub delay: Duration,
}

impl Desk {
    /// Rovers that stand in a line, `gap` metres apart.
    pub fn in_a_row(rovers: usize, gap: f64) -> Self {
        let track = |rover| (rover, ([gap * rover as f64, 0.0], [0.0, 0.0]));
        Self { tracks: (0..rovers).map(track).collect(), ..Self::default() }
    }

    fn is_far(&self, now: Time, from: usize, to: usize) -> bool {
        let places = self.place(now, from).zip(self.place(now, to));
        places.is_some_and(|(one, other)| (one.0 - other.0).length() > RANGE)
    }

    fn place(&self, now: Time, rover: usize) -> Option<(EastNorth, EastNorth)> {
        let [start, velocity] = <[_; 2]>::from(*self.tracks.get(&rover)?)
            .map(|[east, north]| EastNorth { east, north });
        Some((start + velocity * (now - Time::ZERO).as_secs_f64(), velocity))
    }
}

impl World for Desk {
    fn bandwidth(&mut self, now: Time, from: usize, to: usize) -> BytesPerSec {
        let far = !self.routed && self.is_far(now, from, to);
        let cut =
            self.cut.contains(&(from, to)) || self.away.contains(&from) || self.away.contains(&to);
        BytesPerSec(if far || cut { 0.0 } else { 4e6 })
    }

    fn hearers(&mut self, now: Time, from: usize) -> Vec<usize> {
        let lost = (now - Time::ZERO).as_secs() % 5 < self.broadcasts_lost;
        (0..MAX_ROVERS)
            .filter(|&to| {
                !lost && to != from && !self.is_far(now, from, to) && self.delivers(now, from, to)
            })
            .collect()
    }

    fn delay(&mut self) -> Duration {
        self.delay
    }

    fn motion(&mut self, now: Time, rover: usize) -> Option<Motion> {
        let (offset, velocity) = self.place(now, rover)?;
        let place = LatLon { lat: 45.0, lon: 7.0 }.moved_by(offset);
        Some(Motion {
            place,
            velocity,
            place_sigma: Metres(1.5),
            velocity_sigma: MetresPerSec(0.1),
        })
    }

    fn battery(&mut self, _: Time, rover: usize) -> Option<f64> {
        self.batteries.get(&rover).copied()
    }
}

pub fn setup(index: usize) -> RoverSetup {
    RoverSetup {
        name: format!("r{index}"),
        settings: Settings::default(),
        capacity: 4096 * MIB,
        seeds: Vec::new(),
        group: None,
    }
}

/// Rovers that have had time to meet.
pub fn fleet_on(
    desk: Desk,
    rovers: impl IntoIterator<Item = RoverSetup>,
    seed: u64,
) -> Fleet<Desk> {
    let mut fleet = Fleet::new(desk, seed);
    rovers.into_iter().for_each(|rover| _ = fleet.add(rover));
    fleet.wait(6);
    fleet
}

pub fn fleet_of(rovers: usize, setup: impl Fn(usize) -> RoverSetup) -> Fleet<Desk> {
    fleet_on(Desk::default(), (0..rovers).map(setup), 1)
}

pub fn fleet(rovers: usize) -> Fleet<Desk> {
    fleet_of(rovers, setup)
}

pub fn name(text: &str) -> Name {
    Name::new(text).unwrap()
}

pub fn put(text: &str, size: u64) -> SimPut {
    SimPut { name: name(text), size, code: Code::DEFAULT, chunk: MIB, scheme: Scheme::Rs }
}

/// Shorthands for tests.
pub trait Shorthands {
    fn wait(&mut self, seconds: u64);
    fn file(&self, rover: usize, text: &str) -> Option<File>;
    fn used(&self) -> u64;
    /// The rovers that really hold a shard of any of `stripes`.
    fn rovers_holding(&self, stripes: &[StripeId]) -> BTreeSet<usize>;
    fn count(&self, test: impl Fn(&Note) -> bool) -> usize;
    /// Whether the rovers that are on hold a full set of `code` for each of `stripes`.
    fn has_code(&self, stripes: &[StripeId], code: &str) -> bool;
    /// How many of the rovers that are on can be lost; `None` if `stripes` can't be read as it is.
    fn survives(&self, stripes: &[StripeId]) -> Option<u8>;
    /// Lays files of 3 MiB on five rovers.
    fn plant_files(&mut self, holders: &[usize], files: usize) -> Vec<StripeId>;
}

impl Shorthands for Fleet<Desk> {
    fn wait(&mut self, seconds: u64) {
        self.run(Duration::from_secs(seconds));
    }

    fn file(&self, rover: usize, text: &str) -> Option<File> {
        self.catalog(rover).file(&name(text)).unwrap()
    }

    fn has_code(&self, stripes: &[StripeId], code: &str) -> bool {
        let held = |stripe| self.holders(stripe).among(|rover| self.rover(number(rover)).is_some());
        stripes.iter().all(|&stripe| held(stripe).code() == Some(code.parse().unwrap()))
    }

    fn survives(&self, stripes: &[StripeId]) -> Option<u8> {
        let held = |stripe| self.holders(stripe).among(|rover| self.rover(number(rover)).is_some());
        let least = stripes.iter().map(|&stripe| held(stripe).safety()).min()?;
        least.is_readable().then(|| least.survives())
    }

    fn plant_files(&mut self, holders: &[usize], files: usize) -> Vec<StripeId> {
        let names = (0..files).map(|file| name(&format!("{holders:?} {file}")));
        names.map(|name| self.plant(holders, name, 3 * MIB, Code::DEFAULT)).collect()
    }

    fn used(&self) -> u64 {
        self.rovers().map(|rover| self.card(rover).used()).sum()
    }

    fn rovers_holding(&self, stripes: &[StripeId]) -> BTreeSet<usize> {
        let holders: Vec<_> = stripes.iter().map(|&stripe| self.holders(stripe)).collect();
        holders.iter().flat_map(|holders| holders.iter()).map(|(rover, _)| number(rover)).collect()
    }

    fn count(&self, test: impl Fn(&Note) -> bool) -> usize {
        self.notes.iter().filter(|(.., note)| test(note)).count()
    }
}
