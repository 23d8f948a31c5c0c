//! Gives steps their start times. Whenever a site can take on a transfer, it picks the partner with
//! most left to do, so that the busiest sites never stand idle.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::network::sortable;
use crate::step::Step;

pub struct Jobs<'a> {
    steps: &'a [Step],
    durations: &'a [f64],
    needs: &'a [Vec<usize>],
    needed_by: Vec<Vec<usize>>,
    /// By step, the longest chain of transfers that waits for it.
    tails: Vec<f64>,
    /// By site, the sum of its transfers' durations.
    loads: Vec<f64>,
    limit: usize,
}

impl<'a> Jobs<'a> {
    pub fn new(
        sites: usize,
        steps: &'a [Step],
        durations: &'a [f64],
        needs: &'a [Vec<usize>],
        limit: usize,
    ) -> Self {
        let mut needed_by = vec![Vec::new(); steps.len()];
        let (mut tails, mut loads) = (vec![0.0_f64; steps.len()], vec![0.0; sites]);
        for (index, step) in steps.iter().enumerate().rev() {
            for &need in &needs[index] {
                needed_by[need].push(index);
                tails[need] = tails[need].max(durations[index] + tails[index]);
            }
            if let Step::Copy { from, to, .. } = *step {
                [from, to].into_iter().for_each(|site| loads[site] += durations[index]);
            }
        }
        Self { steps, durations, needs, needed_by, tails, loads, limit }
    }

    pub fn busiest(&self) -> f64 {
        let longest = self.durations.iter().copied().fold(0.0, f64::max);
        self.loads.iter().map(|load| load / self.limit as f64).fold(longest, f64::max)
    }

    /// The start times. Each `attempt` weighs the chains that wait for a step differently.
    pub fn dispatch(&self, attempt: u64) -> Vec<f64> {
        let mut random = Pcg64Mcg::seed_from_u64(attempt);
        let weight = if attempt == 0 { 2.0 } else { random.random_range(0.0..8.0) };
        let urgency = self.tails.iter().zip(self.durations).map(|(tail, own)| {
            let own = if attempt == 0 { *own } else { own * random.random_range(0.0..2.0) };
            weight * tail + own
        });
        let mut run = Dispatcher {
            jobs: self,
            urgency: urgency.collect(),
            unmet: self.needs.iter().map(Vec::len).collect(),
            left: self.loads.clone(),
            slots: vec![self.limit; self.loads.len()],
            ready: vec![BTreeMap::new(); self.loads.len()],
            queues: Vec::new(),
            running: BinaryHeap::new(),
            changed: Vec::new(),
            starts: vec![0.0; self.steps.len()],
            now: 0.0,
        };
        let first = (0..self.steps.len()).filter(|&step| self.needs[step].is_empty());
        first.for_each(|step| run.make_ready(step));
        run.run();
        run.starts
    }
}

struct Dispatcher<'a> {
    jobs: &'a Jobs<'a>,
    urgency: Vec<f64>,
    /// By step, how many that it needs have yet to end.
    unmet: Vec<usize>,
    /// By site, the time of its transfers that have yet to start.
    left: Vec<f64>,
    slots: Vec<usize>,
    /// By site and partner, which of `queues` has the ready copies between the two.
    ready: Vec<BTreeMap<usize, usize>>,
    /// Steps, the most urgent first.
    queues: Vec<BinaryHeap<(u64, Reverse<usize>)>>,
    /// Steps, the first to end first.
    running: BinaryHeap<Reverse<(u64, usize)>>,
    /// Sites that may be able to start something.
    changed: Vec<usize>,
    starts: Vec<f64>,
    now: f64,
}

impl Dispatcher<'_> {
    fn run(&mut self) {
        loop {
            while let Some(&Reverse((end, step))) = self.running.peek()
                && end == sortable(self.now)
            {
                self.running.pop();
                self.end(step);
            }
            let mut changed = std::mem::take(&mut self.changed);
            changed.sort_by(|&a, &b| self.left[b].total_cmp(&self.left[a]).then(a.cmp(&b)));
            changed.dedup();
            changed.into_iter().for_each(|site| self.fill(site));
            let Some(&Reverse((end, _))) = self.running.peek() else { return };
            self.now = f64::from_bits(end);
        }
    }

    fn make_ready(&mut self, step: usize) {
        let Step::Copy { from, to, .. } = self.jobs.steps[step] else { return self.start(step) };
        let queue = *self.ready[from].entry(to).or_insert(self.queues.len());
        if queue == self.queues.len() {
            self.ready[to].insert(from, queue);
            self.queues.push(BinaryHeap::new());
        }
        self.queues[queue].push((sortable(self.urgency[step]), Reverse(step)));
        self.changed.extend([from, to]);
    }

    fn fill(&mut self, site: usize) {
        while self.slots[site] > 0 {
            let partners = self.ready[site].iter().filter(|&(&partner, _)| self.slots[partner] > 0);
            let scored = partners.filter_map(|(&partner, &queue)| {
                let &(_, Reverse(step)) = self.queues[queue].peek()?;
                Some((sortable(self.left[partner] + self.urgency[step]), partner, queue, step))
            });
            let Some((_, partner, queue, step)) = scored.max() else { return };
            self.queues[queue].pop();
            if self.queues[queue].is_empty() {
                self.queues[queue] = BinaryHeap::new();
                self.ready[site].remove(&partner);
                self.ready[partner].remove(&site);
            }
            for site in [site, partner] {
                self.slots[site] -= 1;
                self.left[site] -= self.jobs.durations[step];
            }
            self.start(step);
        }
    }

    fn start(&mut self, step: usize) {
        self.starts[step] = self.now;
        self.running.push(Reverse((sortable(self.now + self.jobs.durations[step]), step)));
    }

    fn end(&mut self, step: usize) {
        if let Step::Copy { from, to, .. } = self.jobs.steps[step] {
            [from, to].into_iter().for_each(|site| self.slots[site] += 1);
            self.changed.extend([from, to]);
        }
        for &next in &self.jobs.needed_by[step] {
            self.unmet[next] -= 1;
            if self.unmet[next] == 0 {
                self.make_ready(next);
            }
        }
    }
}
