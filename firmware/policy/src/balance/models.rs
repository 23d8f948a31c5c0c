//! Predicts a move's time and impact, and learns from each move that finishes.
//!
//! Every model is scored on a move before it has seen that move, and the one with the least such
//! error lately is the one that is used.

use std::collections::VecDeque;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::physics::Physics;
use super::regression::{Regression, RegressionKind};
use super::{Conditions, MoveSample, Prediction};

/// The models are fitted to this many of the latest moves.
const WINDOW: usize = 90;
/// And judged on this many.
const JUDGED: usize = 30;
/// When the median error of this many moves is over the floor, and over this many times that of the
/// moves before them, the world has changed and those are forgotten.
const CHANGE: (usize, f64, f64) = (8, 0.15, 2.5);
/// No move counts as further from the prior than this factor.
const OUTLIER: f64 = 2.7;

/// A way to predict.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum CostModel {
    /// The physical prior alone.
    Physical,
    /// The prior, corrected by a stepwise linear regression.
    Stepwise,
    /// The prior, corrected by a linear regression on principal components.
    Components,
    /// The prior, corrected by a quadratic one.
    Quadratic,
}

impl CostModel {
    /// Every model, the plainest first.
    pub const ALL: [Self; 4] = [Self::Physical, Self::Stepwise, Self::Components, Self::Quadratic];
    const KINDS: [Option<RegressionKind>; 4] = [
        None,
        Some(RegressionKind::Stepwise),
        Some(RegressionKind::Components),
        Some(RegressionKind::Quadratic),
    ];
}

impl fmt::Display for CostModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["physical", "stepwise", "components", "quadratic"][*self as usize])
    }
}

/// How far off the predictions of one quantity were.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Errors {
    /// Those of each of [`CostModel::ALL`].
    pub each: [f64; 4],
    /// Those of whichever model was in use at the time.
    pub used: f64,
    /// Those of predicting the mean of the earlier moves.
    pub mean: f64,
}

/// The held-out errors for one quantity, over the latest moves.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Accuracy {
    /// How many moves they are from.
    pub moves: usize,
    /// The model in use.
    pub chosen: CostModel,
    /// Their means.
    pub errors: Errors,
}

/// The models for moves within a group, and those for moves between groups.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CostModels([Learner; 2]);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Learner {
    samples: VecDeque<MoveSample>,
    is_stale: bool,
    physics: Physics,
    time: ModelSelection,
    impact: ModelSelection,
}

/// The models of one quantity.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct ModelSelection {
    corrections: [Option<Regression>; 4],
    scores: VecDeque<Errors>,
    chosen: usize,
}

impl CostModels {
    /// What the best models expect.
    pub fn predict(&self, conditions: &Conditions) -> Prediction {
        let learner = &self.0[usize::from(conditions.across)];
        learner.predict(conditions, learner.time.chosen, learner.impact.chosen)
    }

    /// Scores every model on a move, then fits them again. Returns what had been expected of it.
    pub fn learn(&mut self, sample: MoveSample) -> Prediction {
        self.catch_up();
        let expected = self.predict(&sample.conditions);
        self.0[usize::from(sample.conditions.across)].score(&sample);
        self.remember(sample);
        self.catch_up();
        expected
    }

    /// Keeps a move without the work of fitting, on a rover that doesn't plan now but may later.
    pub fn remember(&mut self, sample: MoveSample) {
        let learner = &mut self.0[usize::from(sample.conditions.across)];
        push(&mut learner.samples, sample, WINDOW);
        learner.is_stale = true;
    }

    /// Fits the models to the moves that have only been remembered.
    pub fn catch_up(&mut self) {
        self.0.iter_mut().filter(|learner| learner.is_stale).for_each(Learner::fit);
    }

    /// For time, as a share of the true time, and for impact, in seconds. `None` before any move.
    pub fn accuracy(&self, across: bool) -> [Option<Accuracy>; 2] {
        let learner = &self.0[usize::from(across)];
        [learner.time.accuracy(), learner.impact.accuracy()]
    }
}

impl Learner {
    fn predict(&self, it: &Conditions, time_model: usize, impact_model: usize) -> Prediction {
        let inputs = inputs(self.physics, it);
        let factor = |selection: &ModelSelection, model: usize| {
            selection.corrections[model].as_ref().map_or(1.0, |fit| libm::exp(fit.predict(&inputs)))
        };
        Prediction {
            time: self.physics.time(it) * factor(&self.time, time_model),
            impact: self.physics.impact(it) * factor(&self.impact, impact_model),
        }
    }

