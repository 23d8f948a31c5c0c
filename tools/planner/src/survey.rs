//! What can be known before any step is chosen: each object's cheapest route, and the lower bound.

use crate::network::CostGraph;
use crate::problem::Problem;
use crate::trees::{Route, Trees};

pub struct Survey<'a> {
    pub problem: &'a Problem,
    pub network: CostGraph<'a>,
    /// The most room that each site can ever have: its capacity less its primary copies.
    pub ceiling: Vec<u64>,
    /// The route that each object would take if it were alone.
    pub routes: Vec<Route>,
    pub bound: f64,
    /// The first object that can't reach its sites even alone. The routes and the bound stop there.
    pub cut_off: Option<usize>,
}

impl<'a> Survey<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        let mut ceiling: Vec<_> = problem.sites.iter().map(|site| site.capacity).collect();
        for object in &problem.objects {
            if let Some(site) = object.primary.filter(|site| object.from.contains(site)) {
                ceiling[site] -= object.size;
            }
        }
        // Each further copy is one more to delete, so a relay must save more than that costs.
        let network = CostGraph::new(problem, problem.rules.delete_cost);
        let mut survey =
            Self { problem, network, ceiling, routes: Vec::new(), bound: 0.0, cut_off: None };
        let mut trees = Trees::new(problem, &survey.network);
        for (index, object) in problem.objects.iter().enumerate() {
            let missing = object.missing(&object.from);
            let usable = |site| survey.usable(index, site);
            let found = trees.route(&object.from, &missing, &|_| true).and_then(|route| {
                let least = trees.bound(object, &object.from, &route);
                let is_usable = route.hops.iter().all(|hop| usable(hop.to));
                Some((
                    least,
                    if is_usable { route } else { trees.route(&object.from, &missing, &usable)? },
                ))
            });
            let Some((least, route)) = found else {
                survey.cut_off = Some(index);
                break;
            };
            survey.bound += least;
            survey.routes.push(route);
        }
        survey
    }

    /// Whether a copy of `object` could ever be made on `site`, and deleted again if need be.
    pub fn usable(&self, object: usize, site: usize) -> bool {
        let it = &self.problem.objects[object];
        (it.size <= self.ceiling[site] && it.primary != Some(site)) || it.wanted_on(site)
    }
}
