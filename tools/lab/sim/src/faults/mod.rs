//! Fault simulation: one seed draws a fleet, a workload and a random series of faults.
//!
//! `safety` is checked after every step. Then the faults stop, and `convergence` checks that the
//! fleet agrees, repairs, frees what is dead and goes quiet. In most seeds `sharing` adds shared
//! files and `load` adds balancing, and `steady_load` then checks that under constant load the
//! fleet stops moving data. In half, an `operator` pins shards and drains rovers too. `invariants`
//! lists everything that these checks can find.

mod convergence;
mod invariants;
mod links;
mod load;
mod operator;
mod safety;
mod sharing;
mod steady_load;

use std::time::Duration;

use caravan_core::{Code, Holders, Name, Scheme, Settings};
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use self::invariants::BrokenInvariant;
use self::links::FaultyLinks;
use self::safety::SafetyChecker;
use self::sharing::SharedFileState;
use crate::field::seconds;
use crate::fleet::{Bug, Fleet, RoverSetup, SimPut, number};

const STEPS: usize = 150;
const NAMES: usize = 12;
const CHUNK: u64 = 256 << 10;
const LARGE_CARD: u64 = 1 << 30;
/// Short, so that repairs happen while faults are injected.
const GRACE: Duration = Duration::from_secs(40);

/// A broken promise.
#[derive(Debug)]
pub struct Violation {
    /// The seed that shows it.
    pub seed: u64,
    /// What went wrong.
    pub what: String,
    /// Everything that was done up to then.
    pub story: Vec<String>,
}

/// Runs one seed, with a bug planted if asked.
pub fn run(seed: u64, bug: Option<Bug>) -> Result<(), Violation> {
    let mut run = FaultRun::new(seed, bug);
    let outcome = (0..STEPS).try_for_each(|_| run.step()).and_then(|()| run.converge());
    outcome.map_err(|broken| Violation {
        seed,
        what: broken.to_string(),
        story: run.describe_failure(&broken),
    })
}

struct FaultRun {
    fleet: Fleet<FaultyLinks>,
    checker: SafetyChecker,
    sharing: Option<SharedFileState>,
    operator: Option<Pcg64Mcg>,
    rng: Pcg64Mcg,
    /// How likely each kind of step is. Each seed leaves some out, so that the rest get their turn.
    weights: Vec<(FaultStep, u32)>,
    history: Vec<String>,
}

#[derive(Clone, Copy, Debug)]
enum FaultStep {
    Rest,
    Put,
    PutPack,
    Delete,
    Partition,
    CutOneWay,
    Heal,
    Noise,
    Crash,
    Restart,
    ClockJump,
    FillCard,
    Corrupt,
    Scrub,
    Destroy,
    Forget,
    Battery,
}

impl FaultRun {
    fn new(seed: u64, bug: Option<Bug>) -> Self {
        use FaultStep::*;
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        let rovers = rng.random_range(2..=8);
        let mut fleet = Fleet::new(FaultyLinks::new(rovers, rng.random()), rng.random());
        fleet.bug = bug;
        let sharing = SharedFileState::draw(seed);
        let replicas = sharing.as_ref().map(SharedFileState::settings).unwrap_or_default();
        let settings =
            Settings { grace: GRACE, replicas, balance: load::settings(), ..Settings::default() };
        for index in 0..rovers {
            fleet.add(RoverSetup::plain(index, settings, LARGE_CARD));
        }
        let mut weights = vec![
            (PutPack, 3),
            (Delete, 8),
            (Partition, 6),
            (CutOneWay, 4),
            (Noise, 3),
            (Crash, 8),
            (ClockJump, 2),
            (FillCard, 3),
            (Corrupt, 2),
            (Scrub, 3),
            (Destroy, 1),
            (Forget, 2),
            (Battery, 2),
        ];
        weights.retain(|_| rng.random_bool(0.75));
        weights.extend([(Rest, 20), (Put, 12), (Heal, 6), (Restart, 16)]);
        Self {
            fleet,
            checker: SafetyChecker::default(),
            sharing,
            operator: operator::draw(seed),
            rng,
            weights,
            history: Vec::new(),
        }
    }

    fn step(&mut self) -> Result<(), BrokenInvariant> {
        let &(step, _) = self
            .weights
            .choose_weighted(&mut self.rng, |&(_, weights)| weights)
            .expect("there are odds");
        let Some(rover) = self.survivors().choose(&mut self.rng) else { return Ok(()) };
        self.history.push(format!("{:8.3} s: {step:?} on r{rover}", seconds(self.fleet.now())));
        self.take(step, rover);
        self.use_shared(rover);
        self.operate(rover);
        // Mostly short, so that the next fault lands in the middle of something.
        let millis =
            *[5, 30, 100, 400, 1000, 3000, 8000].choose(&mut self.rng).expect("there are spans");
        let span = Duration::from_millis(millis);
        if self.sharing.is_some() {
            self.serve(span, |_| true);
        }
        self.fleet.run(span);
        self.check_consents()?;
        self.checker.check(&self.fleet, rover)
    }

