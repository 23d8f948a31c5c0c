//! The rules, as plainly as they can be written.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

use caravan_planner::{NoPlan, Plan, Step, Strategy, plan};

use crate::problems::Case;

pub const PUBLISHED: [Strategy; 5] =
    [Strategy::Random, Strategy::Mtcf, Strategy::Mocf, Strategy::Mtcfsd, Strategy::MtcfsdIsa];

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct World {
    /// By object, as bits.
    pub holders: Vec<u64>,
    pub free: Vec<u64>,
}

fn bits(sites: &[usize]) -> u64 {
    sites.iter().map(|site| 1 << site).sum()
}

impl World {
    pub fn new(case: &Case) -> Self {
        let mut free = case.capacities.clone();
        for object in &case.objects {
            object.from.iter().for_each(|&site| free[site] -= object.size);
        }
        Self { holders: case.objects.iter().map(|object| bits(&object.from)).collect(), free }
    }

    pub fn holds(&self, object: usize, site: usize) -> bool {
        self.holders[object] >> site & 1 == 1
    }

    /// The step's cost, if it is allowed.
    pub fn price(&self, case: &Case, step: Step) -> Option<f64> {
        let it = &case.objects[step.object()];
        let each = match step {
            Step::Copy { object, from, to } => case.cost[from][to].filter(|_| {
                self.holds(object, from) && !self.holds(object, to) && self.free[to] >= it.size
            }),
            Step::Delete { object, site } => {
                let counted = !bits(&it.uncounted) | bits(&it.from) | bits(&it.to);
                let left = (self.holders[object] & counted & !(1 << site)).count_ones() as usize;
                let floor = case.rules.min_copies.min(it.from.len()).min(it.to.len());
                let allowed = self.holds(object, site) && it.primary != Some(site) && left >= floor;
                allowed.then_some(case.rules.delete_cost)
            }
        };
        Some(each? * it.size as f64)
    }

    pub fn take(&mut self, case: &Case, step: Step) {
        let size = case.objects[step.object()].size;
        let (Step::Copy { object, to: site, .. } | Step::Delete { object, site }) = step;
        self.free[site] =
            if self.holds(object, site) { self.free[site] + size } else { self.free[site] - size };
        self.holders[object] ^= 1 << site;
    }

    pub fn is_done(&self, case: &Case) -> bool {
        case.objects.iter().zip(&self.holders).all(|(object, &held)| held == bits(&object.to))
    }
}

pub fn at_most(a: f64, b: f64) -> bool {
    a <= b * (1.0 + 1e-9)
}

/// Plans, and checks that a plan is valid and says the truth about itself.
pub fn checked(case: &Case, strategy: Strategy) -> Result<Plan, NoPlan> {
    let plan = plan(&case.problem(), strategy)?;
    let (mut world, mut cost) = (World::new(case), 0.0);
    for &step in &plan.steps {
        cost +=
            world.price(case, step).unwrap_or_else(|| panic!("{strategy:?}: {step:?} in {case:?}"));
        world.take(case, step);
    }
    assert!(world.is_done(case), "{strategy:?} on {case:?}");
    assert!(at_most(cost, plan.cost) && at_most(plan.cost, cost) && plan.bound <= plan.cost);
    Ok(plan)
}

/// The least cost, by Dijkstra's search over every step from every layout.
pub fn optimum(case: &Case) -> Option<f64> {
    let sites = case.capacities.len();
    let mut steps = Vec::new();
    for (object, site) in (0..case.objects.len() * sites).map(|at| (at / sites, at % sites)) {
        steps.push(Step::Delete { object, site });
        steps.extend((0..sites).map(|from| Step::Copy { object, from, to: site }));
    }
    let mut queue = BinaryHeap::from([Reverse((0, World::new(case)))]);
    let mut least = HashMap::new();
    while let Some(Reverse((cost, world))) = queue.pop() {
        if world.is_done(case) {
            return Some(f64::from_bits(cost));
        } else if least.get(&world.holders).is_some_and(|&least| least < cost) {
            continue;
        }
        for &step in &steps {
            let Some(price) = world.price(case, step) else { continue };
            let mut next = world.clone();
            next.take(case, step);
            let cost = (f64::from_bits(cost) + price).to_bits();
            if least.get(&next.holders).is_none_or(|&least| cost < least) {
                least.insert(next.holders.clone(), cost);
                queue.push(Reverse((cost, next)));
            }
        }
    }
    None
}
