//! Carries out a [`TaskGraph`] by setting pins. It does no I/O: it says which pins to set and which
//! stripes to watch, and is told what became of them.
//!
//! A pin lists every shard that its stripe should have once the steps begun so far are done. A copy
//! adds to it and a drop takes from it, and the rovers' movers see to both.

use std::collections::{BTreeMap, BTreeSet};

use caravan_core::{Holders, Pin, Purpose, RoverId, Safety, StripeId, StripeState};

use crate::goal::{Goal, Moves, StripeMove, plan_pin};
use crate::graph::{ShardStep, ShardTask, TaskGraph};
use crate::snapshot::Snapshot;

/// The most tasks that run at once, and the most stripes that are finished in one go.
const BATCH: usize = 256;

/// How far down the waiting copies it looks for one whose rovers are free.
const LOOK_AHEAD: usize = 2048;

pub struct Executor<'a> {
    fleet: &'a Snapshot,
    tasks: Vec<ShardTask>,
    /// How many tasks each still waits for.
    waits: Vec<usize>,
    /// The tasks that wait for each.
    followers: Vec<Vec<usize>>,
    /// Each with whether it sends anything, so that drops come first.
    ready: BTreeSet<(bool, usize)>,
    running: Vec<usize>,
    stripes: BTreeMap<StripeId, StripeProgress>,
    /// The last pins of stripes that have no task left.
    last_pins: Vec<(StripeId, Option<Pin>)>,
    /// How many transfers a rover takes part in at once.
    transfers: usize,
}

/// How far one stripe has got.
struct StripeProgress {
    held: Holders,
    wanted: Holders,
    /// No drop takes it below this.
    least: Safety,
    /// Whether the operator has let it fall below both its safety before and after.
    dips: bool,
    tasks_left: usize,
    is_dead: bool,
    last_pin: Option<Pin>,
}

impl<'a> Executor<'a> {
    pub fn new(
        fleet: &'a Snapshot,
        goal: &Goal,
        moves: &Moves,
        graph: TaskGraph,
        transfers: usize,
    ) -> Self {
        let TaskGraph { tasks, dips, .. } = graph;
        let mut followers = vec![Vec::new(); tasks.len()];
        let mut ready = BTreeSet::new();
        let mut task_counts = BTreeMap::<_, usize>::new();
        for (index, task) in tasks.iter().enumerate() {
            task.after.iter().for_each(|&earlier| followers[earlier].push(index));
            if task.after.is_empty() {
                ready.insert((task.sends(), index));
            }
            *task_counts.entry(task.stripe).or_default() += 1;
        }

        let (mut stripes, mut last_pins) = (BTreeMap::new(), Vec::new());
        for (&id, change) in moves {
            let stripe = &fleet.stripes[&id];
            let last_pin = last_pin(goal, stripe, change);
            if let Some(&tasks_left) = task_counts.get(&id) {
                let dips = dips.contains(&id);
                let usual = stripe.holders.safety().min(change.to.safety());
                let progress = StripeProgress {
                    held: stripe.holders.clone(),
                    wanted: stripe.holders.clone(),
                    least: if dips { Safety::surviving(0) } else { usual },
                    dips,
                    tasks_left,
                    is_dead: false,
                    last_pin,
                };
                stripes.insert(id, progress);
            } else if plan_pin(stripe) != last_pin.as_ref() {
                last_pins.push((id, last_pin));
            }
        }
        let waits = tasks.iter().map(|task| task.after.len()).collect();
        let running = Vec::new();
        Self { fleet, tasks, waits, followers, ready, running, stripes, last_pins, transfers }
    }

    pub fn is_done(&self) -> bool {
        self.stripes.is_empty() && self.last_pins.is_empty()
    }

    /// The rovers that the running tasks need.
    pub fn needs(&self) -> BTreeSet<RoverId> {
        self.running().flat_map(|task| task.step.rovers()).collect()
    }

    /// The bytes that the running tasks send.
    pub fn bytes_running(&self) -> u64 {
        self.running().map(|task| task.bytes).sum()
    }

