//! What the published strategies differ in: which copy comes next, and which delete.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::layout::Layout;
use crate::network::sortable;
use crate::strategy::Strategy;
use crate::survey::Survey;

/// The lowest goes first.
pub type CopyRank = (u64, u64);

/// One object's pending copies, and the deletes that it can spare now, each with its site.
#[derive(Clone, Default)]
pub struct Ranks {
    pub copies: Vec<(CopyRank, usize)>,
    pub deletes: Vec<(u64, usize)>,
}

pub fn ranks(strategy: Strategy, survey: &Survey, layout: &Layout, object: usize) -> Ranks {
    let it = &survey.problem.objects[object];
    let mut regrets: Vec<_> = layout.surplus(object).into_iter().map(|on| (on, 0.0)).collect();
    let mut copies = Vec::new();
    for target in layout.missing(object) {
        let (mut source, mut nearest, mut second) = (target, f64::INFINITY, f64::INFINITY);
        for &holder in layout.holders(object) {
            let distance = survey.network.distance(holder, target);
            second = second.min(distance.max(nearest));
            if distance < nearest {
                (source, nearest) = (holder, distance);
            }
        }
        // What this copy loses if its source is deleted: everything, if there is no other.
        let mut loss = 0.0;
        if let Some((_, regret)) = regrets.iter_mut().find(|(site, _)| *site == source) {
            loss = if second.is_finite() { it.size as f64 * (second - nearest) } else { second };
            *regret += loss;
        }
        let cost = sortable(it.size as f64 * (nearest - survey.network.toll));
        let rank = match strategy {
            Strategy::Random => (random_rank(object, target), 0),
            Strategy::Mtcf => (cost, 0),
            Strategy::Mocf => (!sortable(loss), cost),
            Strategy::Caravan => unreachable!("it is no published strategy"),
            Strategy::Mtcfsd | Strategy::MtcfsdIsa => (random_rank(object, 0), cost),
        };
        copies.push((rank, target));
    }
    regrets.retain(|&(site, regret)| {
        it.size > 0 && regret.is_finite() && layout.may_delete(object, site)
    });
    let rank = |(site, regret)| match strategy {
        Strategy::Random => (random_rank(object, site), site),
        _ => (sortable(regret), site),
    };
    Ranks { copies, deletes: regrets.into_iter().map(rank).collect() }
}

/// A random number that stays the same for one object and site.
fn random_rank(object: usize, site: usize) -> u64 {
    Pcg64Mcg::seed_from_u64((object as u64) << u32::BITS | site as u64).random()
}
