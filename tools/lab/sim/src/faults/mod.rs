//! Fault simulation: one seed draws a fleet, a workload and a storm of faults.
//!
//! The `ledger` checks safety after every step. Then the storm ends, and the `calm` checks that the
//! fleet agrees, repairs, frees what is dead and goes quiet. In most seeds `sharing` adds shared
//! files and `load` adds balancing, and `steady` then checks that under constant load the fleet
//! stops moving data. In half, an `operator` pins shards and drains rovers too. `breach` lists
//! everything that these checks can find.

mod breach;
mod calm;
mod ledger;
mod load;
mod operator;
mod sharing;
mod steady;
mod weather;

use std::time::Duration;

use caravan_core::{Code, Holders, Name, Scheme, Settings};
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use self::breach::Breach;
use self::ledger::Ledger;
use self::sharing::Sharing;
use self::weather::Weather;
use crate::field::seconds;
use crate::fleet::{Bug, Fleet, Put, Setup, number};

const STEPS: usize = 150;
const NAMES: usize = 12;
const CHUNK: u64 = 256 << 10;
const ROOMY: u64 = 1 << 30;
/// Short, so that repairs happen during the storm.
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
    let mut storm = Storm::new(seed, bug);
    let outcome = (0..STEPS).try_for_each(|_| storm.step()).and_then(|()| storm.calm());
    outcome.map_err(|breach| Violation {
        seed,
        what: breach.to_string(),
        story: storm.evidence(&breach),
    })
}

struct Storm {
    fleet: Fleet<Weather>,
    ledger: Ledger,
    sharing: Option<Sharing>,
    operator: Option<Pcg64Mcg>,
    rng: Pcg64Mcg,
    /// How likely each kind of step is. Each seed leaves some out, so that the rest get their turn.
    odds: Vec<(Step, u32)>,
    story: Vec<String>,
}

#[derive(Clone, Copy, Debug)]
enum Step {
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

impl Storm {
    fn new(seed: u64, bug: Option<Bug>) -> Self {
        use Step::*;
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        let rovers = rng.random_range(2..=8);
        let mut fleet = Fleet::new(Weather::new(rovers, rng.random()), rng.random());
        fleet.bug = bug;
        let sharing = Sharing::draw(seed);
        let replicas = sharing.as_ref().map(Sharing::settings).unwrap_or_default();
        let settings =
            Settings { grace: GRACE, replicas, balance: load::settings(), ..Settings::default() };
        for index in 0..rovers {
            fleet.add(Setup::plain(index, settings, ROOMY));
        }
        let mut odds = vec![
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
        odds.retain(|_| rng.random_bool(0.75));
        odds.extend([(Rest, 20), (Put, 12), (Heal, 6), (Restart, 16)]);
        Self {
            fleet,
            ledger: Ledger::default(),
            sharing,
            operator: operator::draw(seed),
            rng,
            odds,
            story: Vec::new(),
        }
    }

    fn step(&mut self) -> Result<(), Breach> {
        let &(step, _) =
            self.odds.choose_weighted(&mut self.rng, |&(_, odds)| odds).expect("there are odds");
        let Some(rover) = self.survivors().choose(&mut self.rng) else { return Ok(()) };
        self.story.push(format!("{:8.3} s: {step:?} on r{rover}", seconds(self.fleet.now())));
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
        self.ledger.check(&self.fleet, rover)
    }

    fn take(&mut self, step: Step, rover: usize) {
        let other = self.rng.random_range(self.fleet.rovers());
        let survivors = self.survivors().count();
        let Self { fleet, rng, ledger, .. } = self;
        let name =
            |number: usize| Name::new(format!("file {}", number % NAMES)).expect("it is a name");
        match (step, fleet.rover(rover).is_some()) {
            (Step::Put, true) => {
                let codes = [Code::DEFAULT, Code::DEFAULT, Code::new(2, 1).expect("it is a code")];
                let code = *codes.choose(rng).expect("there are codes");
                let size = rng.random_range(0..8 * CHUNK);
                let scheme = *Scheme::ALL.choose(rng).expect("there are schemes");
                let name = name(rng.random_range(0..NAMES));
                fleet.put(rover, Put { name, size, code, chunk: CHUNK, scheme });
            }
            (Step::PutPack, true) => {
                let first = rng.random_range(0..NAMES);
                fleet.put_pack(rover, &Vec::from_iter((first..first + 4).map(name)), CHUNK / 2);
            }
            (Step::Delete, true) => ledger.delete(fleet, rover, &name(rng.random_range(0..NAMES))),
            (Step::Partition, _) => fleet.world.partition(rng.random()),
            (Step::CutOneWay, _) => fleet.world.cut(rover, other),
            (Step::Heal, _) => fleet.world.partition(0),
            (Step::Noise, _) => fleet.world.noise = rng.random_range(0.0..0.6),
            (Step::Crash, true) => fleet.stop(rover),
            (Step::Restart, _)
                if fleet.rover(other).is_none() && !ledger.destroyed.contains(&other) =>
            {
                fleet.start(other)
            }
            (Step::Restart, false) => fleet.start(rover),
            (Step::ClockJump, _) => {
                fleet.jump_clock(rover, Duration::from_secs(rng.random_range(1..100_000)))
            }
            (Step::FillCard, _) => {
                let sizes = [0, fleet.card(rover).used() + CHUNK, ROOMY];
                fleet.set_capacity(rover, *sizes.choose(rng).expect("there are sizes"));
            }
            (Step::Corrupt, _) => {
                if let Some(shard) = fleet.card(rover).shards().choose(rng) {
                    ledger.hit(rover, shard.stripe);
                    fleet.corrupt(rover, shard);
                }
            }
            (Step::Scrub, true) => fleet.scrub(rover),
            (Step::Destroy, _) if survivors > 1 => ledger.destroy(fleet, rover),
            // The operator may be wrong.
            (Step::Forget, true) if other != rover => fleet.forget(rover, other),
            (Step::Battery, _) => fleet.world.batteries[rover] = rng.random_range(0.0..0.2),
            _ => {}
        }
    }

    /// The story so far, and what each rover has and believes of the stripes in `breach`.
    fn evidence(mut self, breach: &Breach) -> Vec<String> {
        let short = |shards: &Holders| {
            let each = shards.iter().map(|(rover, slot)| {
                format!("r{}:{}/{}", number(rover), slot.index(), slot.data())
            });
            format!("[{}]", Vec::from_iter(each).join(", "))
        };
        for stripe in self.fleet.written.iter().filter(|it| breach.concerns(it.id.bundle)) {
            let truth = short(&self.fleet.holders(stripe.id));
            self.story.push(format!(
                "stripe {} ({}) is on {truth}, of which {:?} are destroyed",
                stripe.id, stripe.code, self.ledger.destroyed
            ));
            for rover in self.survivors() {
                let Ok(Some(state)) = self.fleet.catalog(rover).stripe(stripe.id) else { continue };
                let dead = if state.dead { " and dead" } else { "" };
                let pin = state.pin.map(|pin| format!(", pinned to {}", short(&pin.shards)));
                let (holders, pin) = (short(&state.holders), pin.unwrap_or_default());
                self.story.push(format!("  r{rover} thinks {holders}{dead}{pin}"));
            }
        }
        self.story
    }

    fn survivors(&self) -> impl Iterator<Item = usize> + use<> {
        let destroyed = self.ledger.destroyed.clone();
        self.fleet.rovers().filter(move |rover| !destroyed.contains(rover))
    }
}