    /// Starts what can start, and returns the pins to set.
    pub fn start(&mut self) -> Vec<(StripeId, Option<Pin>)> {
        let mut busy = BTreeMap::<_, usize>::new();
        for rover in self.running().flat_map(ShardTask::transfer_ends) {
            *busy.entry(rover).or_default() += 1;
        }
        let (mut started, mut touched) = (Vec::new(), BTreeSet::new());
        for &entry @ (_, index) in self.ready.iter().take(LOOK_AHEAD) {
            if self.running.len() == BATCH {
                break;
            }
            let task = &self.tasks[index];
            let progress = self.stripes.get_mut(&task.stripe).expect("it has a task left");
            let ends = task.transfer_ends();
            let is_free = |rover| busy.get(rover).is_none_or(|&busy| busy < self.transfers);
            if ends.iter().all(is_free) && progress.allows(&task.step) {
                ends.into_iter().for_each(|rover| *busy.entry(rover).or_default() += 1);
                task.step.take(&mut progress.wanted);
                self.running.push(index);
                started.push(entry);
                touched.insert(task.stripe);
            }
        }
        for entry in &started {
            self.ready.remove(entry);
        }
        let finished = self.last_pins.split_off(self.last_pins.len().saturating_sub(BATCH));
        touched.into_iter().map(|id| (id, Some(self.pin(id)))).chain(finished).collect()
    }

    /// The stripes with a task running, as they were last seen.
    pub fn watch(&self) -> Vec<(StripeId, Holders)> {
        let ids: BTreeSet<_> = self.running().map(|task| task.stripe).collect();
        ids.into_iter().map(|id| (id, self.stripes[&id].held.clone())).collect()
    }

    /// Takes the stripes' new holders. Returns the bytes of the tasks that are now done, if any are.
    pub fn on_seen(&mut self, changed: Vec<(StripeId, Option<Holders>)>) -> Option<u64> {
        for (id, holders) in changed {
            if let Some(progress) = self.stripes.get_mut(&id) {
                progress.is_dead = holders.is_none();
                progress.held = holders.unwrap_or_default();
            }
        }
        let is_done = |&mut index: &mut usize| {
            let task = &self.tasks[index];
            self.stripes[&task.stripe].has_taken(&task.step)
        };
        let done = Vec::from_iter(self.running.extract_if(.., is_done));
        done.iter().for_each(|&index| self.on_done(index));
        (!done.is_empty()).then(|| done.iter().map(|&index| self.tasks[index].bytes).sum())
    }

    fn on_done(&mut self, index: usize) {
        for &follower in &self.followers[index] {
            self.waits[follower] -= 1;
            if self.waits[follower] == 0 {
                self.ready.insert((self.tasks[follower].sends(), follower));
            }
        }
        let id = self.tasks[index].stripe;
        let progress = self.stripes.get_mut(&id).expect("it had a task left");
        progress.tasks_left -= 1;
        if progress.tasks_left == 0 {
            self.last_pins.push((id, progress.last_pin.take()));
            self.stripes.remove(&id);
        }
    }

    fn running(&self) -> impl Iterator<Item = &ShardTask> {
        self.running.iter().map(|&index| &self.tasks[index])
    }

    /// The pin that has the movers take a stripe's running steps.
    fn pin(&self, id: StripeId) -> Pin {
        let progress = &self.stripes[&id];
        let steps = || self.running().filter(|task| task.stripe == id).map(|task| &task.step);
        let usual = self.fleet.stripes[&id].code.target().max(progress.least);
        let mut pin = Pin::new(Purpose::Plan, progress.wanted.clone(), usual);
        for step in steps() {
            if let ShardStep::Copy(route) = *step {
                pin.routes.push(route);
            }
        }
        // Below its floor a stripe is spread and repaired as usual, so that is lowered only to drop.
        if progress.dips || steps().any(|step| matches!(step, ShardStep::Drop(..))) {
            let staying = progress.staying(&progress.wanted);
            pin.floor = usual.min(staying.safety());
            let in_reach = self.fleet.in_reach(&staying).safety();
            pin.promised = (in_reach < pin.floor).then_some(in_reach);
        }
        pin
    }
}

/// The pin that a stripe keeps once its move is done, if any.
fn last_pin(goal: &Goal, stripe: &StripeState, change: &StripeMove) -> Option<Pin> {
    let floor = match goal {
        // Only a layout of the operator's own stays below its target when it could do better.
        Goal::Listed => change.to.safety().min(stripe.code.target()),
        _ => stripe.code.target(),
    };
    change.pinned.then(|| Pin::new(Purpose::Plan, change.to.clone(), floor))
}

impl StripeProgress {
    /// Parallel steps may end in another order than the planned one, so each drop is checked.
    fn allows(&self, step: &ShardStep) -> bool {
        let ShardStep::Drop(..) = step else { return true };
        let mut wanted = self.wanted.clone();
        step.take(&mut wanted);
        self.is_dead || self.staying(&wanted).safety() >= self.least
    }

    fn has_taken(&self, step: &ShardStep) -> bool {
        let mut after = self.held.clone();
        step.take(&mut after);
        self.is_dead || after == self.held
    }

    fn staying(&self, wanted: &Holders) -> Holders {
        wanted.also_in(&self.held)
    }
}
