//! Makes room on a site: deletes a copy that its object can do without, parks one on a site with
//! room, or pushes one to a neighbour that is cleared in turn.

use rand::Rng;

use super::force::Attempt;
use super::round::Round;
use crate::layout::Resident;
use crate::network::sortable;

/// How many copies on a site are weighed, from each of several ranges of size.
const SAMPLED: usize = 6;
/// How many places to park one copy are weighed.
const PLACES: usize = 2;
/// The longest chain of pushes.
const DEEPEST: usize = 100;

/// The state of one recursive attempt to make room.
pub struct Eviction {
    /// The objects about to be copied, each with the site that it will be copied from.
    sources: Vec<(usize, usize)>,
    /// The sites being cleared.
    busy: Vec<usize>,
    /// Whether copies that are where they belong may go.
    displace: bool,
    pushes_left: usize,
}

impl Eviction {
    /// Room is wanted for a copy of `object` that will come from `source`.
    pub fn new(object: usize, source: usize, displace: bool, sites: usize) -> Self {
        let pushes_left = 20 + sites.min(DEEPEST);
        Self { sources: vec![(object, source)], busy: Vec::new(), displace, pushes_left }
    }

    fn is_moving(&self, object: usize) -> bool {
        self.sources.iter().any(|&(moving, _)| moving == object)
    }
}

impl Round<'_, '_> {
    /// Says whether `site` now has `room`. If not, the caller takes the steps back.
    pub(super) fn clear(&mut self, site: usize, room: u64, eviction: &mut Eviction) -> bool {
        while self.layout.free(site) < room {
            let short = room - self.layout.free(site);
            let mut residents = self.sample(site, short, eviction.displace);
            residents.retain(|&object| !eviction.sources.contains(&(object, site)));
            let mut best: Option<(f64, Attempt)> = None;
            for &object in &residents {
                for attempt in self.ways_out(object, site, !eviction.is_moving(object)) {
                    let price = attempt.regret / self.size(object).min(short) as f64;
                    if best.as_ref().is_none_or(|best| price < best.0) {
                        best = Some((price, attempt));
                    }
                }
                if best.as_ref().is_some_and(|best| best.0 <= 0.0) {
                    break;
                }
            }
            residents.retain(|&object| !eviction.is_moving(object));
            match best {
                Some((_, attempt)) => attempt.steps.into_iter().for_each(|it| self.layout.take(it)),
                None if self.push(site, &residents, eviction) => {}
                None => return false,
            }
        }
        true
    }

    pub(super) fn evict(&mut self, object: usize, site: usize) -> bool {
        let allowed = self.layout.may_delete(object, site);
        if allowed {
            self.layout.delete(object, site);
        }
        allowed
    }

    /// Some objects on `site`: those nearest in size to what is `short`, and the smallest, which
    /// fit in most places.
    fn sample(&mut self, site: usize, short: u64, displace: bool) -> Vec<usize> {
        let object = self.random.random_range(0..self.hops.len());
        let residents = self.layout.residents(site);
        let mut sample = Vec::new();
        for wanted in [false, true].into_iter().filter(|&wanted| displace || !wanted) {
            let first = Resident { wanted, size: 0, object: 0 };
            let middle = Resident { wanted, size: short, object };
            let last = Resident { wanted, size: u64::MAX, object: usize::MAX };
            let mut smaller = residents.range(first..middle);
            sample.extend(residents.range(middle..=last).take(SAMPLED).map(|it| it.object));
            sample.extend(smaller.by_ref().rev().take(SAMPLED).map(|it| it.object));
            sample.extend(smaller.take(SAMPLED / 2).map(|it| it.object));
        }
        self.routes.work += 2;
        sample
    }

    /// The ways for `object` to leave `site` that move nothing else.
    fn ways_out(&mut self, object: usize, site: usize, may_park: bool) -> Vec<Attempt> {
        let mut ways = Vec::from_iter(self.attempt(|round| round.evict(object, site)));
        if may_park && ways.iter().all(|way| way.regret > 0.0) {
            for path in self.parking(object, site) {
                ways.extend(self.attempt(|round| {
                    round.layout.send(object, &path);
                    round.evict(object, site)
                }));
            }
        }
        ways
    }

