//! A scenario's world. Paths, fading and noise follow from the seed alone, so every policy meets the
//! same ones, whatever its cores do and in whatever order they ask.

mod mobility;
mod noise;
mod oracle;
mod paths;
mod radio;
mod sensors;
mod testbed;

use std::time::Duration;

use caravan_policy::forecast::Forecast;
use caravan_policy::motion::Motion;
use caravan_policy::units::{BytesPerSec, Time};

pub(crate) use self::noise::{Noise, NoiseStream};
use self::paths::Trajectories;
use self::radio::{LinkEnds, RadioModel};
use self::sensors::{SimBattery, SimGps};
pub use self::testbed::TestbedWorld;
use crate::Scenario;
use crate::fleet::World;

pub(crate) struct FieldWorld {
    paths: Trajectories,
    radio: RadioModel,
    gps: Vec<SimGps>,
    batteries: Vec<SimBattery>,
    is_oracle: bool,
}

impl FieldWorld {
    pub fn new(scenario: &Scenario, noise: Noise, is_oracle: bool) -> Self {
        let each = |purpose| (0..scenario.rovers as u64).map(move |it| noise.of(purpose).at(it));
        let battery = |it: Noise| SimBattery::new(scenario.battery, 0.5 + 0.5 * it.uniform());
        Self {
            paths: mobility::paths(scenario, noise.of(NoiseStream::Paths)),
            radio: RadioModel::new(scenario.range, scenario.bandwidth, noise),
            gps: each(NoiseStream::Gps)
                .map(|noise| SimGps::new(scenario.gps_error, noise))
                .collect(),
            batteries: each(NoiseStream::Batteries).map(battery).collect(),
            is_oracle,
        }
    }

    /// The rovers that are on the field. Recorded ones may come late and leave early.
    pub fn present(&self, now: Time) -> Vec<usize> {
        self.paths.poses(seconds(now)).map(|(rover, _)| rover).collect()
    }

    /// For each rover, the share of its starting charge that has gone on shards.
    pub fn battery_use(&self) -> impl Iterator<Item = f64> {
        self.batteries.iter().map(SimBattery::share_spent_on_shards)
    }

    fn link(&self, time: f64, from: usize, to: usize) -> Option<LinkEnds> {
        let end = |rover| Some((rover, self.paths.pose(time, rover)?));
        Some(LinkEnds { time, from: end(from)?, to: end(to)? })
    }

    fn bandwidth_at(&self, time: f64, from: usize, to: usize) -> BytesPerSec {
        self.link(time, from, to).map(|link| self.radio.bandwidth(link)).unwrap_or_default()
    }
}

impl World for FieldWorld {
    fn bandwidth(&mut self, now: Time, from: usize, to: usize) -> BytesPerSec {
        self.bandwidth_at(seconds(now), from, to)
    }

    fn hearers(&mut self, now: Time, from: usize) -> Vec<usize> {
        let time = seconds(now);
        let Some(pose) = self.paths.pose(time, from) else { return Vec::new() };
        (self.paths.poses(time))
            .filter(|&(rover, other)| rover != from && self.radio.is_within_range(pose, other))
            .filter(|&to| self.radio.carries_broadcast(LinkEnds { time, from: (from, pose), to }))
            .map(|(rover, _)| rover)
            .collect()
    }

    fn share_air(&mut self, now: Time, one: usize, other: usize) -> bool {
        let link = self.link(seconds(now), one, other);
        link.is_some_and(|link| self.radio.is_within_range(link.from.1, link.to.1))
    }

    fn motion(&mut self, now: Time, rover: usize) -> Option<Motion> {
        self.gps[rover].estimate(now, &self.paths, rover)
    }

    fn battery(&mut self, now: Time, rover: usize) -> Option<f64> {
        let pose = self.paths.pose(seconds(now), rover)?;
        Some(self.batteries[rover].charge(seconds(now), pose.odometer))
    }

    fn foresee(&mut self, now: Time, from: usize, to: usize, bytes: u64) -> Option<Forecast> {
        let bandwidth = |time| self.bandwidth_at(time, from, to).0;
        self.is_oracle.then(|| oracle::foresee(seconds(now), bytes, bandwidth))
    }

    fn on_airtime(&mut self, from: usize, to: usize, airtime: Duration) {
        [from, to].into_iter().for_each(|rover| self.batteries[rover].on_airtime(airtime));
    }
}

/// The bytes of shards that a rover's card takes: from half of the scenario's to all.
pub(crate) fn capacity(scenario: &Scenario, noise: Noise, rover: usize) -> u64 {
    let share = 0.5 + 0.5 * noise.of(NoiseStream::Cards).at(rover as u64).uniform();
    (scenario.card as f64 * share) as u64
}

pub(crate) fn seconds(time: Time) -> f64 {
    time.as_micros() as f64 / 1e6
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ScenarioBuilder;

    fn field() -> FieldWorld {
        FieldWorld::new(
            &ScenarioBuilder::default().with("range=300").finish().unwrap(),
            Noise(5),
            false,
        )
    }

    fn at(millis: u64) -> Time {
        Time::ZERO + Duration::from_millis(millis)
    }

    #[test]
    fn what_was_asked_before_changes_no_answer() {
        let ask = |field: &mut FieldWorld, now| {
            let rates: Vec<_> = (1..9).map(|peer| field.bandwidth(now, 0, peer)).collect();
            (rates, field.hearers(now, 0), field.motion(now, 0).unwrap())
        };
        let mut busy = field();
        (0..200).for_each(|step| _ = ask(&mut busy, at(step * 370)));
        assert_eq!(ask(&mut busy, at(80_500)), ask(&mut field(), at(80_500)));
    }

    #[test]
    fn a_rover_knows_its_place_only_to_within_the_gps_error() {
        let mut field = field();
        let origin = caravan_policy::geo::LatLon { lat: 0.0, lon: 0.0 };
        let squares = (0..30).map(|rover| {
            let believed = origin.offset_to(field.motion(at(60_000), rover).unwrap().place);
            (believed - field.paths.pose(60.0, rover).unwrap().place).length().powi(2)
        });
        let error = (squares.sum::<f64>() / 60.0).sqrt();
        assert!((1.4..2.8).contains(&error), "{error} m along each axis");
    }
}
