//! Seeded drives with known truth, and the sensors of a cheap rover that goes on them.

use std::time::Duration;

use glam::{DQuat, DVec3};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::imu::GRAVITY;
use super::inertial::level;
use super::{Filter, Motion};
use crate::geo::{EastNorth, LatLon};
use crate::readings::{Fix, ImuSample};
use crate::units::{MetresPerSec, Time};

pub const HOME: LatLon = LatLon { lat: 52.0, lon: 4.0 };
pub const TICKS_A_SECOND: usize = 50;
const TICK: f64 = 1.0 / TICKS_A_SECOND as f64;
pub const OUTAGE: usize = 10;

pub fn second(seconds: usize) -> Time {
    Time::ZERO + Duration::from_secs(seconds as u64)
}

/// A kind of rover. Speeds are in m/s and rates in rad/s.
#[derive(Clone, Copy, Debug)]
pub struct Vehicle {
    pub top_speed: f64,
    pub top_turn: f64,
    /// Whether it reverses and turns on the spot.
    pub nimble: bool,
    /// How fast it may move sideways.
    pub strafe: f64,
    /// The size of a walker's bounce and sway, or 0 on wheels.
    pub gait: f64,
    /// The accelerometer's noise while moving, in m/s².
    pub vibration: f64,
    /// From the rover's axes to the board's.
    pub mounting: DQuat,
    pub gyro_bias: DVec3,
    /// The noise of a fix's velocity. Its position jitters by three times as many metres.
    pub gps_noise: f64,
    pub fixes_a_second: usize,
}

pub const CAR: Vehicle = Vehicle {
    top_speed: 12.0,
    top_turn: 0.3,
    nimble: false,
    strafe: 0.0,
    gait: 0.0,
    vibration: 0.4,
    mounting: DQuat::IDENTITY,
    gyro_bias: DVec3::new(0.03, -0.02, 0.04),
    gps_noise: 0.1,
    fixes_a_second: 1,
};
pub const SKID_STEER: Vehicle =
    Vehicle { top_speed: 1.5, top_turn: 0.6, nimble: true, gps_noise: 0.05, ..CAR };
pub const WALKER: Vehicle = Vehicle { gait: 1.0, nimble: false, vibration: 0.1, ..SKID_STEER };

/// The truth at one tick, and what the sensors made of it.
#[derive(Clone, Copy, Debug)]
pub struct Tick {
    pub at: Time,
    pub place: LatLon,
    pub velocity: EastNorth,
    pub fix: Option<Fix>,
    pub imu: Option<ImuSample>,
}

struct Noise(Pcg64);

impl Noise {
    fn within(&mut self, limit: f64) -> f64 {
        self.0.random_range(-1.0..1.0) * limit
    }

    /// Near enough to normal, with a standard deviation of `sigma` along each axis.
    fn noise(&mut self, sigma: f64) -> DVec3 {
        DVec3::from_array([(); 3].map(|()| (0..3).map(|_| self.within(sigma)).sum()))
    }
}

