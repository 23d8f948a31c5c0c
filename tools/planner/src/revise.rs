//! Improves a valid plan one object at a time. Dropping a temporary copy, or making a copy later,
//! only ever leaves more room, so no other object needs to be looked at.

use crate::layout::Layout;
use crate::network::cheaper;
use crate::problem::Problem;
use crate::step::Step;

/// About how many look-ups of a link the revisions of one plan may take: a few seconds' worth.
const EFFORT: usize = 1_000_000_000;

/// One object's steps, each with its place in the plan.
type ObjectSteps = Vec<(usize, Step)>;

/// Drops each temporary copy that the plan is as cheap without.
pub fn drop_needless_copies(problem: &Problem, steps: &[Step]) -> Vec<Step> {
    revise(problem, steps, |history, accept| {
        for copy in (0..history.len()).rev() {
            let (_, Step::Copy { object, to: site, .. }) = history[copy] else { continue };
            let undoes = |&at: &usize| history[at].1 == Step::Delete { object, site };
            if let Some(delete) = (copy..history.len()).find(undoes) {
                let mut without = history.clone();
                without.remove(delete);
                without.remove(copy);
                accept(history, without);
            }
        }
    })
}

/// The published ISA: where a later copy would be a cheaper source for an earlier one, the earlier
/// waits for it.
pub fn swap_copies(problem: &Problem, steps: &[Step]) -> Vec<Step> {
    revise(problem, steps, |history, accept| {
        for first in 0..history.len() {
            let mut second = first + 1;
            while second < history.len() {
                if let (_, step @ Step::Copy { from, to, .. }) = history[first]
                    && let (place, Step::Copy { to: source, .. }) = history[second]
                    && cheaper(problem.link(source, to), problem.link(from, to))
                {
                    let mut swapped = history.clone();
                    swapped.remove(first);
                    swapped.insert(second, (place, step));
                    if accept(history, swapped) {
                        second = first;
                    }
                }
                second += 1;
            }
        }
    })
}

/// Lets `propose` offer other histories for each object. One is accepted if it is valid, and cheaper
/// or else shorter.
fn revise(
    problem: &Problem,
    steps: &[Step],
    propose: impl Fn(&mut ObjectSteps, &mut dyn FnMut(&mut ObjectSteps, ObjectSteps) -> bool),
) -> Vec<Step> {
    let mut histories = vec![ObjectSteps::new(); problem.objects.len()];
    steps.iter().enumerate().for_each(|(at, &step)| histories[step.object()].push((at, step)));
    let mut effort = 0;
    for (object, history) in histories.iter_mut().enumerate() {
        let mut cost = replay(problem, object, history).expect("the plan is valid");
        propose(history, &mut |history, mut other| {
            effort += other.len().pow(2);
            let shorter = other.len() < history.len();
            match (effort < EFFORT).then(|| replay(problem, object, &mut other)).flatten() {
                Some(new) if cheaper(new, cost) || (shorter && new <= cost) => {
                    (*history, cost) = (other, new);
                    true
                }
                _ => false,
            }
        });
    }
    let mut placed: ObjectSteps = histories.into_iter().flatten().collect();
    placed.sort_by_key(|&(place, _)| place);
    let mut layout = Layout::new(problem);
    placed.into_iter().for_each(|(_, step)| layout.take(step));
    layout.finish()
}

/// Gives each copy its cheapest source. Returns the cost, unless a step breaks the object's rules.
fn replay(problem: &Problem, object: usize, history: &mut ObjectSteps) -> Option<f64> {
    let it = &problem.objects[object];
    let (mut holders, mut cost) = (it.from.clone(), 0.0);
    for (_, step) in history {
        match step {
            Step::Copy { to, .. } if holders.contains(to) => return None,
            Step::Copy { from, to, .. } => {
                let link = |site: &usize| problem.link(*site, *to);
                *from = *holders.iter().min_by(|a, b| link(a).total_cmp(&link(b)))?;
                problem.cost[*from][*to]?;
                holders.push(*to);
            }
            Step::Delete { site, .. } => {
                holders.remove(holders.iter().position(|holder| holder == site)?);
                let counted = holders.iter().filter(|&&holder| it.counts_on(holder)).count();
                if counted < problem.floor(object) {
                    return None;
                }
            }
        }
        cost += step.cost(problem);
    }
    Some(cost)
}
