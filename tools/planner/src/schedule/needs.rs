//! Which earlier steps each step needs.
//!
//! Room, and each object's copies beyond its floor, are handed out like tokens: a step that takes
//! one depends on the step that gave it. No token is given twice, so every order that respects the
//! dependencies is valid, and there are only a few for each step.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::layout::Layout;
use crate::network::sortable;
use crate::problem::Problem;
use crate::step::Step;

/// A copy that exists, or did.
#[derive(Default)]
struct CopyState {
    site: usize,
    /// The last step that made or deleted it.
    changed_by: Option<usize>,
    /// The steps that have read it since.
    readers: Vec<usize>,
}

/// Tokens, soonest first: when they would be there if no site were ever busy, the step that gives
/// them, and how many there are.
type TokenPool = BinaryHeap<Reverse<(u64, Option<usize>, u64)>>;

fn pool_of(count: u64) -> TokenPool {
    TokenPool::from_iter((count > 0).then_some(Reverse((0, None, count))))
}

fn take(pool: &mut TokenPool, mut count: u64, needs: &mut Vec<usize>) {
    while count > 0 {
        let Reverse((time, giver, given)) = pool.pop().expect("the plan is valid");
        needs.extend(giver);
        pool.extend((given > count).then(|| Reverse((time, giver, given - count))));
        count = count.saturating_sub(given);
    }
}

fn copy_on(copies: &mut Vec<CopyState>, site: usize) -> &mut CopyState {
    let at = copies.iter().position(|held| held.site == site).unwrap_or_else(|| {
        copies.push(CopyState { site, ..CopyState::default() });
        copies.len() - 1
    });
    &mut copies[at]
}

pub fn of_each(problem: &Problem, steps: &[Step], durations: &[f64]) -> Vec<Vec<usize>> {
    let start = Layout::new(problem);
    let mut room: Vec<_> = (0..problem.sites.len()).map(|site| pool_of(start.free(site))).collect();
    let spare = |object| start.holders(object).len() - problem.floor(object);
    let objects = 0..problem.objects.len();
    let mut spare: Vec<_> = objects.clone().map(|object| pool_of(spare(object) as u64)).collect();
    let mut copies: Vec<Vec<CopyState>> = objects.map(|_| Vec::new()).collect();
    let (mut all, mut soonest) = (Vec::new(), Vec::<f64>::new());
    for (index, &step) in steps.iter().enumerate() {
        let object = step.object();
        let (it, mut needs) = (&problem.objects[object], Vec::new());
        let (Step::Copy { to: site, .. } | Step::Delete { site, .. }) = step;
        let held = copy_on(&mut copies[object], site);
        needs.extend(held.changed_by.replace(index));
        needs.append(&mut held.readers);
        let counted = u64::from(it.counts_on(site));
        let (pool, given) = if let Step::Copy { from, .. } = step {
            let source = copy_on(&mut copies[object], from);
            needs.extend(source.changed_by);
            source.readers.push(index);
            take(&mut room[site], it.size, &mut needs);
            (&mut spare[object], counted)
        } else {
            take(&mut spare[object], counted, &mut needs);
            (&mut room[site], it.size)
        };
        let end = needs.iter().map(|&need| soonest[need]).fold(0.0, f64::max) + durations[index];
        pool.extend((given > 0).then_some(Reverse((sortable(end), Some(index), given))));
        needs.sort_unstable();
        needs.dedup();
        all.push(needs);
        soonest.push(end);
    }
    all
}