impl Vehicle {
    /// A drive that changes its speed and turn every few seconds, after standing for `wait`.
    pub fn drive(self, seed: u64, wait: usize, seconds: usize) -> Vec<Tick> {
        let mut noise = Noise(Pcg64::seed_from_u64(seed));
        let (accel_bias, gyro_scale) = (noise.noise(0.3), DVec3::ONE + noise.noise(0.015));
        let (mut place, mut heading) = (HOME, noise.within(3.0));
        // Each holds the forward speed, the sideways speed and the rate of turn.
        let (mut wanted, mut eased, mut now) = (DVec3::ZERO, DVec3::ZERO, DVec3::ZERO);
        let (mut velocity, mut attitude) = (DVec3::ZERO, DQuat::from_rotation_z(heading));
        let tick = |index: usize| {
            if index >= wait * TICKS_A_SECOND && index.is_multiple_of(7 * TICKS_A_SECOND) {
                wanted = self.manoeuvre(&mut noise);
            }
            eased += (wanted - eased) * (TICK / 0.3);
            let limit = DVec3::splat(0.5 + self.top_speed / 8.0);
            now += ((eased - now) / 0.4).clamp(-limit, limit) * TICK;
            heading += now.z * TICK;
            let activity = (now.length() * 4.0).min(1.0);
            let wave = |hertz: f64| {
                libm::sin(std::f64::consts::TAU * hertz * TICK * index as f64) * activity
            };
            let stride = DVec3::new(0.1 * wave(1.8), 0.1 * wave(0.9), 0.2 * wave(1.8)) * self.gait;
            let sway = DVec3::new(wave(0.9), wave(0.13), wave(0.31) * self.gait)
                * (0.02 + 0.06 * self.gait);
            let new_attitude = DQuat::from_rotation_z(heading) * DQuat::from_scaled_axis(sway);
            let own = DVec3::new(now.x, now.y + 0.2 * now.z, 0.0) + stride;
            let new_velocity =
                if self.gait > 0.0 { DQuat::from_rotation_z(heading) } else { new_attitude } * own;

            let force = (new_velocity - velocity) / TICK + DVec3::Z * GRAVITY;
            let force = attitude.lerp(new_attitude, 0.5).inverse() * force;
            let rate = (attitude.inverse() * new_attitude).to_scaled_axis() / TICK;
            let shake = self.vibration * activity;
            let accel = self.mounting * force + accel_bias + noise.noise(0.04 + shake);
            let gyro = self.mounting * rate * gyro_scale
                + self.gyro_bias
                + noise.noise(0.002 + shake / 40.0);
            place = place.moved_by(level(velocity + new_velocity) * (TICK / 2.0));
            (velocity, attitude) = (new_velocity, new_attitude);
            Tick {
                at: Time::ZERO + Duration::from_secs(index as u64) / TICKS_A_SECOND as u32,
                place,
                velocity: level(velocity),
                fix: index
                    .is_multiple_of(TICKS_A_SECOND / self.fixes_a_second)
                    .then(|| self.fix(place, velocity, &mut noise)),
                imu: Some(ImuSample { accel: accel.to_array(), gyro: gyro.to_array() }),
            }
        };
        (0..=seconds * TICKS_A_SECOND).map(tick).collect()
    }

    fn manoeuvre(self, noise: &mut Noise) -> DVec3 {
        let speed = self.top_speed * (0.75 + noise.within(0.25));
        let (strafe, turn) = (noise.within(self.strafe), noise.within(self.top_turn));
        match noise.0.random_range(0..10) {
            0 => DVec3::ZERO,
            1 if self.nimble => DVec3::new(0.0, 0.0, turn),
            2 if self.nimble => DVec3::new(-speed, strafe, turn),
            1..=5 => DVec3::new(speed, strafe, 0.0),
            _ => DVec3::new(speed, strafe, turn),
        }
    }

    fn fix(self, place: LatLon, velocity: DVec3, noise: &mut Noise) -> Fix {
        let velocity = level(velocity + noise.noise(self.gps_noise));
        Fix {
            place: place.moved_by(level(noise.noise(3.0 * self.gps_noise))),
            speed: Some(MetresPerSec(velocity.length())),
            course: Some(velocity.course()),
            accuracy: None,
        }
    }
}

/// Gives `filter` the readings of `ticks`, and returns its estimate at the last.
pub fn feed(filter: &mut Filter, ticks: &[Tick]) -> Motion {
    for tick in ticks {
        tick.imu.inspect(|sample| filter.on_imu(tick.at, sample));
        tick.fix.inspect(|fix| filter.on_fix(tick.at, fix));
    }
    filter.estimate(ticks[ticks.len() - 1].at).expect("there was a fix")
}

/// How a filter did at the end of GPS outages.
#[derive(Clone, Copy, Debug)]
pub struct Drift {
    /// Its mean error over that of coasting on the true velocity.
    pub over_coasting: f64,
    /// The root mean square of its error over the standard deviation that it stated.
    pub over_sigma: f64,
}

/// Tries an outage every few seconds, from `first` seconds on.
pub fn drift(ticks: &[Tick], first: usize) -> Drift {
    let (mut filter, mut fed) = (Filter::default(), 0);
    let (mut ours, mut coasting, mut squares, mut count) = (0.0, 0.0, 0.0, 0.0);
    let outage = OUTAGE * TICKS_A_SECOND;
    for start in (first * TICKS_A_SECOND..ticks.len() - outage).step_by(outage / 2) {
        feed(&mut filter, &ticks[fed..=start]);
        fed = start + 1;
        let blind: Vec<_> =
            ticks[fed..][..outage].iter().map(|&t| Tick { fix: None, ..t }).collect();
        let (estimate, last, end) =
            (feed(&mut filter.clone(), &blind), ticks[start], blind[outage - 1]);
        let error = end.place.offset_to(estimate.place).length();
        ours += error;
        coasting += (last.place.offset_to(end.place) - last.velocity * OUTAGE as f64).length();
        squares += error * error / (2.0 * estimate.place_sigma.0 * estimate.place_sigma.0);
        count += 1.0;
    }
    Drift { over_coasting: ours / coasting, over_sigma: (squares / count).sqrt() }
}
