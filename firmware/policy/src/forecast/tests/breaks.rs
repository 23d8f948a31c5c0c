use super::*;

/// A forecaster that has heard five peers drive off until they fell silent at `reach`.
fn after_departures(reach: f64) -> Forecaster {
    let mut forecaster = Forecaster::new(DEFAULT_RANGE);
    for link in 10..15 {
        for second in 0..(reach / 2.0) as u64 + 10 {
            let east = 2.0 * second as f64;
            forecaster.on_heartbeat(at(second), LinkId(link), peer(east, 2.0), east < reach);
        }
    }
    forecaster
}

/// The forecast for a peer that has just been heard.
fn on_meeting(mut forecaster: Forecaster, ends: Option<Ends>, bytes: u64) -> Forecast {
    forecaster.on_heartbeat(at(200), LINK, ends, true);
    ask(&forecaster, 200, LINK, ends, bytes)
}

#[test]
fn with_no_history_a_peer_about_to_leave_is_a_bad_bet() {
    let said = |speed, bytes| on_meeting(Forecaster::new(DEFAULT_RANGE), peer(85.0, speed), bytes);
    assert!(said(4.0, 32 * MB).chance < 0.25, "{:?}", said(4.0, 32 * MB));
    assert!(said(-4.0, 32 * MB).chance > 0.95 && said(0.0, 32 * MB).chance > 0.95);
    assert!(said(4.0, MB).chance > 0.95, "a small shard still makes it");
    assert_near(said(4.0, MB).breaks_in.unwrap().as_secs_f64(), 4.0, 0.2);
    assert_eq!(said(0.0, MB).breaks_in, None);
}

#[test]
fn a_link_that_works_beyond_the_nominal_range_is_not_written_off() {
    for (east, speed) in [(104.0, 0.0), (130.0, 2.0), (300.0, 3.0), (50_000.0, 3.0)] {
        let mut forecaster = Forecaster::new(DEFAULT_RANGE);
        forecaster.on_transfer(at(0), LINK, peer(east, speed), BytesPerSec(2e6));
        let said = ask(&forecaster, 0, LINK, peer(east, speed), 4 * MB);
        assert!(said.chance > 0.85, "{said:?} at {east} m");
        assert_near(said.bandwidth.0, 2e6, 0.05);
    }
}

#[test]
fn the_reach_that_was_seen_replaces_the_setting() {
    for reach in [40.0, 250.0] {
        let said = |east, bytes| on_meeting(after_departures(reach), peer(east, 2.0), bytes);
        assert_near(said(reach - 20.0, 0).breaks_in.unwrap().as_secs_f64(), 10.0, 0.3);
        assert!(said(reach - 10.0, 100 * MB).chance < 0.05);
        assert!(said(reach - 2.0, 0).bandwidth.0 < 0.7 * said(reach - 20.0, 0).bandwidth.0);
    }
    assert!(on_meeting(after_departures(250.0), peer(90.0, 2.0), 50 * MB).chance > 0.85);
}

#[test]
fn a_doubtful_position_blurs_the_edge() {
    let chance = |east, sigma| {
        let mut ends = peer(east, 4.0).unwrap();
        ends.peer.place_sigma = Metres(sigma);
        on_meeting(Forecaster::new(DEFAULT_RANGE), Some(ends), 20 * MB).chance
    };
    assert!(chance(90.0, 1.0) + 0.3 < chance(90.0, 60.0));
    assert!(chance(50.0, 1.0) > chance(50.0, 40.0) + 0.05);
}

#[test]
fn silence_overrides_geometry_until_the_peer_is_heard_again() {
    for ends in [peer(3.0, 0.0), None] {
        let mut forecaster = Forecaster::new(DEFAULT_RANGE);
        forecaster.on_transfer(at(0), LINK, ends, BytesPerSec(5e6));
        let mut beat = |second, heard| {
            forecaster.on_heartbeat(at(second), LINK, ends, heard);
            ask(&forecaster, second, LINK, ends, MB)
        };
        assert!(beat(1, false).chance > 0.95, "one lost heartbeat is nothing");
        let silent = (2..=10).map(|second| beat(second, false)).last().unwrap();
        assert!(silent.chance < 0.01 && silent.bandwidth.0 < 5e4, "{silent:?}");
        assert_eq!(silent.breaks_in, Some(Duration::ZERO));
        assert!(beat(30, true).chance > 0.95);
    }
}

