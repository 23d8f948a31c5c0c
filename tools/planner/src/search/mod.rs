//! A complete search over layouts, for problems small enough.
//!
//! A delete never needs to come sooner than the copy that wants its room. So a move here is one
//! copy with a least set of deletes at its target, and the goal is any layout with every wanted
//! copy. Nothing else is left out: if the moves run out, there is no plan.

mod moves;

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::rc::Rc;

use crate::layout::Layout;
use crate::network::{cheaper, sortable};
use crate::step::{Step, cost_of};
use crate::survey::Survey;
use crate::trees::Trees;
use moves::{MoveGenerator, members, set_of};

/// Sets of sites and of objects are bits in a word.
const WIDEST: usize = u64::BITS as usize;
/// Beyond this many sites times objects, a plan in hand is too far from any that a search reaches.
const WORTH_IMPROVING: usize = 120;
/// How many moves are tried for the cheapest plan, and then for any plan.
const MOVES_FOR_CHEAPEST: usize = 1_500_000;
const MOVES_FOR_ANY: usize = 15_000_000;
/// What counts as one more move: so many objects in a layout, or additions for a tree.
const OBJECTS_PER_MOVE: usize = 10;
const ADDITIONS_PER_MOVE: usize = 200;
/// The memory for layouts, and what each takes beside its own bytes.
const MEMORY: usize = 300 << 20;
const OVERHEAD: usize = 150;

#[derive(Default)]
pub struct SearchResult {
    pub steps: Option<Vec<Step>>,
    /// There is nothing cheaper than `steps`, or without them, than the cost to beat.
    pub exhaustive: bool,
}

