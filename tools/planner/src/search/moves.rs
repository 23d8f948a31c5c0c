//! The layouts that one move leads to. A layout is each object's holders, as bits.

use crate::survey::Survey;

pub fn members(mut set: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let first = (set != 0).then(|| set.trailing_zeros() as usize);
        set &= set.wrapping_sub(1);
        first
    })
}

pub fn set_of(sites: &[usize]) -> u64 {
    sites.iter().fold(0, |set, site| set | 1 << site)
}

fn contains(set: u64, site: usize) -> bool {
    set >> site & 1 == 1
}

/// An object's rules, as sets of sites.
struct ObjectMasks {
    size: u64,
    floor: u32,
    wanted: u64,
    usable: u64,
    counted: u64,
    primary: u64,
}

/// Told each next layout and the cost of getting there. Says whether to go on.
type Visit<'v> = &'v mut dyn FnMut(&[u64], f64) -> bool;

pub struct MoveGenerator<'a> {
    survey: &'a Survey<'a>,
    /// Largest first.
    objects: Vec<ObjectMasks>,
}

impl<'a> MoveGenerator<'a> {
    pub fn new(survey: &'a Survey<'a>, objects: &[usize]) -> Self {
        let masks = |&object: &usize| {
            let it = &survey.problem.objects[object];
            let usable = (0..survey.network.sites()).filter(|&site| survey.usable(object, site));
            ObjectMasks {
                size: it.size,
                floor: survey.problem.floor(object) as u32,
                wanted: set_of(&it.to),
                usable: set_of(&Vec::from_iter(usable)),
                counted: !set_of(&it.uncounted),
                primary: set_of(it.primary.as_slice()),
            }
        };
        Self { survey, objects: objects.iter().map(masks).collect() }
    }

    pub fn pack(&self, layout: &[u64]) -> Vec<u8> {
        let mut packed = Vec::with_capacity(layout.len() * self.width());
        layout.iter().for_each(|set| packed.extend(&set.to_le_bytes()[..self.width()]));
        packed
    }

    pub fn unpack(&self, packed: &[u8]) -> Vec<u64> {
        let set = |bytes: &[u8]| bytes.iter().rfold(0, |set, &byte| set << 8 | u64::from(byte));
        packed.chunks(self.width()).map(set).collect()
    }

    fn width(&self) -> usize {
        self.survey.network.sites().div_ceil(8)
    }

    pub fn missing(&self, layout: &[u64]) -> u64 {
        let missing =
            |(masks, set): (&ObjectMasks, &u64)| u64::from((masks.wanted & !set).count_ones());
        self.objects.iter().zip(layout).map(missing).sum()
    }

    /// The holder with the cheapest link to `site`, and its cost: infinite if there is none.
    pub fn source(&self, holders: u64, site: usize) -> (usize, f64) {
        let links = members(holders).map(|holder| (holder, self.survey.network.link(holder, site)));
        links.min_by(|a, b| a.1.total_cmp(&b.1)).expect("the last copy is never deleted")
    }

    /// Visits every move, and says whether it was allowed to.
    ///
    /// A copy that fits without a delete rules out no plan, since it can be deleted again unless it
    /// is a primary. So with `ignore_cost`, one such copy is the only move that is visited.
    pub fn each(&self, layout: &[u64], ignore_cost: bool, visit: Visit) -> bool {
        let mut free: Vec<_> = self.survey.problem.sites.iter().map(|it| it.capacity).collect();
        let mut copies = Vec::new();
        for (at, (masks, &set)) in self.objects.iter().zip(layout).enumerate() {
            members(set).for_each(|site| free[site] -= masks.size);
            let linked = members(masks.usable & !set).map(|to| (at, to, self.source(set, to).1));
            copies.extend(linked.filter(|copy| copy.2.is_finite()));
        }
        if ignore_cost {
            let harmless = copies.iter().filter(|&&(at, to, _)| {
                self.objects[at].size <= free[to] && self.objects[at].primary != 1 << to
            });
            let wanted_first =
                harmless.min_by_key(|&&(at, to, _)| !contains(self.objects[at].wanted, to));
            if let Some(&copy) = wanted_first {
                copies = vec![copy];
            }
        }
        let mut next = layout.to_vec();
        copies.into_iter().all(|(at, to, link)| {
            let size = self.objects[at].size;
            let deletable = (0..layout.len()).filter(|&other| {
                let (masks, set) = (&self.objects[other], layout[other]);
                contains(set & !masks.primary, to)
                    && (set & masks.counted & !(1 << to)).count_ones() >= masks.floor
            });
            next[at] ^= 1 << to;
            let (short, deletable) = (size.saturating_sub(free[to]), Vec::from_iter(deletable));
            let go_on = self.delete(&mut next, to, short, &deletable, size as f64 * link, visit);
            next[at] ^= 1 << to;
            go_on
        })
    }

    /// Visits each least set of `deletable` that frees what is `short` on `site`. They come largest
    /// first, so a set that has just become enough has nothing to spare.
    fn delete(
        &self,
        next: &mut [u64],
        site: usize,
        short: u64,
        deletable: &[usize],
        cost: f64,
        visit: Visit,
    ) -> bool {
        if short == 0 {
            return visit(next, cost);
        }
        let mut available: u64 = deletable.iter().map(|&it| self.objects[it].size).sum();
        for (at, &other) in deletable.iter().enumerate() {
            if available < short {
                break;
            }
            let size = self.objects[other].size;
            let cost = cost + size as f64 * self.survey.problem.rules.delete_cost;
            next[other] ^= 1 << site;
            let rest = &deletable[at + 1..];
            let go_on = self.delete(next, site, short.saturating_sub(size), rest, cost, visit);
            next[other] ^= 1 << site;
            available -= size;
            if !go_on {
                return false;
            }
        }
        true
    }
}
