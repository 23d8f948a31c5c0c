use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;

use crate::receiver::{decode, locked, summary};

const NOON: &str = "2026-06-01 12:00:00 47.50000 -8.25000 5.0 90.0";
/// That noon is a Monday, and GPS time is 18 s ahead.
const WEEK: i32 = 2421;
const INTO_WEEK: i32 = (36 * 3600 + 18) * 1000;
const LAT: i32 = 475_000_000;
const LON: i32 = -82_500_000;

fn frame(id: u8, payload: &[u8]) -> Vec<u8> {
    let body = [&[1, id], &(payload.len() as u16).to_le_bytes(), payload].concat();
    let (mut a, mut b) = (0u8, 0u8);
    for &byte in &body {
        a = a.wrapping_add(byte);
        b = b.wrapping_add(a);
    }
    [&[0xB5, 0x62], &body[..], &[a, b]].concat()
}

/// A navigation message with 32-bit words at these offsets.
fn nav(id: u8, length: usize, words: &[(usize, i32)]) -> Vec<u8> {
    let mut payload = vec![0; length];
    for &(at, word) in [(0, INTO_WEEK)].iter().chain(words) {
        payload[at..at + 4].copy_from_slice(&word.to_le_bytes());
    }
    frame(id, &payload)
}

fn word(bytes: [u8; 4]) -> i32 {
    i32::from_le_bytes(bytes)
}

fn pvt(length: usize, changes: &[(usize, i32)]) -> Vec<u8> {
    let when = [(4, 2026 | word([0, 0, 6, 1])), (8, word([12, 0, 0, 0b111]))];
    let fix = [(20, word([3, 1, 0, 9])), (24, LON), (28, LAT), (40, 1500)];
    nav(0x07, length, &[&when[..], &fix, &[(60, 5000), (64, 9_000_000)], changes].concat())
}

fn posllh() -> Vec<u8> {
    nav(0x02, 28, &[(4, LON), (8, LAT), (20, 1500)])
}

/// Going east at 5 m/s, 400 m up.
fn sol(fix_type: u8) -> Vec<u8> {
    let (lat, lon) = (47.5f64.to_radians(), -8.25f64.to_radians());
    let flattened = 0.006_694_379_99;
    let radius = 6_378_137.0 / (1.0 - flattened * lat.sin().powi(2)).sqrt();
    let metres = [
        (12, (radius + 400.0) * lat.cos() * lon.cos()),
        (16, (radius + 400.0) * lat.cos() * lon.sin()),
        (20, (radius * (1.0 - flattened) + 400.0) * lat.sin()),
        (28, -5.0 * lon.sin()),
        (32, 5.0 * lon.cos()),
    ];
    let words = metres.map(|(at, metres)| (at, (metres * 100.0).round() as i32));
    nav(0x06, 52, &[&words[..], &[(8, WEEK | word([0, 0, fix_type, 0b1101]))]].concat())
}

#[test]
fn nav_pvt_is_read_in_its_short_and_long_forms() {
    for length in [84, 92] {
        assert_eq!(summary(pvt(length, &[])), [NOON]);
        assert_eq!(decode(pvt(length, &[]))[0].fix.accuracy.unwrap().0, 1.5);
    }
}

#[test]
fn a_negative_fraction_reaches_back_over_midnight() {
    let early = pvt(92, &[(8, word([0, 0, 0, 0b111])), (16, -250_000_000)]);
    assert!(summary(early)[0].starts_with("2026-05-31 23:59:59.75 "));
}

#[test]
fn no_lock_or_a_bad_checksum_gives_no_fix() {
    let mut corrupt = pvt(92, &[]);
    corrupt[33] ^= 1;
    for log in [pvt(92, &[(20, 0)]), pvt(92, &[(24, 0), (28, 0)]), corrupt, posllh(), sol(0)] {
        assert_eq!(decode(log), []);
    }
}

#[test]
fn a_fix_that_the_receiver_doubts_is_marked_as_rough() {
    for (fix_type, within_limits) in [(1, 1), (3, 0)] {
        let doubted = pvt(92, &[(20, word([fix_type, within_limits, 0, 3]))]);
        assert_eq!(decode(doubted)[0].fix.accuracy.unwrap().0, 25.0);
    }
}

#[test]
fn older_receivers_messages_merge() {
    let velned = nav(0x12, 36, &[(20, 500), (24, 9_000_000)]);
    let status = nav(0x03, 16, &[(4, word([3, 1, 0, 0]))]);
    assert_eq!(summary(sol(3)), [NOON]);
    assert_eq!(summary([posllh(), sol(3), velned.clone()].concat()), [NOON]);
    assert_eq!(summary([posllh(), status, velned].concat()), [NOON.replace("2026-06-01", "-")]);
}

#[test]
fn the_receivers_own_leap_seconds_are_used() {
    let timegps = nav(0x20, 16, &[(8, word([0, 0, 15, 0b111]))]);
    let timeutc = nav(0x21, 20, &[(16, word([12, 0, 3, 0b111]))]);
    for clock in [timegps, timeutc] {
        assert_eq!(summary([clock, sol(3)].concat()), [NOON.replace(":00 ", ":03 ")]);
    }
}

#[test]
fn nmea_and_ubx_of_one_instant_are_one_epoch() {
    let nmea = locked(0.0).into_bytes();
    let other_leap = nav(0x20, 16, &[(8, word([0, 0, 15, 0b111]))]);
    assert_eq!(summary([pvt(92, &[]), nmea.clone()].concat()), [NOON]);
    assert_eq!(summary([nmea, other_leap, sol(3), pvt(92, &[])].concat()), [NOON]);
}

#[test]
fn any_payload_gives_a_place_on_earth_or_nothing() {
    let mut random = Pcg32::seed_from_u64(3);
    let mut log = Vec::new();
    for id in [0x02, 0x03, 0x06, 0x07, 0x12, 0x20, 0x21].into_iter().cycle().take(20_000) {
        let length = random.random_range(0..100);
        let payload: Vec<u8> =
            (0..length).map(|_| random.random::<u8>() >> random.random_range(0..8)).collect();
        log.extend(frame(id, &payload));
    }
    let epochs = decode(log);
    assert!(!epochs.is_empty());
    assert!(epochs.iter().all(|epoch| epoch.fix.place.lat.abs() <= 90.0));
}
