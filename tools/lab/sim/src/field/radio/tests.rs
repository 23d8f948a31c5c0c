use std::collections::BTreeMap;
use std::path::Path;

use caravan_input::table::Table;
use caravan_policy::geo::EastNorth;

use super::*;
use crate::statistics::mean;

/// One second of a link.
#[derive(Clone, Copy)]
struct Sample {
    second: i64,
    distance: f64,
    speed: f64,
    rate: f64,
}

/// A sample as the model sees it: its link and second, its distance as a share of the range, and
/// its level unless the link was down.
type Points = BTreeMap<(usize, i64), (f64, Option<f64>)>;

fn points(links: &[Vec<Sample>]) -> Points {
    let range = links.iter().flatten().map(|sample| sample.distance).fold(0.0, f64::max);
    let mut points = Points::new();
    for (link, samples) in links.iter().enumerate() {
        let mut rates = Vec::from_iter(samples.iter().map(|sample| sample.rate));
        rates.sort_by(f64::total_cmp);
        let best = rates[rates.len() * 99 / 100];
        let level = |at: &Sample| Some((at.rate / best).ln()).filter(|&level| level >= FLOOR);
        points
            .extend(samples.iter().map(|at| ((link, at.second), (at.distance / range, level(at)))));
    }
    points
}

/// Of a censored regression. Two of the access points are often silent at arm's length, which is no
/// fault of the radio path, so each link also has a share of `silence` that distance doesn't explain.
fn log_likelihood(points: &Points, numbers: &[f64]) -> f64 {
    let &[near, fall, fading, ref silence @ ..] = numbers else { unreachable!() };
    if silence.iter().any(|share| !(0.0..1.0).contains(share)) {
        return f64::NEG_INFINITY;
    }
    let of_point = |(&(link, _), &(distance, level)): (&(usize, i64), &(f64, Option<f64>))| {
        let (heard, sigmas) = (1.0 - silence[link], |it| (it - near + fall * distance) / fading);
        match level {
            Some(level) => (heard / fading).ln() - 0.5 * sigmas(level).powi(2),
            None => (1.0 - heard * 0.5 * libm::erfc(sigmas(FLOOR) / 2_f64.sqrt())).ln(),
        }
    };
    points.iter().map(of_point).sum()
}

fn fit(links: &[Vec<Sample>]) -> RadioFit {
    let points = points(links);
    let (mut numbers, mut step) = ([vec![-1.0, 2.0, 1.5], vec![0.1; links.len()]].concat(), 0.08);
    while step > 1e-3 {
        let nudged = |(at, by)| {
            let mut nudged = numbers.clone();
            nudged[at] += by;
            (log_likelihood(&points, &nudged), nudged)
        };
        let nudges = (0..numbers.len()).flat_map(|at| [(at, step), (at, -step)]).map(nudged);
        match nudges.max_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((best, nudged)) if best > log_likelihood(&points, &numbers) => numbers = nudged,
            _ => step /= 2.0,
        }
    }
    let (near, fall, fading) = (numbers[0], numbers[1], numbers[2]);

    let fade = |key| points.get(&key).and_then(|&(at, level)| Some(level? - near + fall * at));
    let middle = mean(points.keys().filter_map(|&key| fade(key)));
    let covariance = |lag: i64| {
        let product = |&(link, second): &_| {
            Some((fade((link, second))? - middle) * (fade((link, second + lag))? - middle))
        };
        mean(points.keys().filter_map(product))
    };
    let driven = 5.0 * mean(links.iter().flatten().map(|sample| sample.speed));
    RadioFit { near, fall, fading, fading_metres: -driven / (covariance(5) / covariance(0)).ln() }
}

#[test]
#[ignore = "needs the recordings, in the folder named by CARAVAN_SHARED"]
fn the_numbers_are_those_that_the_recording_gives() {
    let path = Path::new(&std::env::var("CARAVAN_SHARED").unwrap()).join("data/links/outdoor.csv");
    let names = ["time", "x", "y", "peer_x", "peer_y", "vx", "vy", "mbps"];
    let mut table = Table::open(&path, &names).unwrap();
    let (link, columns) =
        (table.column("link").unwrap(), names.map(|it| table.column(it).unwrap()));
    let mut links = BTreeMap::<_, Vec<_>>::new();
    while let Some(row) = table.next_row().unwrap() {
        let [time, x, y, peer_x, peer_y, vx, vy, rate] = columns.map(|it| row.number(it).unwrap());
        let (distance, speed) = ((x - peer_x).hypot(y - peer_y), vx.hypot(vy));
        let sample = Sample { second: time as i64, distance, speed, rate };
        links.entry(row.label(link).unwrap()).or_default().push(sample);
    }
    let found = fit(&Vec::from_iter(links.into_values()));
    let numbers = |fit: &RadioFit| [fit.near, fit.fall, fit.fading, fit.fading_metres];
    let agrees = |(found, kept): (f64, f64)| (found / kept - 1.0).abs() < 0.01;
    assert!(numbers(&found).into_iter().zip(numbers(&OUTDOORS)).all(agrees), "{found:?}");
}

fn radio() -> RadioModel {
    RadioModel::new(Metres(100.0), BytesPerSec(1e6), Noise(1))
}

fn link(peer: usize, distance: f64, odometer: f64) -> LinkEnds {
    let pose = |east, odometer| Pose { place: EastNorth { east, north: 0.0 }, odometer };
    LinkEnds { time: 0.0, from: (0, pose(0.0, odometer)), to: (peer, pose(distance, 0.0)) }
}

#[test]
fn fading_forgets_itself_over_the_fitted_distance() {
    let fade = |peer, driven| radio().fade(link(peer, 10.0, driven));
    for lengths in [0.0_f64, 0.2, 0.5, 1.0, 2.0] {
        let driven = lengths * OUTDOORS.fading_metres;
        let found = mean((1..5000).map(|peer| fade(peer, 0.0) * fade(peer, driven)));
        assert!((found - (-lengths).exp()).abs() < 0.08, "{found} after {lengths} lengths");
    }
}

#[test]
fn links_are_alike_both_ways_worse_with_distance_and_gone_past_the_range() {
    let rate = |link| radio().bandwidth(link).0;
    let [near, far, beyond] = [5.0, 95.0, 101.0].map(|distance| {
        let links = || (1..3000).map(|peer| link(peer, distance, 7.0));
        assert!(links().all(|it| rate(it) == rate(LinkEnds { from: it.to, to: it.from, ..it })));
        (mean(links().map(rate)), mean(links().map(|it| radio().carries_broadcast(it).into())))
    });
    assert!(near.0 > 3.0 * far.0 && near.0 < 1e6, "{near:?} {far:?}");
    assert!((0.85..0.95).contains(&near.1) && (0.4..0.6).contains(&far.1), "{near:?} {far:?}");
    assert_eq!(beyond, (0.0, 0.0));
}