    /// Paths to the sites with room that take `object` least out of its way.
    fn parking(&mut self, object: usize, site: usize) -> Vec<Vec<usize>> {
        let (survey, layout, size) = (self.survey, &self.layout, self.size(object));
        let open = |on| layout.free(on) >= size && survey.usable(object, on);
        let counts = |on| survey.problem.objects[object].counts_on(on);
        let sites = survey.network.sites();
        let mut places: Vec<_> =
            (0..sites).filter(|&on| open(on) && counts(on) && !layout.holds(object, on)).collect();
        self.routes.work += 1 + sites / 50;
        if places.is_empty() {
            return Vec::new();
        }
        let paths = survey.network.paths(layout.holders(object), open);
        let searched = if survey.network.direct { 1 } else { 1 + places.len() };
        self.routes.work += 2 + searched * survey.network.links[site].len() / 50;
        let goals = self.goals(object, site);
        places.sort_by_cached_key(|&on| sortable(paths.cost[on] + self.distance(on, &goals)));
        places.into_iter().take(PLACES).filter_map(|on| paths.to(on)).collect()
    }

    /// The sites that will lack `object` once it has left `site`.
    fn goals(&self, object: usize, site: usize) -> Vec<usize> {
        let mut goals = self.layout.missing(object);
        goals.extend(self.survey.problem.objects[object].wanted_on(site).then_some(site));
        goals
    }

    /// From `site` to the nearest of `others`.
    fn distance(&self, site: usize, others: &[usize]) -> f64 {
        let distances = self.survey.network.away_from(site);
        others.iter().map(|&other| distances[other]).fold(f64::INFINITY, f64::min)
    }

    /// Moves one of `residents` to a neighbour that has no room for it yet, so that `site` gains.
    fn push(&mut self, site: usize, residents: &[usize], eviction: &mut Eviction) -> bool {
        if eviction.pushes_left == 0 || eviction.busy.len() == DEEPEST {
            return false;
        }
        let (steps, free) = (self.layout.steps().len(), self.layout.free(site));
        eviction.busy.push(site);
        let pushed = self.pushes(site, residents, eviction).into_iter().any(|(object, to)| {
            let Some(left) = eviction.pushes_left.checked_sub(1) else { return false };
            eviction.pushes_left = left;
            eviction.sources.push((object, site));
            let cleared = self.clear(to, self.size(object), eviction);
            eviction.sources.pop();
            if cleared {
                self.layout.copy(object, site, to);
            }
            // Clearing the neighbour may have parked something here, which must be the smaller.
            let gained = cleared && self.evict(object, site) && self.layout.free(site) > free;
            if !gained {
                self.layout.undo(steps);
            }
            gained
        });
        eviction.busy.pop();
        pushed
    }

    /// Objects and the neighbours to push them to, likeliest first: towards a site with room, or
    /// failing that to where least is short.
    fn pushes(
        &mut self,
        site: usize,
        residents: &[usize],
        eviction: &Eviction,
    ) -> Vec<(usize, usize)> {
        let (survey, layout) = (self.survey, &self.layout);
        let links = &survey.network.links[site];
        let mut pushes = Vec::new();
        for &object in residents {
            let (size, goals) = (self.size(object), self.goals(object, site));
            let roomy = (0..survey.network.sites()).filter(|&on| layout.free(on) >= size);
            let roomy: Vec<_> = roomy.collect();
            for &(to, link) in links {
                if survey.usable(object, to)
                    && survey.problem.objects[object].counts_on(to)
                    && !layout.holds(object, to)
                    && !eviction.busy.contains(&to)
                {
                    let to_room = sortable(link + self.distance(to, &roomy));
                    let short = size.saturating_sub(layout.free(to));
                    let astray = link + self.distance(to, &goals) - self.distance(site, &goals);
                    pushes.push(((to_room, short, sortable(astray)), object, to));
                }
            }
        }
        self.routes.work += residents.len() * (4 + links.len()) / 4;
        pushes.sort_unstable();
        // Where one object can't be pushed, another of its size can't either.
        pushes.dedup_by_key(|&mut (_, object, to)| (self.size(object), to));
        pushes.into_iter().map(|(_, object, to)| (object, to)).collect()
    }
}
