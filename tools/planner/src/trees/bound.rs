//! Costs that no tree goes below, for when the cheapest tree is not known.

use crate::network::CostGraph;

/// A tree enters every target, and it reaches the farthest.
pub fn quick(network: &CostGraph, holders: &[usize], targets: &[usize]) -> f64 {
    let entries = targets.iter().map(|&target| cheapest_entry(network, target));
    let reaches = targets.iter().filter_map(|&target| network.nearest(holders, target));
    reaches.map(|(_, cost)| cost).fold(entries.sum(), f64::max)
}

fn cheapest_entry(network: &CostGraph, site: usize) -> f64 {
    let others = network.towards(site).iter().enumerate().filter(|&(from, _)| from != site);
    others.map(|(_, &cost)| cost).fold(f64::INFINITY, f64::min)
}

/// Wong's dual ascent. A tree enters every set of sites that has a target and no holder. So the
/// cost of the cheapest link into such a set can be counted, once it is taken off all of them.
pub fn ascent(network: &CostGraph, holders: &[usize], targets: &[usize]) -> f64 {
    let sites = network.sites();
    // What is left of each cost, by destination.
    let mut left: Vec<Vec<f64>> = (0..sites).map(|to| network.towards(to).to_vec()).collect();
    let mut bound = 0.0;
    for &target in targets {
        let entry = cheapest_entry(network, target);
        left[target].iter_mut().for_each(|cost| *cost = (*cost - entry).max(0.0));
        bound += entry;
    }
    for &target in targets {
        // The sets are those within each distance of the target, up to the nearest holder's.
        let mut distance = vec![f64::INFINITY; sites];
        let (mut inside, mut outside) = (Vec::new(), Vec::from_iter(0..sites));
        distance[target] = 0.0;
        let mut site = target;
        while !holders.contains(&site) {
            inside.push(site);
            outside.retain(|&other| other != site);
            let so_far = distance[site];
            super::lower(&mut distance, &left[site], so_far);
            let nearest = outside.iter().min_by(|&&a, &&b| distance[a].total_cmp(&distance[b]));
            site = *nearest.expect("a holder is outside");
        }
        let radius = distance[site];
        for to in inside {
            for (cost, from) in left[to].iter_mut().zip(&distance) {
                *cost = (*cost - (from.min(radius) - distance[to]).max(0.0)).max(0.0);
            }
        }
        bound += radius;
    }
    bound
}
