use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use crate::geo::{EastNorth, LatLon};
use crate::motion::Filter;
use crate::readings::{Fix, ImuSample};
use crate::units::{Metres, MetresPerSec, Time};

/// Readings that fit no motion at all, at odd times, from the equator to the pole.
#[test]
fn the_estimate_stays_finite_whatever_the_sensors_say() {
    for seed in 0..60 {
        let mut rng = Pcg64::seed_from_u64(seed);
        let mut pick = |sizes: &[f64]| *sizes.choose(&mut rng).unwrap();
        let home = LatLon { lat: pick(&[0.0, 60.0, 90.0]), lon: 180.0 };
        let (scatter, shake) = (pick(&[0.0, 5.0, 1e6]), pick(&[0.0, 1.0, 900.0]));
        let fix_chance = pick(&[0.001, 0.02, 0.5]);
        let (mut filter, mut micros) = (Filter::default(), 1_000_000_u64);
        for _ in 0..3000 {
            let pause = if rng.random_bool(0.002) { 200_000_000 } else { 0 };
            let tick = [0, 1, 10_000, 100_000, 500_000, -5_000].choose(&mut rng).unwrap();
            micros = micros.saturating_add_signed(pause + tick);
            let at = Time::ZERO + Duration::from_micros(micros);
            let [x, y, z, p, q, r] = [(); 6].map(|()| rng.random_range(-1.0..1.0));
            if rng.random_bool(fix_chance) {
                let fix = Fix {
                    place: home.moved_by(EastNorth { east: x, north: y } * scatter),
                    speed: (p > -0.5).then_some(MetresPerSec(z * shake)),
                    course: (q > -0.5).then_some(r * 720.0),
                    accuracy: (r > 0.0).then_some(Metres(x * scatter)),
                };
                filter.on_fix(at, &fix);
            } else {
                let accel = [x * shake, y * shake, 9.8 + z * shake];
                filter.on_imu(at, &ImuSample { accel, gyro: [p, q, r].map(|v| v * shake) });
            }
            let Some(motion) = filter.estimate(at) else { continue };
            let sizes = [motion.velocity.length(), motion.place_sigma.0, motion.velocity_sigma.0];
            let on_earth = LatLon::new(motion.place.lat, motion.place.lon).is_some();
            assert!(on_earth && sizes.iter().all(|v| v.is_finite()), "seed {seed}: {motion:?}");
        }
    }
}
