//! The cheapest ways between sites.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::problem::Problem;

/// Whether `cost` is below `other` by more than rounding, which must not pay for an extra copy.
pub fn cheaper(cost: f64, other: f64) -> bool {
    cost < other * (1.0 - 1e-12)
}

/// An integer that sorts as `cost` does, which is not negative.
pub fn sortable(cost: f64) -> u64 {
    cost.abs().to_bits()
}

/// The cheapest ways from some sites to all others.
pub struct ShortestPaths {
    pub cost: Vec<f64>,
    /// The site before each one. A start, and a site out of reach, has itself.
    before: Vec<usize>,
}

impl ShortestPaths {
    /// The sites from a start to `site`, both included.
    pub fn to(&self, site: usize) -> Option<Vec<usize>> {
        if !self.cost[site].is_finite() {
            return None;
        }
        let before = |&site: &usize| Some(self.before[site]).filter(|&before| before != site);
        let mut path = Vec::from_iter(std::iter::successors(Some(site), before));
        path.reverse();
        Some(path)
    }
}

pub struct CostGraph<'a> {
    problem: &'a Problem,
    /// What is added to every link in `links`, and so in all distances.
    pub toll: f64,
    /// For each site, the sites that it can send to, and the cost.
    pub links: Vec<Vec<(usize, f64)>>,
    from: Vec<ShortestPaths>,
    /// The same costs as `from`, by destination.
    towards: Vec<Vec<f64>>,
    /// No way through other sites beats the direct link.
    pub direct: bool,
}

impl<'a> CostGraph<'a> {
    pub fn new(problem: &'a Problem, toll: f64) -> Self {
        let sites = 0..problem.sites.len();
        let links_of = |from: usize| {
            let others = sites.clone().filter(|&to| to != from);
            others.filter_map(|to| Some((to, problem.cost[from][to]? + toll))).collect()
        };
        let links = sites.clone().map(links_of).collect();
        let mut network =
            Self { problem, toll, links, from: vec![], towards: vec![], direct: false };
        network.from = sites.clone().map(|site| network.paths(&[site], |_| true)).collect();
        let column = |to| network.from.iter().map(|paths| paths.cost[to]).collect();
        network.towards = sites.map(column).collect();
        network.direct = network.from.iter().enumerate().all(|(from, paths)| {
            paths.before.iter().enumerate().all(|(to, &before)| before == from || before == to)
        });
        network
    }

    pub fn sites(&self) -> usize {
        self.links.len()
    }

    /// Without the toll.
    pub fn link(&self, from: usize, to: usize) -> f64 {
        self.problem.link(from, to)
    }

    pub fn distance(&self, from: usize, to: usize) -> f64 {
        self.from[from].cost[to]
    }

    /// The distances from `site` to each site.
    pub fn away_from(&self, site: usize) -> &[f64] {
        &self.from[site].cost
    }

    /// The distances from each site to `site`.
    pub fn towards(&self, site: usize) -> &[f64] {
        &self.towards[site]
    }

    /// The one of `holders` that is cheapest to send to `site` from, and at what cost.
    pub fn nearest(&self, holders: &[usize], site: usize) -> Option<(usize, f64)> {
        let costs = holders.iter().map(|&holder| (holder, self.towards[site][holder]));
        costs.min_by(|a, b| a.1.total_cmp(&b.1)).filter(|(_, cost)| cost.is_finite())
    }

    /// The cheapest way from the nearest of `holders` to `site`. It passes no other holder.
    pub fn path(&self, holders: &[usize], site: usize) -> Option<Vec<usize>> {
        let (source, _) = self.nearest(holders, site)?;
        if self.direct && !holders.contains(&site) {
            return Some(vec![source, site]);
        }
        let mut path = self.from[source].to(site)?;
        // Only over links that cost nothing can a holder lie on the way from the nearest one.
        path.drain(..path.iter().rposition(|site| holders.contains(site))?);
        Some(path)
    }

    /// The cheapest way from one of `holders` to `site`, through `open` sites only.
    pub fn path_through(
        &self,
        holders: &[usize],
        site: usize,
        open: impl Fn(usize) -> bool,
    ) -> Option<Vec<usize>> {
        let path = self.path(holders, site)?;
        let clear = path[1..].iter().all(|&on| on == site || open(on));
        if clear { Some(path) } else { self.paths(holders, open).to(site) }
    }

    /// Roughly how many additions it takes to find a way round a site that is not open.
    pub fn detour_effort(&self) -> usize {
        if self.direct { 0 } else { 100 * self.sites() }
    }

    /// Dijkstra's search from `starts`. A way may end anywhere, but passes `open` sites only.
    pub fn paths(&self, starts: &[usize], open: impl Fn(usize) -> bool) -> ShortestPaths {
        let sites = self.sites();
        let mut paths =
            ShortestPaths { cost: vec![f64::INFINITY; sites], before: (0..sites).collect() };
        starts.iter().for_each(|&start| paths.cost[start] = 0.0);
        let mut queue: BinaryHeap<_> = starts.iter().map(|&start| Reverse((0, start))).collect();
        while let Some(Reverse((key, site))) = queue.pop() {
            let so_far = paths.cost[site];
            if key != sortable(so_far) {
                continue;
            }
            for &(next, link) in &self.links[site] {
                if cheaper(so_far + link, paths.cost[next]) {
                    (paths.cost[next], paths.before[next]) = (so_far + link, site);
                    if !self.direct && open(next) {
                        queue.push(Reverse((sortable(so_far + link), next)));
                    }
                }
            }
        }
        paths
    }
}

/// Counts the links behind each cost, for matrices that hold the costs of whole routes.
pub struct Hops<'a> {
    network: &'a CostGraph<'a>,
    /// Zero where not yet counted.
    known: Vec<Vec<u16>>,
}

impl<'a> Hops<'a> {
    /// `network` has no toll.
    pub fn new(network: &'a CostGraph<'a>) -> Self {
        Self { network, known: vec![vec![0; network.sites()]; network.sites()] }
    }

    pub fn of_link(&mut self, from: usize, to: usize) -> usize {
        let is_a_route = !cheaper(self.network.distance(from, to), self.network.link(from, to));
        if is_a_route { self.of_route(from, to).into() } else { 1 }
    }

    fn of_route(&mut self, from: usize, to: usize) -> u16 {
        if self.known[from][to] == 0 {
            let (network, whole) = (self.network, self.network.distance(from, to));
            let between = (0..network.sites()).filter(|&via| {
                let (there, on) = (network.away_from(from)[via], network.towards(to)[via]);
                cheaper(there, whole) && cheaper(on, whole) && !cheaper(whole, there + on)
            });
            let halves = |via| self.of_route(from, via).saturating_add(self.of_route(via, to));
            self.known[from][to] = between.map(halves).min().unwrap_or(1);
        }
        self.known[from][to]
    }
}
