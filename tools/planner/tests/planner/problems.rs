//! Problems for tests, written out or drawn at random.

use std::ops::RangeInclusive;

use caravan_planner::{Object, Problem, Rules, Site};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

#[derive(Clone, Debug)]
pub struct Case {
    pub capacities: Vec<u64>,
    pub cost: Vec<Vec<Option<f64>>>,
    pub objects: Vec<Object>,
    pub rules: Rules,
}

impl Case {
    /// Sites s0, s1 and so on, all linked at a cost of 1.
    pub fn new(capacities: &[u64]) -> Self {
        let cost = vec![vec![Some(1.0); capacities.len()]; capacities.len()];
        Self { capacities: capacities.into(), cost, objects: Vec::new(), rules: Rules::default() }
    }

    /// Leaves only these links, each in both directions.
    pub fn linked(mut self, links: &[(usize, usize, f64)]) -> Self {
        self.cost.iter_mut().for_each(|row| row.fill(None));
        for &(a, b, cost) in links {
            (self.cost[a][b], self.cost[b][a]) = (Some(cost), Some(cost));
        }
        self
    }

    /// Adds objects o0, o1 and so on.
    pub fn with(mut self, size: u64, from: &[usize], to: &[usize]) -> Self {
        let name = format!("o{}", self.objects.len());
        self.objects.push(Object {
            name,
            size,
            from: from.into(),
            to: to.into(),
            ..Object::default()
        });
        self
    }

    pub fn sites(&self) -> Vec<Site> {
        let site = |(at, &capacity)| Site { name: format!("s{at}"), capacity };
        self.capacities.iter().enumerate().map(site).collect()
    }

    pub fn problem(&self) -> Problem {
        Problem::new(self.sites(), self.cost.clone(), self.objects.clone(), self.rules).unwrap()
    }

    /// Gives each site the `capacity` for the larger of its two loads.
    pub fn fitted(mut self, mut capacity: impl FnMut(u64) -> u64) -> Self {
        let mut loads = vec![[0, 0]; self.capacities.len()];
        for object in &self.objects {
            object.from.iter().for_each(|&site| loads[site][0] += object.size);
            object.to.iter().for_each(|&site| loads[site][1] += object.size);
        }
        self.capacities = loads.iter().map(|load| capacity(load[0].max(load[1]))).collect();
        self
    }

    /// Replaces each cost with that of the cheapest route.
    pub fn routed(mut self) -> Self {
        let sites = self.cost.len();
        for (via, from, to) in
            (0..sites.pow(3)).map(|at| (at / sites / sites, at / sites % sites, at % sites))
        {
            if let (Some(there), Some(on)) = (self.cost[from][via], self.cost[via][to]) {
                self.cost[from][to] =
                    Some(self.cost[from][to].map_or(there + on, |it| it.min(there + on)));
            }
        }
        self
    }
}

pub struct Generator(pub Pcg64Mcg);

impl Generator {
    pub fn new(seed: u64) -> Self {
        Self(Pcg64Mcg::seed_from_u64(seed))
    }

    pub fn roll(&mut self, range: RangeInclusive<usize>) -> usize {
        self.0.random_range(range)
    }

    pub fn one_in(&mut self, count: u32) -> bool {
        self.0.random_ratio(1, count)
    }

    /// So many different numbers below `limit`, in random order.
    pub fn pick(&mut self, count: usize, limit: usize) -> Vec<usize> {
        let mut all = Vec::from_iter(0..limit);
        (0..count).for_each(|at| all.swap(at, self.roll(at..=limit - 1)));
        all[..count].into()
    }

    /// Connected sites with about three links each, and no room yet.
    pub fn field(&mut self, sites: usize) -> Case {
        let mut pairs: Vec<_> =
            (1..sites).map(|site| vec![site, self.roll(0..=site - 1)]).collect();
        pairs.extend((0..sites / 2).map(|_| self.pick(2, sites)));
        let links = pairs.iter().map(|pair| (pair[0], pair[1], self.roll(1..=10) as f64));
        Case::new(&vec![0; sites]).linked(&Vec::from_iter(links))
    }

    /// Adds objects that move at random, and keep their number of copies.
    pub fn scatter(&mut self, case: Case, count: usize, copies: RangeInclusive<usize>) -> Case {
        (0..count).fold(case, |case, _| {
            let (copies, sites) = (self.roll(copies.clone()), case.capacities.len());
            case.with(self.roll(1..=5) as u64, &self.pick(copies, sites), &self.pick(copies, sites))
        })
    }

    /// A tight problem that may use every feature, and may have no plan.
    pub fn awkward(&mut self, sites: usize, objects: usize) -> Case {
        let mut case = Case::new(&vec![0; sites]);
        let (holed, symmetric) = (self.one_in(2), self.one_in(2));
        for (from, to) in (0..sites * sites).map(|at| (at / sites, at % sites)) {
            let cost = [0.0, 0.1, 1.0, 1.0, 2.0, 3.5, 5.0, 9.0][self.roll(0..=7)];
            let cost = (!holed || !self.one_in(3)).then_some(cost);
            case.cost[from][to] = if symmetric && to < from { case.cost[to][from] } else { cost };
        }
        case.rules.delete_cost = [0.0, 0.0, 0.5, 4.0][self.roll(0..=3)];
        case.rules.min_copies = [0, 1, 1, 2, usize::MAX][self.roll(0..=4)];
        let (most, rare) = (self.roll(1..=sites.min(3)), 10 * objects as u32);
        for at in 0..objects {
            let [from, to] = [(); 2].map(|()| {
                let copies = if self.one_in(rare) { 0 } else { self.roll(1..=most) };
                self.pick(copies, sites)
            });
            let size = if self.one_in(15) { 0 } else { self.roll(1..=4) };
            case = case.with(size as u64, &from, &to);
            let (primary, uncounted) = (self.roll(0..=sites - 1), self.roll(0..=sites));
            let may_be_primary = to.contains(&primary) || !from.contains(&primary);
            case.objects[at].primary = (may_be_primary && self.one_in(4)).then_some(primary);
            if self.one_in(4) {
                case.objects[at].uncounted = self.pick(uncounted, sites);
            }
        }
        let slack = self.roll(0..=3);
        case.fitted(|load| load + self.roll(0..=slack) as u64)
    }
}