#[test]
fn lost_broadcasts_do_not_condemn_a_link_that_works() {
    for (loss, transfer_every) in [(0.4, u64::MAX), (1.0, 5)] {
        let mut rng = Pcg64::seed_from_u64(3);
        let mut forecaster = Forecaster::new(DEFAULT_RANGE);
        let mut doubted = 0;
        for second in 0..400 {
            forecaster.on_heartbeat(at(second), LINK, None, !rng.random_bool(loss));
            doubted +=
                u32::from(second > 50 && ask(&forecaster, second, LINK, None, MB).chance < 0.5);
            if second % transfer_every == 0 {
                forecaster.on_transfer(at(second), LINK, None, BytesPerSec(5e6));
            }
        }
        assert!(doubted <= 4, "doubted {doubted} times at a loss of {loss}");
    }
}

#[test]
fn a_link_that_keeps_dropping_out_is_a_worse_bet_for_long_transfers() {
    let mut forecaster = Forecaster::new(DEFAULT_RANGE);
    for second in 0..=600 {
        forecaster.on_heartbeat(at(second), LINK, None, second % 30 < 20);
        (2..8).for_each(|link| forecaster.on_heartbeat(at(second), LinkId(link), None, true));
    }
    let [flaky, steady] = [LINK, LinkId(2)].map(|link| ask(&forecaster, 600, link, None, 80 * MB));
    assert!(flaky.chance < 0.6 && steady.chance > 0.9, "{flaky:?} {steady:?}");
}

#[test]
fn stated_chances_match_how_often_shards_arrive() {
    const RATE: u64 = 2 * MB;
    let mut rng = Pcg64::seed_from_u64(4);
    let mut forecaster = Forecaster::new(DEFAULT_RANGE);
    // For each third of the chances: the count, the sum of stated chances, and the arrivals.
    let mut thirds = [[0.0; 3]; 3];
    for link in 0..60 {
        let reach = rng.random_range(55.0..80.0);
        let path = wandering_link(&mut rng, 160.0, 2.0, 300);
        let mut silent_for = 10;
        for (second, ahead) in (link * 300..).zip(path.windows(16)) {
            let (ends, up) = (Some(ahead[0]), |ends: &Ends| ends.distance().0 < reach);
            silent_for = if up(&ahead[0]) { 0 } else { silent_for + 1 };
            if silent_for <= 10 {
                forecaster.on_heartbeat(at(second), LinkId(link), ends, silent_for == 0);
            }
            if silent_for == 0 && second % 4 == 0 {
                let chance = ask(&forecaster, second, LinkId(link), ends, 15 * RATE).chance;
                let third = &mut thirds[(chance * 2.999) as usize];
                let arrived = f64::from(ahead.iter().all(up));
                *third = [third[0] + 1.0, third[1] + chance, third[2] + arrived];
                if second % 32 == 0 {
                    forecaster.on_transfer(
                        at(second),
                        LinkId(link),
                        ends,
                        BytesPerSec(RATE as f64),
                    );
                }
            }
        }
    }
    for [count, stated, arrived] in thirds {
        assert!(count > 100.0 && (stated - arrived).abs() < 0.1 * count, "{thirds:?}");
    }
}

#[test]
fn of_two_parked_peers_the_farther_or_less_often_heard_is_the_greater_risk() {
    let risk = |east, heard_in_three: u64| {
        let (mut forecaster, ends) = (Forecaster::new(DEFAULT_RANGE), peer(east, 0.0));
        for second in 0..=30 {
            forecaster.on_heartbeat(at(second), LINK, ends, second % 3 < heard_in_three);
        }
        1.0 - ask(&forecaster, 30, LINK, ends, MB).chance
    };
    assert!(risk(60.0, 3) > 4.0 * risk(10.0, 3));
    assert!(risk(30.0, 2) > 1.5 * risk(30.0, 3));
}