/// Looks for a plan that is cheaper than `to_beat`, which is infinite if there is none yet.
pub fn run(survey: &Survey, to_beat: f64) -> SearchResult {
    let Some(mut search) = LayoutSearch::new(survey) else { return SearchResult::default() };
    if to_beat.is_finite() && search.objects.len() * survey.network.sites() > WORTH_IMPROVING {
        return SearchResult::default();
    }
    match search.explore(Aim::Cheapest, to_beat) {
        SearchResult { exhaustive: false, .. } if to_beat.is_infinite() => {
            search.explore(Aim::Any, to_beat)
        }
        outcome => outcome,
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Aim {
    /// A*, guided by what each object would cost alone.
    Cheapest,
    /// The layout with the fewest copies missing first.
    Any,
}

struct SearchNode {
    layout: Rc<[u8]>,
    parent: usize,
    cost: f64,
}

struct LayoutSearch<'a> {
    survey: &'a Survey<'a>,
    trees: Trees<'a>,
    /// The layout once the objects that are in nobody's way are done.
    start: Layout<'a>,
    /// The others, largest first. A layout here is the set of holders of each, in this order.
    objects: Vec<usize>,
    /// By object, the least that it has yet to cost from each set of holders.
    remaining: Vec<HashMap<u64, f64>>,
    /// What finding those took, in moves.
    effort: usize,
}

impl<'a> LayoutSearch<'a> {
    fn new(survey: &'a Survey<'a>) -> Option<Self> {
        let all = &survey.problem.objects;
        let (mut objects, aside): (Vec<_>, Vec<_>) =
            (0..all.len()).partition(|&object| all[object].size > 0 && !all[object].to.is_empty());
        if objects.len() > WIDEST || survey.network.sites() > WIDEST {
            return None;
        }
        objects.sort_by_key(|&object| Reverse(all[object].size));
        let mut start = Layout::new(survey.problem);
        for object in aside {
            survey.routes[object].hops.iter().for_each(|hop| start.copy(object, hop.from, hop.to));
            start.surplus(object).into_iter().for_each(|site| start.delete(object, site));
        }
        let remaining = vec![HashMap::new(); objects.len()];
        let trees = Trees::new(survey.problem, &survey.network);
        Some(Self { survey, trees, start, objects, remaining, effort: 0 })
    }

    fn explore(&mut self, aim: Aim, to_beat: f64) -> SearchResult {
        let first: Vec<_> = self.objects.iter().map(|&it| set_of(self.start.holders(it))).collect();
        let moves = MoveGenerator::new(self.survey, &self.objects);
        let cost = cost_of(self.survey.problem, self.start.steps());
        let mut nodes = vec![SearchNode { layout: moves.pack(&first).into(), parent: 0, cost }];
        let mut seen = HashMap::from([(Rc::clone(&nodes[0].layout), 0)]);
        let mut queue = BinaryHeap::from([(Reverse((0, 0)), 0, sortable(cost))]);
        let most_nodes = MEMORY / (OVERHEAD + nodes[0].layout.len());
        let most_moves = if aim == Aim::Cheapest { MOVES_FOR_CHEAPEST } else { MOVES_FOR_ANY };
        let mut tried = 0;
        while let Some((_, parent, queued_at)) = queue.pop() {
            let (layout, so_far) = (moves.unpack(&nodes[parent].layout), nodes[parent].cost);
            if queued_at != sortable(so_far) {
                continue;
            } else if moves.missing(&layout) == 0 {
                let steps = Some(self.trace(&moves, &nodes, parent));
                return SearchResult { steps, exhaustive: aim == Aim::Cheapest };
            }
            let all_tried = moves.each(&layout, aim == Aim::Any, &mut |next, price| {
                let (cost, packed) = (so_far + price, moves.pack(next));
                let known = seen.get(&packed[..]).copied();
                if known.is_none_or(|it| aim == Aim::Cheapest && cheaper(cost, nodes[it].cost))
                    && let remaining = self.remaining(next)
                    && cheaper(cost + remaining, to_beat)
                {
                    let index = known.unwrap_or_else(|| {
                        nodes.push(SearchNode { layout: packed.into(), parent, cost });
                        seen.insert(Rc::clone(&nodes[nodes.len() - 1].layout), nodes.len() - 1);
                        nodes.len() - 1
                    });
                    (nodes[index].parent, nodes[index].cost) = (parent, cost);
                    let key = match aim {
                        Aim::Cheapest => (sortable(cost + remaining), sortable(remaining)),
                        Aim::Any => (moves.missing(next), sortable(remaining)),
                    };
                    queue.push((Reverse(key), index, sortable(cost)));
                }
                tried += 1 + next.len() / OBJECTS_PER_MOVE;
                tried + self.effort < most_moves && nodes.len() < most_nodes
            });
            if !all_tried {
                return SearchResult::default();
            }
        }
        SearchResult { steps: None, exhaustive: true }
    }

    fn remaining(&mut self, layout: &[u64]) -> f64 {
        let mut total = 0.0;
        for (at, &set) in layout.iter().enumerate() {
            total += *self.remaining[at].entry(set).or_insert_with(|| {
                let object = &self.survey.problem.objects[self.objects[at]];
                let holders = Vec::from_iter(members(set));
                let missing = object.missing(&holders);
                self.effort += 4 + self.trees.effort(missing.len()) / ADDITIONS_PER_MOVE;
                let route = self.trees.route(&holders, &missing, &|_| true);
                route.map_or(f64::INFINITY, |route| self.trees.bound(object, &holders, &route))
            });
        }
        total
    }

    fn trace(&self, moves: &MoveGenerator, nodes: &[SearchNode], last: usize) -> Vec<Step> {
        let way = std::iter::successors(Some(last), |&node| (node > 0).then(|| nodes[node].parent));
        let way: Vec<_> = way.map(|node| moves.unpack(&nodes[node].layout)).collect();
        let mut layout = self.start.clone();
        for pair in way.windows(2).rev() {
            let changes = || self.objects.iter().zip(pair[1].iter().zip(&pair[0]));
            for (&object, (old, new)) in changes() {
                members(old & !new).for_each(|site| layout.delete(object, site));
            }
            for (&object, (&old, new)) in changes() {
                for to in members(new & !old) {
                    layout.copy(object, moves.source(old, to).0, to);
                }
            }
        }
        layout.finish()
    }
}