    fn take(&mut self, step: FaultStep, rover: usize) {
        let other = self.rng.random_range(self.fleet.rovers());
        let survivors = self.survivors().count();
        let Self { fleet, rng, checker, .. } = self;
        let name =
            |number: usize| Name::new(format!("file {}", number % NAMES)).expect("it is a name");
        match (step, fleet.rover(rover).is_some()) {
            (FaultStep::Put, true) => {
                let codes = [Code::DEFAULT, Code::DEFAULT, Code::new(2, 1).expect("it is a code")];
                let code = *codes.choose(rng).expect("there are codes");
                let size = rng.random_range(0..8 * CHUNK);
                let scheme = *Scheme::ALL.choose(rng).expect("there are schemes");
                let name = name(rng.random_range(0..NAMES));
                fleet.put(rover, SimPut { name, size, code, chunk: CHUNK, scheme });
            }
            (FaultStep::PutPack, true) => {
                let first = rng.random_range(0..NAMES);
                fleet.put_pack(rover, &Vec::from_iter((first..first + 4).map(name)), CHUNK / 2);
            }
            (FaultStep::Delete, true) => {
                checker.delete(fleet, rover, &name(rng.random_range(0..NAMES)))
            }
            (FaultStep::Partition, _) => fleet.world.partition(rng.random()),
            (FaultStep::CutOneWay, _) => fleet.world.cut(rover, other),
            (FaultStep::Heal, _) => fleet.world.partition(0),
            (FaultStep::Noise, _) => fleet.world.noise = rng.random_range(0.0..0.6),
            (FaultStep::Crash, true) => fleet.stop(rover),
            (FaultStep::Restart, _)
                if fleet.rover(other).is_none() && !checker.destroyed.contains(&other) =>
            {
                fleet.start(other)
            }
            (FaultStep::Restart, false) => fleet.start(rover),
            (FaultStep::ClockJump, _) => {
                fleet.jump_clock(rover, Duration::from_secs(rng.random_range(1..100_000)))
            }
            (FaultStep::FillCard, _) => {
                let sizes = [0, fleet.card(rover).used() + CHUNK, LARGE_CARD];
                fleet.set_capacity(rover, *sizes.choose(rng).expect("there are sizes"));
            }
            (FaultStep::Corrupt, _) => {
                if let Some(shard) = fleet.card(rover).shards().choose(rng) {
                    checker.record_damage(rover, shard.stripe);
                    fleet.corrupt(rover, shard);
                }
            }
            (FaultStep::Scrub, true) => fleet.scrub(rover),
            (FaultStep::Destroy, _) if survivors > 1 => checker.destroy(fleet, rover),
            // The operator may be wrong.
            (FaultStep::Forget, true) if other != rover => fleet.forget(rover, other),
            (FaultStep::Battery, _) => fleet.world.batteries[rover] = rng.random_range(0.0..0.2),
            _ => {}
        }
    }

    /// The history so far, and what each rover has and believes of the stripes in `broken`.
    fn describe_failure(mut self, broken: &BrokenInvariant) -> Vec<String> {
        let short = |shards: &Holders| {
            let each = shards.iter().map(|(rover, slot)| {
                format!("r{}:{}/{}", number(rover), slot.index(), slot.data())
            });
            format!("[{}]", Vec::from_iter(each).join(", "))
        };
        for stripe in self.fleet.written.iter().filter(|it| broken.concerns(it.id.bundle)) {
            let truth = short(&self.fleet.holders(stripe.id));
            self.history.push(format!(
                "stripe {} ({}) is on {truth}, of which {:?} are destroyed",
                stripe.id, stripe.code, self.checker.destroyed
            ));
            for rover in self.survivors() {
                let Ok(Some(state)) = self.fleet.catalog(rover).stripe(stripe.id) else { continue };
                let dead = if state.dead { " and dead" } else { "" };
                let pin = state.pin.map(|pin| format!(", pinned to {}", short(&pin.shards)));
                let (holders, pin) = (short(&state.holders), pin.unwrap_or_default());
                self.history.push(format!("  r{rover} thinks {holders}{dead}{pin}"));
            }
        }
        self.history
    }

    fn survivors(&self) -> impl Iterator<Item = usize> + use<> {
        let destroyed = self.checker.destroyed.clone();
        self.fleet.rovers().filter(move |rover| !destroyed.contains(rover))
    }
}
