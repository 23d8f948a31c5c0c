//! The five strategies of Wu and Liu (*Computer Science*, 2019), on their one builder: pick a
//! pending copy, delete surplus copies at its target until it fits, and copy from the nearest holder.
//!
//! The paper doesn't say what happens when a copy can't be made to fit. Here it waits until it can,
//! and nothing is deleted for it meanwhile. Its costs are those of whole routes, so where a link is
//! missing or dear, a copy here is passed along the cheapest way that has room.

mod rank;

use std::collections::BTreeSet;

use crate::layout::Layout;
use crate::revise;
use crate::step::Step;
use crate::strategy::Strategy;
use crate::survey::Survey;
use rank::{CopyRank, Ranks};

/// The cheapest of these is the cheapest of all five, since swaps never add to the cost.
pub const RIVALS: [Strategy; 4] =
    [Strategy::MtcfsdIsa, Strategy::Mtcf, Strategy::Mocf, Strategy::Random];

/// How many of the copies that wait for a site are queued again each time that it changes.
const WOKEN: usize = 16;

/// A pending copy: its rank, object and target.
type PendingCopy = (CopyRank, usize, usize);

struct Builder<'a> {
    survey: &'a Survey<'a>,
    strategy: Strategy,
    layout: Layout<'a>,
    /// By object. The sets below always agree with these.
    ranks: Vec<Ranks>,
    queue: BTreeSet<PendingCopy>,
    /// By site, the copies that found no room there: their size, object and target.
    waiting: Vec<BTreeSet<(u64, usize, usize)>>,
    /// By site, the surplus copies that may be deleted now, by rank and object.
    deletable: Vec<BTreeSet<(u64, usize)>>,
    /// By site, the room that deleting them all would add.
    reclaimable: Vec<u64>,
}

/// The plan, or the layout in which no pending copy could be made.
pub fn plan<'a>(survey: &'a Survey, strategy: Strategy) -> Result<Vec<Step>, Box<Layout<'a>>> {
    let (sites, objects) = (survey.network.sites(), survey.problem.objects.len());
    let mut builder = Builder {
        survey,
        strategy,
        layout: Layout::new(survey.problem),
        ranks: vec![Ranks::default(); objects],
        queue: BTreeSet::new(),
        waiting: vec![BTreeSet::new(); sites],
        deletable: vec![BTreeSet::new(); sites],
        reclaimable: vec![0; sites],
    };
    // A copy waits for one site, though room on another may open a different way. So the strategy
    // is stuck only when every copy has been tried afresh.
    while let missing @ 1.. = builder.layout.copies_missing() {
        (0..objects).for_each(|object| builder.rank(object));
        while let Some((_, object, target)) = builder.queue.pop_first() {
            builder.try_copy(object, target);
        }
        if builder.layout.copies_missing() == missing {
            return Err(Box::new(builder.layout));
        }
    }
    let steps = builder.layout.finish();
    Ok(match strategy {
        Strategy::MtcfsdIsa => revise::swap_copies(survey.problem, &steps),
        _ => steps,
    })
}

/// A cost that no published strategy goes below. They fork only at holders and targets, so each
/// object costs at least a spanning tree of those, with every edge taken in its cheaper direction.
pub fn bound(survey: &Survey) -> f64 {
    let (network, mut bound) = (&survey.network, 0.0);
    for object in &survey.problem.objects {
        let nearest = |site| network.nearest(&object.from, site).map_or(f64::INFINITY, |it| it.1);
        let missing = object.missing(&object.from).into_iter();
        let mut outside: Vec<_> = missing.map(|site| (site, nearest(site))).collect();
        let mut tree = network.toll * (object.from.len() as f64 - object.to.len() as f64);
        while let Some(at) =
            (0..outside.len()).min_by(|&a, &b| outside[a].1.total_cmp(&outside[b].1))
        {
            let (joined, cost) = outside.swap_remove(at);
            tree += cost;
            for (site, cost) in &mut outside {
                *cost =
                    cost.min(network.distance(joined, *site)).min(network.distance(*site, joined));
            }
        }
        bound += object.size as f64 * tree;
    }
    bound
}

impl Builder<'_> {
    fn room(&self, site: usize) -> u64 {
        self.layout.free(site) + self.reclaimable[site]
    }

    fn try_copy(&mut self, object: usize, target: usize) {
        let (survey, size) = (self.survey, self.survey.problem.objects[object].size);
        let holders = self.layout.holders(object);
        let open = |site| self.room(site) >= size && survey.usable(object, site);
        let path = open(target).then(|| survey.network.path_through(holders, target, open));
        let Some(path) = path.flatten() else {
            let way = survey.network.path(holders, target).unwrap_or_default();
            let full = way.into_iter().skip(1).rfind(|&site| self.room(site) < size);
            self.waiting[full.unwrap_or(target)].insert((size, object, target));
            return;
        };
        // Two deletes on the way may be of one object, which can spare only the first.
        for &site in &path[1..] {
            while self.layout.free(site) < size {
                let Some(&(_, other)) = self.deletable[site].first() else {
                    self.waiting[site].insert((size, object, target));
                    return;
                };
                self.layout.delete(other, site);
                self.rank(other);
            }
        }
        self.layout.send(object, &path);
        self.rank(object);
        self.layout.surplus(object).into_iter().chain(path).for_each(|site| self.wake(site));
    }

    fn wake(&mut self, site: usize) {
        let mut woken = 0;
        while woken < WOKEN {
            let fitting = ..=(self.room(site), usize::MAX, usize::MAX);
            let Some(&entry) = self.waiting[site].range(fitting).next_back() else { break };
            self.waiting[site].remove(&entry);
            let (_, object, target) = entry;
            if let Some(&(rank, _)) = self.ranks[object].copies.iter().find(|it| it.1 == target) {
                self.queue.insert((rank, object, target));
                woken += 1;
            }
        }
    }

    /// Ranks the pending copies and the deletes of `object` again, and queues all the former.
    fn rank(&mut self, object: usize) {
        let size = self.survey.problem.objects[object].size;
        let new = rank::ranks(self.strategy, self.survey, &self.layout, object);
        let old = std::mem::replace(&mut self.ranks[object], new);
        let new = &self.ranks[object];
        for (rank, target) in except(&old.copies, &new.copies) {
            self.queue.remove(&(rank, object, target));
        }
        self.queue.extend(new.copies.iter().map(|&(rank, target)| (rank, object, target)));
        for (rank, site) in except(&old.deletes, &new.deletes) {
            self.deletable[site].remove(&(rank, object));
            self.reclaimable[site] -= size;
        }
        for (rank, site) in except(&new.deletes, &old.deletes) {
            self.deletable[site].insert((rank, object));
            self.reclaimable[site] += size;
        }
    }
}

/// The ranks in `these` that aren't in `those`. Both are in order of site.
fn except<R: Copy + Ord>(
    these: &[(R, usize)],
    those: &[(R, usize)],
) -> impl Iterator<Item = (R, usize)> {
    let by_site = |&(rank, site): &(R, usize)| (site, rank);
    let is_new = move |it: &(R, usize)| those.binary_search_by_key(&by_site(it), by_site).is_err();
    these.iter().copied().filter(is_new)
}
