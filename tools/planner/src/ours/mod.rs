//! Our strategy. Each object follows its own cheapest tree, so a plan in which none has to give way
//! meets the lower bound. What is left to choose is the order, and who gives way.
//!
//! A [`Round`] makes one plan. Rounds are repeated, with the objects that overpaid moved forward,
//! until one meets the bound or the effort is spent. A small problem is then searched completely.

mod clear;
mod enlarge;
mod force;
mod heuristics;
mod round;
mod routes;
mod transit;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::network::cheaper;
use crate::no_plan::{self, NoPlan, NoPlanProof};
use crate::published;
use crate::revise;
use crate::search::{self, SearchResult};
use crate::step::{Step, cost_of};
use crate::survey::Survey;
use enlarge::last_resort;
use heuristics::Heuristics;
use round::Round;
use routes::Routes;

const MOST_ROUNDS: usize = 400;
/// Rounds forget what earlier ones learned this often, as a restart that avoids a local minimum.
const ROUNDS_REMEMBERED: usize = 25;
/// The work after which no further round starts: about a second's. It is counted and not timed, so
/// that the plan doesn't depend on the machine.
const EFFORT: usize = 5_000_000;
/// How many times that is spent while there is no plan at all.
const PERSISTENCE: usize = 4;

pub struct FoundPlan {
    pub steps: Vec<Step>,
    /// A complete search found nothing cheaper.
    pub optimal: bool,
}

/// The cheapest plan so far.
struct Best<'a> {
    survey: &'a Survey<'a>,
    steps: Option<Vec<Step>>,
    cost: f64,
}

impl Best<'_> {
    fn offer(&mut self, steps: Vec<Step>) {
        let cost = cost_of(self.survey.problem, &steps);
        if cost < self.cost {
            (self.steps, self.cost) = (Some(steps), cost);
        }
    }

    fn trim(&mut self) {
        if let Some(steps) = self.steps.as_ref().filter(|_| self.is_above(self.survey.bound)) {
            self.offer(revise::drop_needless_copies(self.survey.problem, steps));
        }
    }

    fn is_above(&self, bound: f64) -> bool {
        cheaper(bound, self.cost)
    }
}

pub fn plan(survey: &Survey) -> Result<FoundPlan, NoPlan> {
    let mut best = Best { survey, steps: None, cost: f64::INFINITY };
    if let Err(proof) = run_rounds(&mut best) {
        return last_resort(survey, Some(proof));
    }
    if best.is_above(survey.bound) && best.is_above(published::bound(survey)) {
        let plans = published::RIVALS.into_iter().filter_map(|it| published::plan(survey, it).ok());
        plans.for_each(|steps| best.offer(steps));
    }
    best.trim();
    let mut complete = false;
    if best.is_above(survey.bound) {
        let SearchResult { steps, exhaustive } = search::run(survey, best.cost);
        if let Some(steps) = steps {
            best.offer(steps);
        }
        complete = exhaustive;
        best.trim();
    }
    match best.steps {
        Some(steps) => Ok(FoundPlan { steps, optimal: complete }),
        None => last_resort(survey, complete.then_some(NoPlanProof::Searched)),
    }
}

fn run_rounds(best: &mut Best) -> Result<(), NoPlanProof> {
    let (survey, objects) = (best.survey, &best.survey.problem.objects);
    let (mut routes, mut random) = (Routes::new(survey), Pcg64Mcg::seed_from_u64(0));
    let (mut urgency, mut best_heuristics) = (Vec::new(), Heuristics::USUAL);
    for number in 0..MOST_ROUNDS {
        if number % ROUNDS_REMEMBERED == 0 {
            // A site that ends up full can relay only while it is still filling.
            let relays = survey.routes.iter().zip(objects);
            let relays = relays.map(|(route, it)| route.hops.iter().any(|h| !it.wanted_on(h.to)));
            urgency = relays.map(f64::from).collect();
        }
        let heuristics =
            if number % 3 == 0 { best_heuristics } else { Heuristics::any(&mut random) };
        let mut round = Round::new(survey, &mut routes, heuristics, &urgency, random.random());
        let finished = round.run();
        for object in round.overpaid() {
            urgency[object] += random.random::<f64>();
        }
        if finished {
            let to_beat = best.cost;
            best.offer(round.layout.finish());
            if best.cost < to_beat {
                best_heuristics = heuristics;
            }
        } else if number == 0
            && let Some(proof) = no_plan::prove(survey)
        {
            return Err(proof);
        }
        let effort = if best.steps.is_some() { EFFORT } else { PERSISTENCE * EFFORT };
        if !best.is_above(survey.bound) || routes.work > effort {
            break;
        }
    }
    Ok(())
}
