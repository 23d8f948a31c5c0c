//! The trials that a rover has taken part in, and the rules for news of them.

use std::time::Duration;

use super::clock::{Clock, SavedClock, Uptime};
use super::{Plan, TrialError};
use caravan_protocol::api::trial::{Stage, TrialId, TrialState};

/// Change this with the shape of what is stored.
const MAGIC: &[u8] = b"CVNTRIAL\x01";
/// Cleared trials are remembered too while there is room, or a straggler could start one again.
pub const MAX_TRIALS: usize = 16;
/// Clocks that are closer than this count as agreeing.
pub const TOLERANCE: Duration = Duration::from_millis(250);

#[derive(Clone, Default)]
pub struct TrialList {
    /// The oldest first. Only the last can be short of [`Stage::Over`].
    pub trials: Vec<Trial>,
    /// Rises with each change that other rovers should hear of.
    pub revision: u64,
}

#[derive(Clone)]
pub struct Trial {
    pub plan: Plan,
    pub clock: Clock,
    pub stage: Stage,
}

impl Trial {
    pub fn news(&self) -> TrialState {
        let Self { plan, clock, stage } = self.clone();
        TrialState { plan, clock: clock.now(), certain: clock.certain, stage }
    }

    pub fn has_time_left(&self) -> bool {
        self.clock.now() < self.plan.end()
    }
}

impl TrialList {
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let stored: Vec<(Plan, SavedClock, Stage)> =
            postcard::from_bytes(bytes.strip_prefix(MAGIC)?).ok()?;
        let now = Uptime::now();
        let trial = |(plan, clock, stage): (Plan, SavedClock, Stage)| {
            plan.check().ok().map(|()| Trial { plan, clock: clock.resume(now.clone()), stage })
        };
        Some(Self { trials: stored.into_iter().map(trial).collect::<Option<_>>()?, revision: 0 })
    }

    pub fn encode(&self) -> Vec<u8> {
        let now = Uptime::now();
        let stored = self.trials.iter().map(|it| (&it.plan, it.clock.save(now.clone()), it.stage));
        postcard::to_extend(&Vec::from_iter(stored), MAGIC.to_vec()).expect("memory doesn't fail")
    }

    pub fn get(&self, id: TrialId) -> Option<&Trial> {
        self.trials.iter().find(|trial| trial.plan.id == id)
    }

    /// The one that isn't over.
    pub fn current(&self) -> Option<&Trial> {
        self.trials.last().filter(|trial| trial.stage < Stage::Over)
    }

    pub fn advance(&mut self, id: TrialId, stage: Stage) {
        if let Some(trial) = self.get_mut(id) {
            trial.stage = trial.stage.max(stage);
        }
    }

    /// Joins a trial, or brings it up to date.
    pub fn hear(&mut self, news: TrialState) -> Result<(), TrialError> {
        let Some(trial) = self.get_mut(news.plan.id) else { return self.join(news) };
        let before = (trial.stage, trial.clock.certain);
        let gain = trial.clock.correct(news.clock, news.certain);
        // A peer can stop a trial, but only this rover can say that its own log is complete.
        trial.stage = trial.stage.max(news.stage.min(Stage::Stopping));
        if gain > TOLERANCE || before != (trial.stage, trial.clock.certain) {
            self.revision += 1;
        }
        Ok(())
    }

    fn get_mut(&mut self, id: TrialId) -> Option<&mut Trial> {
        self.trials.iter_mut().find(|trial| trial.plan.id == id)
    }

    fn join(
        &mut self,
        TrialState { plan, clock, certain, stage }: TrialState,
    ) -> Result<(), TrialError> {
        plan.check()?;
        // A rover that was switched off in a trial may tell of it weeks later.
        if stage != Stage::Running || !certain || clock >= plan.end() {
            return Ok(());
        }
        if let Some(current) = self.current() {
            return Err(TrialError::Busy(current.plan.id));
        }
        if self.trials.len() >= MAX_TRIALS {
            let cleared = self.trials.iter().position(|trial| trial.stage == Stage::Cleared);
            self.trials.remove(cleared.ok_or(TrialError::TooMany)?);
        }
        self.trials.push(Trial { plan, clock: Clock::new(clock, certain), stage });
        self.revision += 1;
        Ok(())
    }
}
