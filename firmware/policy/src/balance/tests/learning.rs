//! The models against a link that they know nothing of.

use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;

use crate::balance::{Conditions, CostModel, CostModels, Interference, MoveSample};
use crate::units::BytesPerSec;

/// A move on a link of `link` bytes a second, which a busy card at the target slows.
fn sample(rng: &mut Pcg32, link: f64) -> MoveSample {
    let mut end = || Interference {
        cpu: rng.random_range(0..100),
        card: rng.random_range(0..100),
        ..Interference::default()
    };
    let interference = [end(), end()];
    let (bytes, cap) = (rng.random_range(1 << 20..16 << 20), rng.random_range(0.5e6..6e6));
    let conditions = Conditions {
        bytes,
        cap: Some(BytesPerSec(cap)),
        link: BytesPerSec(8e6),
        load: BytesPerSec(rng.random_range(0.0..1e6)),
        latency: Duration::from_millis(20),
        interference,
        across: false,
    };
    let (rate, card) = (cap.min(link), f64::from(interference[1].card) / 100.0);
    let seconds = (0.2 + bytes as f64 / rate) * (1.0 + card) * rng.random_range(0.97..1.03);
    let impact = 0.03 * rate / link * (0.5 + card) * rng.random_range(0.9..1.1);
    let [time, sending] = [seconds, seconds - 0.2 * (1.0 + card)].map(Duration::from_secs_f64);
    MoveSample { conditions, time, sending, impact: Some(impact) }
}

#[test]
fn they_learn_interference_and_recover_from_a_change_within_ninety_moves() {
    for seed in 0..3 {
        let (mut rng, mut models) = (Pcg32::seed_from_u64(seed), CostModels::default());
        let mut teach = |link, moves| {
            (0..moves).for_each(|_| _ = models.learn(sample(&mut rng, link)));
            models.accuracy(false).map(Option::unwrap)
        };
        let [time, impact] = teach(3e6, 90);
        assert!(time.errors.used < 0.1 && time.errors.each[0] > 0.12, "{time:?}");
        assert_ne!(time.chosen, CostModel::Physical);
        assert!(impact.errors.used < impact.errors.mean / 2.0, "{impact:?}");

        assert!(teach(1e6, 10)[0].errors.used > 1.5 * time.errors.used);
        let [time, _] = teach(1e6, 80);
        assert!(time.errors.used < 0.15, "{time:?}");
        assert_eq!(models.accuracy(true), [None, None]);
    }
}

#[test]
fn a_rover_that_only_remembered_predicts_as_well_once_it_leads() {
    let (mut rng, mut models) = (Pcg32::seed_from_u64(1), CostModels::default());
    (0..200).for_each(|_| models.remember(sample(&mut rng, 1e6)));
    let next = sample(&mut rng, 1e6);
    let ratio = models.learn(next).time / next.time.as_secs_f64();
    assert!((0.6..1.5).contains(&ratio), "{ratio}");
    assert!(postcard::to_stdvec(&models).unwrap().len() < 16 << 10);
}

#[test]
fn a_slow_sync_is_not_taken_for_a_slow_link() {
    let (mut rng, mut models) = (Pcg32::seed_from_u64(1), CostModels::default());
    let conditions = Conditions { bytes: 1_000_000, cap: None, ..sample(&mut rng, 8e6).conditions };
    let (time, sending) = (Duration::from_secs(2), Duration::from_millis(125) + conditions.latency);
    (0..3).for_each(|_| _ = models.learn(MoveSample { conditions, time, sending, impact: None }));
    let expected = models.predict(&Conditions { bytes: 9_000_000, ..conditions });
    assert!((expected.time - 3.0).abs() < 0.1, "{expected:?}");
}

#[test]
fn chance_in_the_usual_latency_does_not_multiply_the_priors_impact() {
    let (mut rng, mut models) = (Pcg32::seed_from_u64(1), CostModels::default());
    for _ in 0..60 {
        let mut sample = sample(&mut rng, 8e6);
        sample.conditions.latency = Duration::from_millis(1 << rng.random_range(0..8));
        models.learn(sample);
    }
    let errors = models.accuracy(false)[1].unwrap().errors;
    assert!(errors.each[CostModel::Physical as usize] < errors.mean, "{errors:?}");
}

#[test]
fn nonsense_from_a_peer_spoils_no_prediction() {
    let (mut rng, mut models) = (Pcg32::seed_from_u64(1), CostModels::default());
    for odd in [f64::NAN, f64::INFINITY, -1.0, 0.0].repeat(5) {
        let (sound, rate) = (sample(&mut rng, 3e6), BytesPerSec(odd));
        let (bytes, time) = if odd > 0.0 { (u64::MAX, Duration::MAX) } else { (0, Duration::ZERO) };
        let conditions = Conditions {
            bytes,
            cap: Some(rate),
            link: rate,
            load: rate,
            latency: time,
            ..sound.conditions
        };
        models.learn(MoveSample { conditions, time, sending: time, impact: Some(odd) });
        let expected = models.learn(sound);
        assert!(expected.time.is_finite() && expected.impact.is_finite(), "{expected:?}");
    }
}
