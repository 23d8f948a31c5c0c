//! One pass over a problem, in which objects follow their routes as room allows.
//!
//! First only objects whose whole route has room move, since they give back all that they can. Then
//! any part of a route does. When nothing can follow its route, one copy is forced.

use std::collections::BTreeSet;
use std::mem;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::heuristics::Heuristics;
use super::routes::Routes;
use super::transit::Transit;
use crate::layout::Layout;
use crate::network::{cheaper, sortable};
use crate::step::Step;
use crate::survey::Survey;
use crate::trees::Hop;

/// Room on a site is offered to this many objects in vain before the rest are left to wait. Those
/// that need two sites would otherwise all be asked each time that either has room.
const OFFERS: usize = 32;
/// The work that an object counts for in a round in which it never gives way.
const WORK_PER_OBJECT: usize = 25;

pub struct Round<'r, 'a> {
    pub(super) survey: &'a Survey<'a>,
    pub(super) routes: &'r mut Routes<'a>,
    pub(super) layout: Layout<'a>,
    pub(super) heuristics: Heuristics,
    pub(super) random: Pcg64Mcg,
    /// What is left of each object's route.
    pub(super) hops: Vec<Vec<Hop>>,
    pub(super) transit: Transit<'a>,
    /// Every object with hops left, and some that have since finished.
    pub(super) pending: Vec<usize>,
    pub(super) is_pending: Vec<bool>,
    /// Among objects of one size, the highest is offered room first.
    pub(super) priority: Vec<u64>,
    /// By site, the size, priority and index of the objects that found no room there.
    waiting: Vec<BTreeSet<(u64, u64, usize)>>,
    /// By site, objects whose copy there was of no use to their route when last seen.
    idle: Vec<Vec<usize>>,
    /// Sites that have gained room since their waiting objects were last asked.
    pub(super) freed: Vec<usize>,
    whole_routes_only: bool,
    tidying: bool,
}

impl<'r, 'a> Round<'r, 'a> {
    /// Objects go in order of `urgency`, with up to 1 added at random.
    pub fn new(
        survey: &'a Survey<'a>,
        routes: &'r mut Routes<'a>,
        heuristics: Heuristics,
        urgency: &[f64],
        seed: u64,
    ) -> Self {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let priority: Vec<_> =
            urgency.iter().map(|urgency| sortable(urgency + random.random::<f64>())).collect();
        let mut pending = Vec::from_iter(0..urgency.len());
        pending.sort_by_cached_key(|&object| std::cmp::Reverse(priority[object]));
        routes.work += WORK_PER_OBJECT * urgency.len();
        let mut round = Self {
            survey,
            routes,
            layout: Layout::new(survey.problem),
            heuristics,
            random,
            hops: survey.routes.iter().map(|route| route.hops.clone()).collect(),
            transit: Transit::new(survey.problem),
            pending,
            is_pending: vec![true; urgency.len()],
            priority,
            waiting: vec![BTreeSet::new(); survey.network.sites()],
            idle: vec![Vec::new(); survey.network.sites()],
            freed: Vec::new(),
            whole_routes_only: true,
            tidying: false,
        };
        for (object, route) in survey.routes.iter().enumerate() {
            round.transit.expect(object, &route.hops);
            round.release(object);
        }
        round
    }

    /// Says whether every wanted copy was made.
    pub fn run(&mut self) -> bool {
        self.advance_all();
        self.whole_routes_only = false;
        self.advance_all();
        if self.heuristics.tidy {
            self.tidying = true;
            self.pending.clone().into_iter().for_each(|object| self.release(object));
            self.offer_room();
        }
        self.force_the_rest()
    }

    /// The objects that have cost more than their own route, or haven't arrived.
    pub fn overpaid(&self) -> Vec<usize> {
        let mut paid = vec![0.0; self.hops.len()];
        for step in self.layout.steps() {
            if let Step::Copy { object, from, to } = *step {
                paid[object] += self.survey.network.link(from, to);
            }
        }
        let overpaid = |&object: &usize| {
            !self.hops[object].is_empty() || cheaper(self.survey.routes[object].cost, paid[object])
        };
        (0..paid.len()).filter(overpaid).collect()
    }

    pub(super) fn size(&self, object: usize) -> u64 {
        self.survey.problem.objects[object].size
    }

    fn advance_all(&mut self) {
        for at in 0..self.pending.len() {
            self.advance(self.pending[at]);
            self.offer_room();
        }
    }

