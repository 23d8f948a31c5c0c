use super::*;

/// Our error over the moving average's, 5 s ahead, on a link that is measured every second.
fn error_ratio(trace: &[(Option<Ends>, f64)]) -> f64 {
    let mut forecaster = Forecaster::new(DEFAULT_RANGE);
    let mut squares = [0.0; 2];
    for (second, window) in (0..).zip(trace.windows(6)) {
        let (ends, rate) = window[0];
        forecaster.on_transfer(at(second), LINK, ends, BytesPerSec(rate));
        let truth = window[1..].iter().map(|(_, rate)| rate).sum::<f64>() / 5.0;
        for (model, sum) in [Model::Caravan, Model::Average].into_iter().zip(&mut squares) {
            let said =
                forecaster.forecast(model, at(second), LINK, ends, Duration::from_secs(5), 0);
            *sum += (said.bandwidth.0 - truth) * (said.bandwidth.0 - truth);
        }
    }
    (squares[0] / squares[1]).sqrt()
}

/// A forecaster that has seen `LINK` carry `rate(east)` while its peer drove to and fro.
fn taught(span: std::ops::Range<i32>, rate: fn(f64) -> f64) -> (Forecaster, u64) {
    let mut forecaster = Forecaster::new(DEFAULT_RANGE);
    let out = span.clone().step_by(4).map(|east| (f64::from(east), 4.0));
    let back = span.rev().step_by(4).map(|east| (f64::from(east), -4.0));
    for (second, (east, speed)) in (0..200).zip(out.chain(back).cycle()) {
        forecaster.on_transfer(at(second), LINK, peer(east, speed), BytesPerSec(rate(east)));
    }
    (forecaster, 200)
}

#[test]
fn it_beats_the_average_at_any_scale_of_distance_and_rate() {
    for (side, top) in [(30.0, 1e4), (150.0, 1e7), (2000.0, 3e9)] {
        let mut rng = Pcg64::seed_from_u64(1);
        let link = wandering_link(&mut rng, side, side / 60.0, 250);
        let sample = |ends: Ends| {
            let far = 3.0 * ends.distance().0 / side;
            (Some(ends), top / (1.0 + far * far) * rng.random_range(0.8..1.2))
        };
        let ratio = error_ratio(&link.into_iter().map(sample).collect::<Vec<_>>());
        assert!(ratio < 0.7, "{ratio} on {side} m");
    }
}

#[test]
fn it_keeps_up_with_the_average_where_position_is_unknown_or_beside_the_point() {
    for placed in [true, false] {
        let mut rng = Pcg64::seed_from_u64(2);
        let link = wandering_link(&mut rng, 60.0, 1.5, 400);
        let mut load = 0.0;
        let sample = |ends| {
            load = 0.95 * load + rng.random_range(-0.1..0.1);
            (placed.then_some(ends), 5e6 * (1.0 + load + rng.random_range(-0.1..0.1)))
        };
        let ratio = error_ratio(&link.into_iter().map(sample).collect::<Vec<_>>());
        assert!(ratio < 1.1, "{ratio}");
    }
}

#[test]
fn it_tells_a_shadow_from_an_open_place_at_the_same_distance() {
    let (forecaster, now) = taught(-80..80, |east| if east < -20.0 { 0.0 } else { 4e6 });
    let [open, shadow] =
        [1.0, -1.0].map(|side| ask(&forecaster, now, LINK, peer(40.0 * side, 4.0 * side), MB));
    assert_near(open.bandwidth.0, 4e6, 0.1);
    assert!(shadow.bandwidth.0 < 4e5 && shadow.chance < 0.1 && open.chance > 0.9, "{shadow:?}");
    let entering = ask(&forecaster, now, LINK, peer(20.0, -4.0), MB).breaks_in.unwrap();
    assert_near(entering.as_secs_f64(), 10.0, 0.3);
}

#[test]
fn an_unused_link_gets_what_the_others_carried_at_its_distance() {
    let (forecaster, now) = taught(4..90, |east| 2e5 - 2e3 * east);
    for east in [15.0, 45.0, 70.0] {
        let said = ask(&forecaster, now, UNUSED, peer(east, 0.0), 0);
        assert_near(said.bandwidth.0, 2e5 - 2e3 * east, 0.3);
    }
}

#[test]
fn a_links_own_level_overrides_the_fleets_and_fades_with_age() {
    for (level, forgotten_after) in [(1e4, 10_000), (0.0, 600)] {
        let (mut forecaster, now) = taught(4..90, |_| 5e6);
        for second in now..now + 3 {
            forecaster.on_transfer(at(second), LinkId(2), peer(30.0, 0.0), BytesPerSec(level));
        }
        let after =
            |wait| ask(&forecaster, now + 2 + wait, LinkId(2), peer(30.0, 0.0), 0).bandwidth;
        assert!((after(0).0 - level).abs() < 1e3, "{:?}", after(0));
        assert_near(after(forgotten_after).0, 5e6, 0.15);
    }
}

#[test]
fn a_doubtful_position_moves_the_forecast_less() {
    let (forecaster, now) = taught(4..90, |east| 1e7 - 1e5 * east);
    let contrast = |sigma| {
        let [near, far] = [10.0, 70.0].map(|east| {
            let mut ends = peer(east, 0.0).unwrap();
            ends.own.place_sigma = Metres(sigma);
            ask(&forecaster, now, LINK, Some(ends), 0).bandwidth.0
        });
        (near - far).abs()
    };
    assert!(contrast(1.0) > 4e6 && contrast(40.0) < 0.6 * contrast(1.0) && contrast(1000.0) < 1e5);
}

#[test]
fn the_baselines_follow_their_formulas() {
    let mut forecaster = Forecaster::new(DEFAULT_RANGE);
    forecaster.on_transfer(at(0), LINK, None, BytesPerSec(2e6));
    forecaster.on_transfer(at(1), LINK, None, BytesPerSec(1e6));
    let ask = |model, ends, bytes| {
        forecaster.forecast(model, at(1), LINK, ends, Duration::from_secs(5), bytes)
    };
    assert_near(ask(Model::Average, peer(20.0, 2.0), 0).bandwidth.0, 1.7e6, 1e-9);
    // g = 1 − log₁₀(20 − 2·5) / 100 = 0.99, and 1 where the logarithm would be of a negative.
    for (ends, expected) in [
        (peer(20.0, -2.0), 1.99e6),
        (peer(20.0, 2.0), 0.01e6),
        (peer(5.0, -2.0), 2e6),
        (peer(20.0, 0.0), 1e6),
        (None, 1e6),
    ] {
        assert_near(ask(Model::Badp, ends, 0).bandwidth.0, expected, 1e-4);
    }
    let [small, large] = [MB / 10, MB].map(|bytes| ask(Model::Badp, peer(20.0, 2.0), bytes));
    assert_near(small.breaks_in.unwrap().as_secs_f64(), 40.0, 1e-4);
    assert_eq!((small.chance, large.chance), (1.0, 0.0));
}

#[test]
fn the_horizon_follows_speed_and_range() {
    let horizon =
        |range, speed| Forecaster::new(Metres(range)).horizon(peer(20.0, speed)).as_secs_f64();
    for (range, speed, published) in [(300.0, 1.5, 8.0), (300.0, 5.5, 3.0), (100.0, 1.5, 6.0)] {
        assert_near(horizon(range, speed), published, 0.2);
    }
    assert_eq!((horizon(100.0, 0.0), horizon(100.0, 30.0)), (10.0, 1.0));
}
