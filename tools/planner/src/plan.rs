//! Makes a plan with one strategy.

use crate::network::{CostGraph, Hops, cheaper};
use crate::no_plan::{self, NoPlan};
use crate::ours::{self, FoundPlan};
use crate::problem::Problem;
use crate::published;
use crate::step::{Step, cost_of};
use crate::strategy::Strategy;
use crate::survey::Survey;

/// A way from one layout to the other.
#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    /// Valid when run one by one, in this order.
    pub steps: Vec<Step>,
    /// What the steps cost together.
    pub cost: f64,
    /// No plan costs less than this. Where room is tight, none may cost as little.
    pub bound: f64,
    /// Whether no plan is cheaper: it meets the bound, or a complete search found nothing better.
    pub optimal: bool,
    /// How many of the steps are copies.
    pub transfers: usize,
    /// How many links the copies cross. A link that costs just as much as a way through other sites
    /// is taken to be that way.
    pub hops: usize,
}

/// Plans with one strategy. The same problem always gives the same plan.
pub fn plan(problem: &Problem, strategy: Strategy) -> Result<Plan, NoPlan> {
    let survey = Survey::new(problem);
    if let Some(object) = survey.cut_off {
        return Err(no_plan::cut_off(&survey, object));
    }
    let FoundPlan { steps, optimal } = match strategy {
        Strategy::Caravan => ours::plan(&survey)?,
        _ => match published::plan(&survey, strategy) {
            Ok(steps) => FoundPlan { steps, optimal: false },
            Err(stuck) => {
                // If ours fails too, the problem is at fault and not the strategy.
                ours::plan(&survey)?;
                return Err(no_plan::strategy_stuck(&survey, &stuck));
            }
        },
    };
    let cost = cost_of(problem, &steps);
    let without_toll = (survey.network.toll > 0.0).then(|| CostGraph::new(problem, 0.0));
    let mut lengths = Hops::new(without_toll.as_ref().unwrap_or(&survey.network));
    let (mut transfers, mut hops) = (0, 0);
    for step in &steps {
        if let Step::Copy { from, to, .. } = *step {
            transfers += 1;
            hops += lengths.of_link(from, to);
        }
    }
    // The two are summed in different orders, so they may differ by rounding when they are equal.
    debug_assert!(survey.bound <= cost * (1.0 + 1e-9), "{} is no bound on {cost}", survey.bound);
    let meets_bound = !cheaper(survey.bound, cost);
    let bound = if meets_bound { cost } else { survey.bound };
    Ok(Plan { steps, cost, bound, optimal: optimal || meets_bound, transfers, hops })
}
