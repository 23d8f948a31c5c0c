//! Runs a scenario, second by second.

use std::time::Duration;

use caravan_core::balance::{self, Outcome as Moved};
use caravan_core::{Code, Event, Name, Note, Scheme, Settings};
use caravan_policy::units::Time;

use super::clients::Clients;
use super::queues::Queues;
use super::{AccessPattern, BalancePolicy, Histogram, LoadResult, LoadScenario};
use crate::fleet::{Fleet, RoverSetup, STEP, SimPut};
use crate::runner::run_all;

/// Time for the rovers to meet and pick a leader, and then to learn of the files.
const SETTLE: Duration = Duration::from_secs(8);
/// The size of the shards that each rover sends before the load begins.
const CHUNK: u64 = 2 << 20;
/// How often an agent tells its core what it has served.
const TELL_EVERY: Duration = Duration::from_millis(200);

/// What happened in one second.
#[derive(Clone, Debug, Default)]
pub(super) struct SecondStats {
    pub answered: Histogram,
    /// The bytes that each rover sent to readers.
    pub sent: Vec<u64>,
    pub began_round: bool,
    pub moves: Vec<Moved>,
}

/// An outcome for each contender, in order, of a scenario that has passed its
/// [`check`](Scenario::check). All meet the same files and robots, which follow from `seed`.
pub fn compare(
    scenario: &LoadScenario,
    contenders: &[BalancePolicy],
    (seed, seeds): (u64, usize),
    on_run: &(dyn Fn() + Sync),
) -> Vec<LoadResult> {
    let run = |contender, number| {
        let seconds = run(scenario, contender, seed.wrapping_add(number as u64));
        LoadResult::of(scenario, contender, &seconds)
    };
    let results = run_all(contenders, seeds, scenario.rovers, on_run, run);
    results.filter_map(|(_, runs)| runs.into_iter().reduce(LoadResult::join)).collect()
}

fn run(
    scenario: &LoadScenario,
    BalancePolicy(strategy): BalancePolicy,
    seed: u64,
) -> Vec<SecondStats> {
    let LoadScenario { period, latency_limit, .. } = *scenario;
    let balance = balance::Settings { strategy, period, latency_limit, ..Default::default() };
    let settings = Settings { balance, ..Settings::default() };
    let mut fleet = Fleet::new(Queues::new(scenario, seed), seed);
    for rover in 0..scenario.rovers {
        fleet.add(RoverSetup::plain(rover, settings, 1 << 42));
    }
    fleet.run(SETTLE);
    // Planted files cross no link. So each rover first stores a file of its own, which gives it
    // measurements of its links.
    for rover in fleet.rovers() {
        let name = Name::new(format!("log/{rover}")).expect("the name is plain");
        let (code, scheme) = (Code::DEFAULT, Scheme::Rs);
        fleet.put(rover, SimPut { name, size: 3 * CHUNK, code, chunk: CHUNK, scheme });
        (0..1000 / STEP.as_millis()).for_each(|_| step(&mut fleet));
    }
    let mut clients = Clients::new(scenario, fleet, seed);
    (0..SETTLE.as_millis() / STEP.as_millis()).for_each(|_| step(&mut clients.fleet));
    let mut seconds = Vec::new();
    for &pattern in &scenario.patterns {
        let since = clients.fleet.now();
        seconds.extend((0..scenario.seconds).map(|_| second(&mut clients, pattern, since)));
    }
    seconds
}

fn step(fleet: &mut Fleet<Queues>) {
    fleet.world.now = fleet.now() + STEP;
    fleet.run(STEP);
}

fn second(clients: &mut Clients<'_>, pattern: AccessPattern, since: Time) -> SecondStats {
    let mut second = SecondStats::default();
    for _ in 0..1000 / TELL_EVERY.as_millis() {
        for _ in 0..TELL_EVERY.as_millis() / STEP.as_millis() {
            clients.ask(pattern, since, clients.fleet.now() + STEP);
            clients.fleet.world.work_robots(STEP);
            step(&mut clients.fleet);
        }
        for (time, _, note) in std::mem::take(&mut clients.fleet.notes) {
            match note {
                Note::Finished(transfer, _) => clients.on_copied(time, transfer.shard.stripe),
                Note::Balance(balance::Note::Began(_)) => second.began_round = true,
                Note::Balance(balance::Note::Moved(outcome)) => second.moves.push(outcome),
                _ => {}
            }
        }
        clients.catch_up();
    }
    for (rover, interference) in clients.fleet.world.interference().into_iter().enumerate() {
        clients.fleet.handle(rover, Event::Balance(balance::Event::Interference(interference)));
    }
    let sent = clients.sent.iter_mut().map(std::mem::take).collect();
    SecondStats { answered: std::mem::take(&mut clients.answered), sent, ..second }
}