    fn score(&mut self, sample: &MoveSample) {
        let expected = [0, 1, 2, 3].map(|model| self.predict(&sample.conditions, model, model));
        let seconds = sample.seconds();
        let usual = mean(self.samples.iter().map(MoveSample::seconds)).unwrap_or(expected[0].time);
        self.time.score(expected.map(|it| it.time), usual, |time| (time / seconds - 1.0).abs());
        if let Some(truth) = sample.impact() {
            let usual = mean(self.samples.iter().filter_map(MoveSample::impact)).unwrap_or(0.0);
            self.impact.score(expected.map(|it| it.impact), usual, |rise| (rise - truth).abs());
        }
        if self.samples.len() >= JUDGED && self.time.detects_change() {
            self.samples.truncate(CHANGE.0 / 2);
        }
    }

    fn fit(&mut self) {
        self.is_stale = false;
        self.physics = Physics::fit(self.samples.make_contiguous());
        self.time.corrections = self.corrections(|it| Some(it.seconds()), Physics::time);
        self.impact.corrections = self.corrections(MoveSample::impact, Physics::impact);
    }

    /// Each predicts the logarithm of the factor by which the `truth` exceeds what is `expected`.
    fn corrections(
        &self,
        truth: fn(&MoveSample) -> Option<f64>,
        expected: fn(&Physics, &Conditions) -> f64,
    ) -> [Option<Regression>; 4] {
        let samples = Vec::from_iter(self.samples.iter().copied());
        let sample = |(age, sample): (usize, &MoveSample)| {
            let prior = self.physics.after(&samples[age + 1..]);
            let factor = truth(sample)? / expected(&prior, &sample.conditions);
            Some((
                inputs(prior, &sample.conditions),
                libm::log(factor.clamp(1.0 / OUTLIER, OUTLIER)),
            ))
        };
        let (inputs, outputs): (Vec<_>, Vec<_>) =
            samples.iter().enumerate().filter_map(sample).unzip();
        CostModel::KINDS.map(|kind| Regression::fit(kind?, &inputs, &outputs))
    }
}

impl ModelSelection {
    fn score(&mut self, expected: [f64; 4], usual: f64, error: impl Fn(f64) -> f64) {
        let each = expected.map(&error);
        push(
            &mut self.scores,
            Errors { each, used: each[self.chosen], mean: error(usual) },
            JUDGED,
        );
        let total = |model: usize| self.scores.iter().map(|errors| errors.each[model]).sum::<f64>();
        self.chosen =
            (0..4).min_by(|&one, &other| total(one).total_cmp(&total(other))).unwrap_or(0);
    }

    fn detects_change(&self) -> bool {
        let mut errors = Vec::from_iter(self.scores.iter().map(|errors| errors.used));
        let median = |errors: &mut [f64]| {
            errors.sort_by(f64::total_cmp);
            errors.get(errors.len().saturating_sub(1) / 2).copied().unwrap_or(f64::INFINITY)
        };
        (errors.split_at_mut_checked(CHANGE.0))
            .is_some_and(|(new, old)| median(new) > CHANGE.1.max(CHANGE.2 * median(old)))
    }

    fn accuracy(&self) -> Option<Accuracy> {
        let of = |pick: &dyn Fn(&Errors) -> f64| mean(self.scores.iter().map(pick));
        let errors = Errors {
            each: [0, 1, 2, 3].map(|model| of(&|it| it.each[model]).unwrap_or(0.0)),
            used: of(&|it| it.used)?,
            mean: of(&|it| it.mean)?,
        };
        Some(Accuracy { moves: self.scores.len(), chosen: CostModel::ALL[self.chosen], errors })
    }
}

fn inputs(prior: Physics, it: &Conditions) -> Vec<f64> {
    let ceiling = prior.ceiling(it);
    let own = [
        libm::log1p(it.bytes as f64),
        (it.cap() / ceiling).min(2.0),
        (it.load() / ceiling).min(4.0),
        libm::log(it.latency()),
        // A fixed delay is a greater part of a short move.
        1.0 / prior.time(it),
    ];
    own.into_iter().chain(it.interference.into_iter().flat_map(|end| end.counters())).collect()
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), each| (sum + each, count + 1.0));
    (count > 0.0).then(|| sum / count)
}

fn push<T>(latest: &mut VecDeque<T>, item: T, most: usize) {
    latest.truncate(most - 1);
    latest.push_front(item);
}
