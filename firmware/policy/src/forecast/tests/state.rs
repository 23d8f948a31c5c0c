use super::*;

/// Feeds seeded traffic on three links, and returns every forecast made on the way.
fn run(forecaster: &mut Forecaster, seconds: std::ops::Range<u64>) -> Vec<Forecast> {
    let mut rng = Pcg64::seed_from_u64(seconds.start);
    let path = wandering_link(&mut rng, 100.0, 3.0, seconds.clone().count());
    let step = |(second, ends): (u64, Ends)| {
        let (link, rate) = (LinkId(second % 3), 1e7 / (1.0 + ends.distance().0 / 20.0));
        forecaster.on_heartbeat(at(second), link, Some(ends), rng.random_bool(0.8));
        forecaster.on_transfer(at(second), link, Some(ends), BytesPerSec(rate));
        ask(forecaster, second, link, Some(ends), 4 * MB)
    };
    seconds.zip(path).map(step).collect()
}

#[test]
fn a_snapshot_carries_on_bit_for_bit() {
    let mut original = Forecaster::new(DEFAULT_RANGE);
    run(&mut original, 0..150);
    let mut copy = postcard::from_bytes(&postcard::to_stdvec(&original).unwrap()).unwrap();
    assert_eq!(run(&mut copy, 150..200), run(&mut original, 150..200));
}

#[test]
fn what_was_learned_survives_a_restart_with_a_new_clock() {
    let mut before = Forecaster::new(DEFAULT_RANGE);
    for second in 0..30 {
        let (now, east) = (at(90_000 + second), 2.0 * second as f64);
        before.on_heartbeat(now, LinkId(2), peer(east, 2.0), east < 40.0);
        before.on_transfer(now, LINK, peer(20.0, 0.0), BytesPerSec(3e5));
        before.on_transfer(now, LinkId(3), peer(20.0, 0.0), BytesPerSec(1e5));
    }
    let mut after = Forecaster::new(DEFAULT_RANGE);
    after.restore(postcard::from_bytes(&postcard::to_stdvec(&before.learned()).unwrap()).unwrap());
    assert_near(ask(&after, 5, LINK, peer(20.0, 0.0), 0).bandwidth.0, 3e5, 0.1);
    assert_near(ask(&after, 5, UNUSED, peer(20.0, 0.0), 0).bandwidth.0, 2e5, 0.1);
    let leaving = ask(&after, 5, UNUSED, peer(20.0, 2.0), 0);
    assert_near(leaving.breaks_in.unwrap().as_secs_f64(), 10.0, 0.3);
}

#[test]
fn memory_is_bounded_and_links_in_use_are_kept() {
    let mut forecaster = Forecaster::new(DEFAULT_RANGE);
    for second in 0..1200 {
        forecaster.on_heartbeat(at(second), LinkId(10 + second), None, true);
        forecaster.on_transfer(at(second), LinkId(10 + second), None, BytesPerSec(1e6));
        if second % 20 == 0 {
            forecaster.on_transfer(at(second), LINK, None, BytesPerSec(1e6));
        }
    }
    assert_eq!(forecaster.contacts.len(), MAX_CONTACTS);
    assert_eq!(forecaster.histories.len(), MAX_HISTORIES);
    let full = &forecaster.histories[&LINK];
    assert_eq!(full.samples.len(), history::MAX_SAMPLES);
    let links = MAX_HISTORIES * postcard::to_stdvec(full).unwrap().len();
    assert!(links + MAX_CONTACTS * size_of::<Contact>() < 1 << 20);
}

#[test]
fn a_burst_of_small_files_does_not_push_out_the_history() {
    let mut forecaster = Forecaster::new(DEFAULT_RANGE);
    for file in 0..200 {
        let now = Time::ZERO + Duration::from_millis(10 * file);
        forecaster.on_transfer(now, LINK, None, BytesPerSec(1e6));
    }
    assert!(forecaster.histories[&LINK].samples.len() <= 5);
}

#[test]
fn no_input_gives_a_senseless_forecast_or_spoils_what_is_learned() {
    let odd = [0.0, 1e-300, 0.5, 40.0, 90.0, 1e7, 9e12, 1e300, -3.0, f64::INFINITY, f64::NAN];
    for (seed, range) in (0..).zip(odd) {
        let mut rng = Pcg64::seed_from_u64(seed);
        let mut pick = || odd[rng.random_range(0..odd.len())];
        let mut forecaster = Forecaster::new(Metres(range));
        for step in 0..200 {
            let now = if pick() > 1e7 { at(pick() as u64) } else { at(step) };
            let mut ends = peer(pick(), pick()).unwrap();
            ends.own.place_sigma = Metres(pick().min(pick()));
            let (link, ends) = (LinkId(step % 2), Some(ends));
            forecaster.on_transfer(now, link, ends, BytesPerSec(pick()));
            forecaster.on_heartbeat(now, link, ends, pick() > 1e12);
            assert!((1..=10).contains(&forecaster.horizon(ends).as_secs()));
            for model in Model::ALL {
                let horizon = Duration::from_secs(pick() as u64);
                let said = forecaster.forecast(model, now, link, ends, horizon, pick() as u64);
                let valid = (0.0..f64::INFINITY).contains(&said.bandwidth.0);
                assert!(valid && (0.0..=1.0).contains(&said.chance), "{model}: {said:?}");
            }
        }
        let mut restarted = Forecaster::new(Metres(range));
        restarted.restore(forecaster.learned());
        assert_eq!(restarted.histories.len(), 2);
    }
}
