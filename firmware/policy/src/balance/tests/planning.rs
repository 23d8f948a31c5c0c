//! Which moves are chosen.

use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;

use crate::balance::{
    CostModels, Heat, MovableShard, Move, Node, Route, Rules, Strategy, imbalance, least_imbalance,
    plan,
};
use crate::forecast::Forecast;
use crate::units::BytesPerSec;

const MB: f64 = 1e6;
const LATENCY: Duration = Duration::from_millis(20);
const RULES: Rules =
    Rules { strategy: Strategy::Caravan, latency_limit: None, horizon: Duration::from_secs(300) };

/// Rovers on links of 100 Mbit/s, each with shards of 8 MB that draw so many MB a second.
fn fleet(shards: &[Vec<f64>]) -> Vec<Node> {
    let forecast = Forecast { bandwidth: BytesPerSec(12.5 * MB), breaks_in: None, chance: 1.0 };
    let node = |(me, loads): (usize, &Vec<f64>)| {
        let piece = |(at, &load): (usize, &f64)| MovableShard {
            stripe: 1000 * me + at,
            bytes: 8_000_000,
            heat: Heat { rate: BytesPerSec(load * MB), bytes: 1 << 40, ..Heat::default() },
            barred: [me].into(),
        };
        Node {
            load: BytesPerSec(loads.iter().sum::<f64>() * MB),
            weight: 1.0,
            free: 1 << 40,
            latency: LATENCY,
            pieces: loads.iter().enumerate().map(piece).collect(),
            routes: (0..shards.len()).map(|to| (to, Route { forecast, across: false })).collect(),
            ..Node::default()
        }
    };
    shards.iter().enumerate().map(node).collect()
}

fn lopsided() -> Vec<Node> {
    fleet(&[vec![1.0; 6], vec![0.5], vec![]])
}

fn first_move(nodes: Vec<Node>, rules: Rules) -> Option<Move> {
    plan(nodes, rules, &CostModels::default()).first().copied()
}

#[test]
fn moves_end_near_the_best_balance_that_the_hottest_shard_allows() {
    for seed in 0..6 {
        let (mut rng, rovers) = (Pcg32::seed_from_u64(seed), 4 + 5 * seed as usize);
        let loads = Vec::from_iter((1..=120).map(|rank| 20.0 / f64::from(rank)));
        let mut shards = vec![Vec::new(); rovers];
        loads.iter().for_each(|&load| shards[rng.random_range(0..rovers / 2)].push(load));
        let rules = Rules { strategy: Strategy::Fixed(BytesPerSec(MB)), ..RULES };
        let mut made = 0;
        while let Some(next) = first_move(fleet(&shards), rules) {
            let load = shards[next.from].swap_remove(next.piece);
            shards[next.to].push(load);
            made += 1;
            assert!(made < loads.len(), "seed {seed} goes on and on");
        }
        let levels = Vec::from_iter(shards.iter().map(|loads| (loads.iter().sum(), 1.0)));
        assert!(imbalance(&levels) < least_imbalance(&levels, &loads) + 0.01, "seed {seed}");
    }
}

#[test]
fn each_strategy_picks_its_own_cap() {
    let mbps = |name: &str| {
        let strategy: Strategy = name.parse().unwrap();
        assert_eq!(strategy.to_string(), name);
        let chosen = first_move(lopsided(), Rules { strategy, ..RULES }).unwrap();
        chosen.conditions.cap.map_or(f64::INFINITY, BytesPerSec::mbps)
    };
    assert_eq!((mbps("fixed:20"), mbps("time")), (20.0, f64::INFINITY));
    let rising = ["impact", "sum", "caravan", "time"].map(mbps);
    assert!(rising.is_sorted_by(|one, other| one < other), "{rising:?}");
    assert!(mbps("product") < mbps("caravan") && mbps("elasticamel") == mbps("product"));
    for wrong in ["fixed", "fixed:0", "fixed:nan", "quick"] {
        assert!(wrong.parse::<Strategy>().unwrap_err().contains("fixed:"), "{wrong}");
    }
}

