//! The cheapest way to bring one object to several sites: a Steiner tree, rooted at its holders,
//! whose other inner points are relays.

mod bound;
mod exact;
mod greedy;

use crate::network::CostGraph;
use crate::problem::{Object, Problem};
use exact::SteinerTables;

/// Exact trees may take about this many additions in all, which is a second or two.
const EXACT_EFFORT: f64 = 4e9;
/// The same for the better bound on trees that aren't exact.
const BOUND_EFFORT: f64 = 5e8;
/// Trees to this many sites are exact however many there are, and trees to that many never.
const ALWAYS_EXACT: usize = 4;
const NEVER_EXACT: usize = 15;
/// The most entries in the tables for one exact tree.
const LARGEST_TABLE: usize = 1 << 21;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hop {
    pub from: usize,
    pub to: usize,
}

/// Copies over single links, each from a holder or from the end of an earlier one.
#[derive(Clone, Debug, Default)]
pub struct Route {
    pub hops: Vec<Hop>,
    /// Of the links alone, for one unit of size.
    pub cost: f64,
}

impl Route {
    /// What it costs `object` to follow it from `holders`, and to delete every surplus copy.
    pub fn total(&self, object: &Object, holders: &[usize], delete_cost: f64) -> f64 {
        let deletes = holders.len() + self.hops.len() - object.to.len();
        object.size as f64 * (self.cost + delete_cost * deletes as f64)
    }
}

pub struct Trees<'a> {
    network: &'a CostGraph<'a>,
    exact_up_to: usize,
    thorough_bound: bool,
    tables: SteinerTables,
}

impl<'a> Trees<'a> {
    pub fn new(problem: &Problem, network: &'a CostGraph<'a>) -> Self {
        let sites = network.sites();
        let mut objects_with = vec![0.0; sites.max(NEVER_EXACT) + 1];
        problem.objects.iter().for_each(|it| objects_with[it.missing(&it.from).len()] += 1.0);
        let mut effort = 0.0;
        let affordable = (ALWAYS_EXACT + 1..NEVER_EXACT).take_while(|&targets| {
            effort += objects_with[targets] * 3f64.powi(targets as i32) * sites.max(20) as f64;
            effort <= EXACT_EFFORT && sites << targets <= LARGEST_TABLE
        });
        let exact_up_to = affordable.last().unwrap_or(ALWAYS_EXACT);
        let others = objects_with.iter().enumerate().skip(exact_up_to + 1);
        let targets: f64 = others.map(|(targets, objects)| targets as f64 * objects).sum();
        let thorough_bound = targets * (sites * sites) as f64 <= BOUND_EFFORT;
        Self { network, exact_up_to, thorough_bound, tables: SteinerTables::default() }
    }

    /// A cheap route from `holders` to all of `targets`, with relays on `open` sites only. If all
    /// are open and the targets are few, it is the cheapest. `open` must hold for the targets.
    pub fn route(
        &mut self,
        holders: &[usize],
        targets: &[usize],
        open: &dyn Fn(usize) -> bool,
    ) -> Option<Route> {
        if targets.iter().any(|&target| self.network.nearest(holders, target).is_none()) {
            return None;
        }
        let order = match targets.len() {
            0 | 1 => targets.to_vec(),
            few if few <= self.exact_up_to => {
                self.tables.tree(self.network, holders, targets, open)
            }
            _ => greedy::tree(self.network, holders, targets, open),
        };
        // Joining each point to the nearest one before it costs no more than the tree's own edge,
        // and stays a tree where the ways behind two edges cross.
        let mut hops = Vec::with_capacity(order.len());
        let mut reached = Vec::with_capacity(holders.len() + order.len());
        reached.extend(holders);
        for site in order {
            match self.network.path_through(&reached, site, open) {
                Some(path) => {
                    hops.extend(path.windows(2).map(|hop| Hop { from: hop[0], to: hop[1] }));
                    reached.extend(&path[1..]);
                }
                None if targets.contains(&site) => return None,
                None => {}
            }
        }
        for at in (0..hops.len()).rev() {
            let end = hops[at].to;
            if !targets.contains(&end) && !hops[at..].iter().any(|hop| hop.from == end) {
                hops.remove(at);
            }
        }
        let cost = hops.iter().map(|hop| self.network.link(hop.from, hop.to)).sum();
        Some(Route { hops, cost })
    }

    /// The least that `object` can cost from `holders` on, deletes included, given the `route` that
    /// was found with every site open.
    pub fn bound(&self, object: &Object, holders: &[usize], route: &Route) -> f64 {
        let (network, targets) = (self.network, object.missing(holders));
        if targets.len() <= self.exact_up_to {
            return route.total(object, holders, network.toll);
        }
        let quick = bound::quick(network, holders, &targets);
        let thorough = self.thorough_bound.then(|| bound::ascent(network, holders, &targets));
        // The tolls stand for one delete for each copy made.
        let further_deletes = holders.len() as f64 - object.to.len() as f64;
        let least = quick.max(thorough.unwrap_or_default()) + network.toll * further_deletes;
        object.size as f64 * least.max(0.0)
    }

    /// Roughly how many additions a route to so many targets takes.
    pub fn effort(&self, targets: usize) -> usize {
        match targets {
            0 | 1 => 1,
            few if few <= self.exact_up_to => 3usize.pow(few as u32) * self.network.sites(),
            many => many * (many + 10 * self.network.sites()),
        }
    }
}

/// Lowers each of `costs` to the matching one of `offers` plus `extra`, if that is less.
fn lower(costs: &mut [f64], offers: &[f64], extra: f64) {
    for (cost, offer) in costs.iter_mut().zip(offers) {
        *cost = least(*cost, offer + extra);
    }
}

/// Unlike `f64::min`, this has no case for NaN, so it compiles to one vector instruction.
fn least(a: f64, b: f64) -> f64 {
    if b < a { b } else { a }
}

#[cfg(test)]
mod tests;
