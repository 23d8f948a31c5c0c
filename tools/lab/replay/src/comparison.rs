//! What another policy or model would have done, and how good each model's forecasts were.
//!
//! Each placement is made again from the state that the rover really had. What a different choice
//! would have led to is more than a log can tell.

use caravan_core::{Action, Event, Rover, Settings};
use caravan_policy::forecast::Model;
use caravan_policy::select::Policy;
use caravan_policy::units::Time;
use caravan_recorder::format::Placement;
use caravan_recorder::placements;

use crate::findings::{ChangedChoice, Comparison, Explanation, ModelErrors, Names};

/// The settings that `--policy` and `--model` change.
#[derive(Clone, Copy)]
pub struct Alternative {
    policy: Option<Policy>,
    model: Model,
}

/// One placement under other settings. With those, a stripe may not have been placed just then.
pub struct Variants {
    alternative: Option<Placement>,
    /// With each of [`Model::ALL`].
    by_model: Vec<Option<Placement>>,
}

impl Alternative {
    /// As for the agent, a policy brings its own model unless one is named.
    pub fn new(policy: Option<Policy>, model: Option<Model>) -> Option<Self> {
        Some(Self { policy, model: model.or(policy.map(Policy::model))? })
    }

    /// For each placement in `recorded`, which `rover` is about to make for `event`.
    pub fn variants(
        self,
        rover: &Rover,
        now: Time,
        event: &Event,
        recorded: &[Action],
    ) -> Vec<Variants> {
        if placements(recorded).next().is_none() {
            return Vec::new();
        }
        let with = |policy: Option<Policy>, model| {
            let mut rover = rover.clone();
            let switched = if let Event::Policy(to, _) = *event { Some(to) } else { None };
            let policy = policy.or(switched).unwrap_or(rover.settings.policy);
            rover.settings = Settings { policy, model, ..rover.settings };
            // A trial's switch would otherwise undo that.
            let event = switched.map_or(event.clone(), |_| Event::Policy(policy, model));
            Vec::from_iter(placements(&rover.handle(now, event)))
        };
        let mut alternative = with(self.policy, self.model);
        let mut by_model = Model::ALL.map(|model| with(None, model));
        let variants = |placed: Placement| {
            let take = |others: &mut Vec<Placement>| {
                let is_same =
                    |it: &Placement| it.bundle == placed.bundle && it.stripe == placed.stripe;
                others.iter().position(is_same).map(|position| others.remove(position))
            };
            Variants {
                alternative: take(&mut alternative),
                by_model: by_model.iter_mut().map(take).collect(),
            }
        };
        placements(recorded).map(variants).collect()
    }
}

impl Comparison {
    pub fn new(alternative: Alternative) -> Self {
        Self {
            policy: alternative.policy.map(|policy| policy.to_string()),
            model: alternative.model,
            compared: 0,
            different: Vec::new(),
            models: Model::ALL.map(|model| ModelErrors { model, ..ModelErrors::default() }).into(),
        }
    }

    pub fn add(&mut self, placed: &Explanation, variants: &Variants, names: &Names) {
        self.compared += 1;
        let chosen = || placed.candidates.iter().filter(|it| it.candidate.shard.is_some());
        let others = variants.alternative.iter().flat_map(|it| &it.candidates);
        let others: Vec<_> = others.filter(|it| it.shard.is_some()).map(|it| &it.rover).collect();
        let dropped = || chosen().filter(|it| !others.contains(&&it.candidate.rover));
        let instead = others.iter().filter(|&&id| chosen().all(|it| it.candidate.rover != *id));
        let failed = dropped().filter(|it| it.arrived() == Some(false));
        let change = ChangedChoice {
            heading: placed.heading.clone(),
            dropped: dropped().map(|it| it.name.clone()).collect(),
            failed: failed.map(|it| it.name.clone()).collect(),
            instead: instead.map(|id| names.rover(id)).collect(),
        };
        if !change.dropped.is_empty() || !change.instead.is_empty() {
            self.different.push(change);
        }

        for rated in &placed.candidates {
            let said = variants.by_model.iter().map(|placement| {
                placement.as_ref()?.candidates.iter().find(|it| it.rover == rated.candidate.rover)
            });
            // Every model is scored on the same links, or none is.
            let said: Vec<_> = said.collect::<Option<_>>().unwrap_or_default();
            for (score, said) in self.models.iter_mut().zip(said) {
                if let Some(measured) = rated.measured_mbps {
                    score.forecasts += 1;
                    score.error_mbps.add((said.forecast_mbps - measured).abs());
                    score.bias_mbps.add(said.forecast_mbps - measured);
                }
                if let Some(arrived) = rated.arrived().map(f64::from) {
                    score.shards += 1;
                    score.chance.add(said.chance);
                    score.arrived.add(arrived);
                    score.brier.add((said.chance - arrived).powi(2));
                }
            }
        }
    }
}