#[test]
fn a_source_that_holds_nobody_up_moves_gently() {
    let cap = |stuck: f64| {
        let mut nodes = fleet(&[vec![0.2; 30], vec![6.0], vec![], vec![]]);
        nodes[1].stuck = BytesPerSec(stuck * MB);
        first_move(nodes, RULES).unwrap().conditions.cap.unwrap().0
    };
    assert!(cap(6.0) < cap(0.0) / 2.0, "{} {}", cap(6.0), cap(0.0));
}

#[test]
fn the_latency_limit_lowers_the_cap_of_every_strategy() {
    for strategy in [Strategy::Caravan, Strategy::Time, Strategy::Fixed(BytesPerSec(10.0 * MB))] {
        let impact = |latency_limit| {
            let rules = Rules { strategy, latency_limit, ..RULES };
            first_move(lopsided(), rules).unwrap().prediction.impact
        };
        assert!(impact(None) > 0.005, "{strategy}");
        assert!((0.0025..=0.004).contains(&impact(Some(LATENCY * 6 / 5))), "{strategy}");
        assert!((0.001..=0.002).contains(&impact(Some(LATENCY / 2))), "{strategy}");
    }
}

#[test]
fn a_target_is_passed_over_if_it_is_unsafe_full_or_leaving() {
    let target = |change: fn(&mut [Node])| {
        let mut nodes = lopsided();
        change(&mut nodes);
        first_move(nodes, RULES).unwrap().to
    };
    fn link(nodes: &mut [Node]) -> &mut Forecast {
        &mut nodes[0].routes.get_mut(&2).unwrap().forecast
    }
    assert_eq!(target(|_| {}), 2);
    assert_eq!(
        target(|nodes| nodes[0].pieces.iter_mut().for_each(|it| _ = it.barred.insert(2))),
        1
    );
    assert_eq!(target(|nodes| nodes[2].free = 1000), 1);
    assert_eq!(target(|nodes| nodes[2].is_taking = true), 1);
    assert_eq!(target(|nodes| link(nodes).breaks_in = Some(Duration::from_secs(1))), 1);
    assert_eq!(target(|nodes| link(nodes).chance = 0.5), 1);
    assert_eq!(target(|nodes| link(nodes).bandwidth.0 /= 4.0), 1);
}

#[test]
fn nothing_moves_that_would_not_pay_or_that_chance_explains() {
    let changes: [fn(&mut Node); 4] = [
        |node| node.pieces.iter_mut().for_each(|piece| piece.heat.bytes = piece.bytes),
        |node| node.pieces.iter_mut().for_each(|piece| piece.bytes = 400_000_000),
        |node| node.noise = BytesPerSec(3.0 * MB),
        |node| node.weight = 20.0,
    ];
    for (case, change) in changes.into_iter().enumerate() {
        let mut nodes = lopsided();
        change(&mut nodes[0]);
        assert_eq!(first_move(nodes, RULES), None, "case {case}");
    }
}

#[test]
fn small_reads_that_go_on_count_before_they_add_up_to_the_shard() {
    let mut nodes = lopsided();
    let heat = &mut nodes[0].pieces[3].heat;
    *heat = Heat { bytes: 1_000_000, lasted: RULES.horizon / 10, ..*heat };
    nodes[0].pieces.retain(|piece| piece.heat.bytes < piece.bytes);
    assert!(first_move(nodes, RULES).is_some());
}

#[test]
fn one_plan_moves_only_one_shard_of_a_stripe() {
    let mut nodes = fleet(&[vec![1.0; 4], vec![1.0; 4], vec![], vec![]]);
    nodes.iter_mut().flat_map(|node| &mut node.pieces).for_each(|piece| piece.stripe %= 2);
    assert_eq!(plan(nodes, RULES, &CostModels::default()).len(), 2);
}
