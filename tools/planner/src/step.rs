//! The steps that a plan is made of.

use crate::problem::Problem;

/// One change to a layout. Objects and sites are given by their index in the [`Problem`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// Makes a copy, over one link.
    Copy {
        /// What is copied.
        object: usize,
        /// A site that holds it.
        from: usize,
        /// A site that doesn't, and has room.
        to: usize,
    },
    /// Deletes a copy.
    Delete {
        /// What it is a copy of.
        object: usize,
        /// Where it is.
        site: usize,
    },
}

impl Step {
    /// The object that it copies or deletes.
    pub fn object(self) -> usize {
        match self {
            Self::Copy { object, .. } | Self::Delete { object, .. } => object,
        }
    }

    pub(crate) fn cost(self, problem: &Problem) -> f64 {
        let per_byte = match self {
            Self::Copy { from, to, .. } => problem.link(from, to),
            Self::Delete { .. } => problem.rules.delete_cost,
        };
        problem.objects[self.object()].size as f64 * per_byte
    }
}

pub(crate) fn cost_of(problem: &Problem, steps: &[Step]) -> f64 {
    steps.iter().fold(0.0, |sum, step| sum + step.cost(problem))
}