    /// Offers freed room to the objects that wait for it. The largest that fits is asked first,
    /// because smaller ones can use what it leaves.
    pub(super) fn offer_room(&mut self) {
        while let Some(site) = self.freed.pop() {
            let mut refusals = 0;
            while refusals < OFFERS {
                let fitting = ..=(self.layout.free(site), u64::MAX, usize::MAX);
                let Some(&entry) = self.waiting[site].range(fitting).next_back() else { break };
                self.waiting[site].remove(&entry);
                let (object, left) = (entry.2, self.hops[entry.2].len());
                self.advance(object);
                refusals += usize::from(left > 0 && self.hops[object].len() == left);
            }
        }
    }

    /// Takes the hops of `object` that have room, and has it wait for the others.
    pub(super) fn advance(&mut self, object: usize) {
        self.routes.work += 1;
        let hops = mem::take(&mut self.hops[object]);
        if hops.is_empty() {
            return;
        }
        let go = if self.whole_routes_only {
            vec![hops.iter().all(|hop| self.ask_for_room(object, hop.to)); hops.len()]
        } else {
            self.hops_worth_taking(object, &hops)
        };
        let steps = self.layout.steps().len();
        for (hop, go) in hops.into_iter().zip(go) {
            if go && self.layout.holds(object, hop.from) {
                self.layout.copy(object, hop.from, hop.to);
                self.forget(object, hop);
            } else {
                self.hops[object].push(hop);
            }
        }
        if self.layout.steps().len() > steps {
            self.release(object);
        }
    }

    /// Gives `object` another route.
    pub(super) fn reroute(&mut self, object: usize, hops: &[Hop]) {
        self.transit.expect(object, hops);
        for hop in mem::replace(&mut self.hops[object], hops.to_vec()) {
            self.forget(object, hop);
        }
        if !mem::replace(&mut self.is_pending[object], true) {
            self.pending.push(object);
        }
    }

    fn forget(&mut self, object: usize, hop: Hop) {
        for other in self.transit.forget(object, hop) {
            self.wait(other, hop.to);
            self.freed.push(hop.to);
        }
    }

    fn wait(&mut self, object: usize, site: usize) {
        let entry = (self.size(object), self.priority[object], object);
        self.waiting[site].insert(entry);
    }

    /// Which hops have room, and end where the object may stay or go on from at once.
    fn hops_worth_taking(&mut self, object: usize, hops: &[Hop]) -> Vec<bool> {
        let it = &self.survey.problem.objects[object];
        let mut go = vec![false; hops.len()];
        for (at, hop) in hops.iter().enumerate().rev() {
            let may_stay = it.wanted_on(hop.to) || (self.heuristics.slide && it.counts_on(hop.to));
            let goes_on = || (at..hops.len()).any(|next| go[next] && hops[next].from == hop.to);
            go[at] = (may_stay || goes_on()) && self.ask_for_room(object, hop.to);
        }
        go
    }

    /// Makes room for `object` on `site` if that costs nothing, and otherwise has it wait there.
    fn ask_for_room(&mut self, object: usize, site: usize) -> bool {
        if self.heuristics.keep_open && self.transit.would_bar(&self.layout, object, site) {
            self.transit.hold_back(object, site);
            return false;
        }
        while self.layout.free(site) < self.size(object) {
            let Some(other) = self.idle[site].pop() else {
                self.wait(object, site);
                return false;
            };
            if self.is_idle(other, site) && self.layout.may_delete(other, site) {
                self.layout.delete(other, site);
            }
        }
        true
    }

    fn is_idle(&self, object: usize, site: usize) -> bool {
        self.hops[object].iter().all(|hop| hop.from != site)
    }

    /// Lets go of the surplus copies that the route no longer needs. Until the object has arrived,
    /// its old ones stay unless their room is wanted: they keep it safer, and may yet be sources.
    pub(super) fn release(&mut self, object: usize) {
        let mut sites = self.layout.surplus(object);
        sites.retain(|&site| self.is_idle(object, site));
        sites.sort_by_key(|&site| self.waiting[site].is_empty());
        for site in sites {
            let is_old = self.survey.problem.objects[object].from.contains(&site);
            let stays = is_old && !self.tidying && self.waiting[site].is_empty();
            if (self.hops[object].is_empty() || !stays) && self.layout.may_delete(object, site) {
                self.layout.delete(object, site);
                self.freed.extend((!self.waiting[site].is_empty()).then_some(site));
            } else {
                self.idle[site].push(object);
            }
        }
    }
}
