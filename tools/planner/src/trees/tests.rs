use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::*;
use crate::problem::{Rules, Site};

#[test]
fn the_exact_tree_lies_between_the_bounds_and_the_greedy_tree_and_near_both() {
    let (holders, targets) = ([0, 1], [2, 3, 4, 5, 6, 7]);
    let mut totals = [0.0; 3];
    for seed in 0..100 {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let mut cost = vec![vec![None; 14]; 14];
        for (from, to) in (0..14 * 14).map(|at| (at / 14, at % 14)) {
            let linked = to == (from + 1) % 14 || random.random_ratio(1, 4);
            cost[from][to] = linked.then(|| random.random_range(0..10).into());
        }
        let sites = (0..14).map(|site| Site { name: site.to_string(), capacity: 0 }).collect();
        let problem = Problem::new(sites, cost, Vec::new(), Rules::default()).unwrap();
        let network = CostGraph::new(&problem, 0.0);
        let [exact, greedy] = [targets.len(), 0].map(|exact_up_to| {
            let mut trees = Trees { exact_up_to, ..Trees::new(&problem, &network) };
            trees.route(&holders, &targets, &|_| true).unwrap().cost
        });
        let bound = bound::ascent(&network, &holders, &targets);
        assert!(bound::quick(&network, &holders, &targets) <= exact, "{seed}");
        assert!(bound <= exact && exact <= greedy, "{seed}: {bound} {exact} {greedy}");
        totals = [totals[0] + bound, totals[1] + exact, totals[2] + greedy];
    }
    assert!(totals[0] > 0.9 * totals[1] && totals[2] < 1.1 * totals[1], "{totals:?}");
}
