//! A good tree for more targets than an exact one can afford.
//!
//! The nearest target joins next, as in Prim's method: straight from the tree, or from a new fork
//! in one of the edges near it if that is cheaper.

use super::Hop;
use crate::network::{CostGraph, cheaper};

/// How many edges are tried for a fork.
const NEARBY: usize = 4;

/// The tree's targets and forks, each after the one that it is served from.
pub fn tree(
    network: &CostGraph,
    holders: &[usize],
    targets: &[usize],
    open: &dyn Fn(usize) -> bool,
) -> Vec<usize> {
    let mut may_fork: Vec<_> = (0..network.sites()).map(open).collect();
    // Each target that is yet to join, its nearest point in the tree, and the cost from there.
    let mut outside: Vec<_> = targets.iter().map(|&to| (to, to, f64::INFINITY)).collect();
    let mut edges: Vec<Hop> = Vec::new();
    let mut joined = holders.to_vec();
    loop {
        for site in joined.drain(..) {
            may_fork[site] = false;
            outside.retain(|&(target, ..)| target != site);
            for (target, source, cost) in &mut outside {
                if network.distance(site, *target) < *cost {
                    (*source, *cost) = (site, network.distance(site, *target));
                }
            }
        }
        let Some(&(target, source, cost)) = outside.iter().min_by(|a, b| a.2.total_cmp(&b.2))
        else {
            return edges.iter().map(|edge| edge.to).collect();
        };
        let mut source = source;
        if let Some((at, fork)) = best_fork(network, &edges, &may_fork, target, cost) {
            let from = std::mem::replace(&mut edges[at].from, fork);
            edges.insert(at, Hop { from, to: fork });
            joined.push(fork);
            source = fork;
        }
        if source != target {
            edges.push(Hop { from: source, to: target });
            joined.push(target);
        }
    }
}

/// The edge to bend and the site to bend it through, if serving `target` from there beats `cost`.
fn best_fork(
    network: &CostGraph,
    edges: &[Hop],
    may_fork: &[bool],
    target: usize,
    mut cost: f64,
) -> Option<(usize, usize)> {
    let onward = network.towards(target);
    let mut nearby: Vec<_> = edges.iter().enumerate().collect();
    if nearby.len() > NEARBY {
        let gap = |edge: &Hop| onward[edge.from].min(onward[edge.to]);
        nearby.select_nth_unstable_by(NEARBY, |a, b| gap(a.1).total_cmp(&gap(b.1)));
    }
    let mut best = None;
    for &(at, edge) in nearby.iter().take(NEARBY) {
        let (there, back) = (network.away_from(edge.from), network.towards(edge.to));
        for fork in (0..network.sites()).filter(|&fork| may_fork[fork]) {
            let bent = there[fork] + back[fork] + onward[fork];
            if cheaper(bent, cost + there[edge.to]) {
                (cost, best) = (bent - there[edge.to], Some((at, fork)));
            }
        }
    }
    best
}
