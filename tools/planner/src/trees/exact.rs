//! Dreyfus and Wagner's exact Steiner tree, for links that may differ by direction.
//!
//! A *group* is a set of targets, as bits. The cheapest tree for each is built from those for its
//! parts. A branch that costs as much as serving its group straight from the holders is never
//! needed, and leaving those out makes most groups nearly free.

use super::{least, lower};
use crate::network::{CostGraph, cheaper};

/// Kept between objects to save allocations.
#[derive(Default)]
pub struct SteinerTables {
    groups: Vec<Group>,
    /// By site, the cost from the nearest holder.
    reach: Vec<f64>,
    /// By site, the cost of serving the present group from a fork there.
    forked: Vec<f64>,
}

#[derive(Default)]
struct Group {
    /// The cost of serving it from the holders.
    served: f64,
    /// The part that is then served apart from the rest; if none, all goes through the first fork.
    split: Option<usize>,
    /// The sites where it is worth forking, and the cost from each. A lone target has itself.
    forks: Vec<(usize, f64)>,
    /// By site, the cost of serving it from there. Stale if there are no forks.
    branch: Vec<f64>,
}

/// One side of each way to split `group` in two.
fn parts(group: usize) -> impl Iterator<Item = usize> {
    let rest = group & (group - 1);
    std::iter::successors(Some(rest), move |part| Some(part.wrapping_sub(1) & rest))
        .take_while(|&part| part != 0)
}

/// The first of the cheapest choices.
fn cheapest<T>(choices: impl Iterator<Item = (f64, T)>) -> Option<(f64, T)> {
    choices.reduce(|best, next| if cheaper(next.0, best.0) { next } else { best })
}

/// Each way to split `group` into two that can both be branches: one part, and both their costs.
fn branches(groups: &[Group], group: usize) -> impl Iterator<Item = (usize, &[f64], &[f64])> {
    parts(group).filter_map(move |part| {
        let (one, other) = (&groups[part], &groups[group ^ part]);
        let useful = !one.forks.is_empty() && !other.forks.is_empty();
        useful.then_some((part, &one.branch[..], &other.branch[..]))
    })
}

impl SteinerTables {
    /// The cheapest tree's targets and forks, each after the one that it is served from.
    pub fn tree(
        &mut self,
        network: &CostGraph,
        holders: &[usize],
        targets: &[usize],
        open: &dyn Fn(usize) -> bool,
    ) -> Vec<usize> {
        let all = (1 << targets.len()) - 1;
        self.groups.resize_with(self.groups.len().max(all + 1), Group::default);
        reset(&mut self.reach, network.sites());
        holders.iter().for_each(|&holder| lower(&mut self.reach, network.away_from(holder), 0.0));
        for group in 1..=all {
            if group.is_power_of_two() {
                let (it, target) = (&mut self.groups[group], targets[group.ilog2() as usize]);
                (it.served, it.split) = (self.reach[target], None);
                it.forks.splice(.., [(target, 0.0)]);
                network.towards(target).clone_into(&mut it.branch);
            } else {
                self.serve(group, network, targets, open);
            }
        }
        let mut order = Vec::with_capacity(2 * targets.len());
        self.trace(all, network, &mut order);
        order
    }

    /// Fills in a group of several targets.
    fn serve(
        &mut self,
        group: usize,
        network: &CostGraph,
        targets: &[usize],
        open: &dyn Fn(usize) -> bool,
    ) {
        let Self { groups, reach, forked } = self;
        let apart = |part: usize| (groups[part].served + groups[group ^ part].served, part);
        let (apart, part) = cheapest(parts(group).map(apart)).expect("the group has two targets");
        forked.clear();
        for (_, one, other) in branches(groups, group) {
            forked.resize(reach.len(), f64::INFINITY);
            for ((cost, one), other) in forked.iter_mut().zip(one).zip(other) {
                *cost = least(*cost, one + other);
            }
        }
        let it = &mut groups[group];
        (it.served, it.split) = (apart, Some(part));
        it.forks.clear();
        if forked.is_empty() {
            return;
        }
        reset(&mut it.branch, reach.len());
        let is_all = group.count_ones() as usize == targets.len();
        let mut consider = |site: usize, cost: f64| {
            let best = cheaper(reach[site] + cost, it.served);
            let helps_a_larger_group = !is_all & (cost < least(it.served, it.branch[site]));
            if (best | helps_a_larger_group) && open(site) {
                it.forks.push((site, cost));
                lower(&mut it.branch, network.towards(site), cost);
                if best {
                    (it.served, it.split) = (reach[site] + cost, None);
                }
            }
        };
        // Targets come first, so that a tie needs no relay.
        targets.iter().for_each(|&target| consider(target, forked[target]));
        forked.iter().enumerate().for_each(|(site, &cost)| consider(site, cost));
    }

    fn trace(&self, group: usize, network: &CostGraph, order: &mut Vec<usize>) {
        match self.groups[group].split {
            Some(part) => {
                self.trace(part, network, order);
                self.trace(group ^ part, network, order);
            }
            None => self.trace_branch(group, &self.reach, network, order),
        }
    }

    /// Follows the branch that serves `group`, from a point with these `distances` to all sites.
    fn trace_branch(
        &self,
        group: usize,
        distances: &[f64],
        network: &CostGraph,
        order: &mut Vec<usize>,
    ) {
        let forks = self.groups[group].forks.iter();
        let best = cheapest(forks.map(|&(site, cost)| (distances[site] + cost, site)));
        let (_, fork) = best.expect("a branch has a fork");
        order.push(fork);
        let splits = branches(&self.groups, group);
        if let Some((_, part)) = cheapest(splits.map(|(part, a, b)| (a[fork] + b[fork], part))) {
            self.trace_branch(part, network.away_from(fork), network, order);
            self.trace_branch(group ^ part, network.away_from(fork), network, order);
        }
    }
}

fn reset(costs: &mut Vec<f64>, sites: usize) {
    costs.clear();
    costs.resize(sites, f64::INFINITY);
}
