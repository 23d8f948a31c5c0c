//! A layout partway through a plan, and the steps that led to it. Every strategy changes it through
//! here alone, and a step that breaks a rule panics, so no invalid plan gets out.

use std::collections::BTreeSet;

use crate::problem::{Problem, loads};
use crate::step::Step;

/// A copy that takes room and may some day give it up. Surplus ones sort first, the smallest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Resident {
    pub wanted: bool,
    pub size: u64,
    pub object: usize,
}

#[derive(Clone)]
pub struct Layout<'a> {
    problem: &'a Problem,
    free: Vec<u64>,
    /// Sorted.
    holders: Vec<Vec<usize>>,
    /// How many wanted copies are yet to be made.
    missing: usize,
    /// By site, their size.
    awaited: Vec<u64>,
    /// By site. Most plans never need them, so they are kept only once asked for.
    residents: Option<Vec<BTreeSet<Resident>>>,
    steps: Vec<Step>,
}

impl<'a> Layout<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        let loads = loads(problem.sites.len(), &problem.objects, |object| &object.from);
        let free = problem.sites.iter().zip(loads).map(|(site, load)| site.capacity - load as u64);
        let (mut missing, mut awaited) = (0, vec![0; problem.sites.len()]);
        for object in &problem.objects {
            for &site in object.to.iter().filter(|site| object.from.binary_search(site).is_err()) {
                missing += 1;
                awaited[site] += object.size;
            }
        }
        Self {
            problem,
            free: free.collect(),
            holders: problem.objects.iter().map(|object| object.from.clone()).collect(),
            missing,
            awaited,
            residents: None,
            steps: Vec::new(),
        }
    }

    pub fn free(&self, site: usize) -> u64 {
        self.free[site]
    }

    pub fn holders(&self, object: usize) -> &[usize] {
        &self.holders[object]
    }

    pub fn holds(&self, object: usize, site: usize) -> bool {
        self.holders[object].binary_search(&site).is_ok()
    }

    /// The sites that want `object` and lack it.
    pub fn missing(&self, object: usize) -> Vec<usize> {
        self.problem.objects[object].missing(&self.holders[object])
    }

    /// The sites that hold `object` and don't want it.
    pub fn surplus(&self, object: usize) -> Vec<usize> {
        let unwanted = |&site: &usize| !self.problem.objects[object].wanted_on(site);
        self.holders[object].iter().copied().filter(unwanted).collect()
    }

    pub fn copies_missing(&self) -> usize {
        self.missing
    }

    /// The size of the copies that `site` wants and lacks.
    pub fn awaited(&self, site: usize) -> u64 {
        self.awaited[site]
    }

    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    pub fn residents(&mut self, site: usize) -> &BTreeSet<Resident> {
        let (problem, holders) = (self.problem, &self.holders);
        &self.residents.get_or_insert_with(|| {
            let mut residents = vec![BTreeSet::new(); problem.sites.len()];
            for (object, holders) in holders.iter().enumerate() {
                holders.iter().for_each(|&on| residents[on].extend(resident(problem, object, on)));
            }
            residents
        })[site]
    }

    pub fn may_delete(&self, object: usize, site: usize) -> bool {
        let it = &self.problem.objects[object];
        let others = self.holders[object].iter().filter(|&&on| on != site && it.counts_on(on));
        let floor = self.problem.floor(object);
        self.holds(object, site) && it.primary != Some(site) && others.take(floor).count() == floor
    }

    pub fn copy(&mut self, object: usize, from: usize, to: usize) {
        assert!(self.holds(object, from) && self.problem.cost[from][to].is_some());
        self.add(object, to);
        self.steps.push(Step::Copy { object, from, to });
    }

    pub fn delete(&mut self, object: usize, site: usize) {
        assert!(self.may_delete(object, site));
        self.remove(object, site);
        self.steps.push(Step::Delete { object, site });
    }

    pub fn take(&mut self, step: Step) {
        match step {
            Step::Copy { object, from, to } => self.copy(object, from, to),
            Step::Delete { object, site } => self.delete(object, site),
        }
    }

    /// Copies `object` along `path`, and deletes the copies on the way that aren't wanted there.
    pub fn send(&mut self, object: usize, path: &[usize]) {
        path.windows(2).for_each(|hop| self.copy(object, hop[0], hop[1]));
        for &relay in &path[1..path.len() - 1] {
            if !self.problem.objects[object].wanted_on(relay) {
                self.delete(object, relay);
            }
        }
    }

    /// Takes back all but the first `keep` steps, and returns them.
    pub fn undo(&mut self, keep: usize) -> Vec<Step> {
        let undone = self.steps.split_off(keep);
        for step in undone.iter().rev() {
            match *step {
                Step::Copy { object, to, .. } => self.remove(object, to),
                Step::Delete { object, site } => self.add(object, site),
            }
        }
        undone
    }

    /// Pretends that `site` is larger, to learn what room would help.
    pub fn enlarge(&mut self, site: usize, by: u64) {
        self.free[site] += by;
    }

    /// Deletes the copies left over once every wanted one is made.
    pub fn finish(mut self) -> Vec<Step> {
        assert_eq!(self.missing, 0);
        for object in 0..self.holders.len() {
            self.surplus(object).into_iter().for_each(|site| self.delete(object, site));
        }
        self.steps
    }

    fn add(&mut self, object: usize, site: usize) {
        let (it, holders) = (&self.problem.objects[object], &mut self.holders[object]);
        holders.insert(holders.binary_search(&site).expect_err("the site has no copy"), site);
        self.free[site] = self.free[site].checked_sub(it.size).expect("the site has room");
        if it.wanted_on(site) {
            self.missing -= 1;
            self.awaited[site] -= it.size;
        }
        if let Some(residents) = &mut self.residents {
            residents[site].extend(resident(self.problem, object, site));
        }
    }

    fn remove(&mut self, object: usize, site: usize) {
        let it = &self.problem.objects[object];
        self.holders[object].retain(|&holder| holder != site);
        self.free[site] = self.free[site].saturating_add(it.size);
        if it.wanted_on(site) {
            self.missing += 1;
            self.awaited[site] += it.size;
        }
        if let Some(residents) = &mut self.residents
            && let Some(resident) = resident(self.problem, object, site)
        {
            residents[site].remove(&resident);
        }
    }
}

fn resident(problem: &Problem, object: usize, site: usize) -> Option<Resident> {
    let it = &problem.objects[object];
    let resident = Resident { wanted: it.wanted_on(site), size: it.size, object };
    (it.size > 0 && it.primary != Some(site)).then_some(resident)
}
