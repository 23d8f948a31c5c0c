//! Fault simulation: one seed draws a fleet, a workload and a random series of faults.
//!
//! The judge knows which bytes are on which card (`truth`) and what each rover could have observed
//! (`grounds`). After every step, `safety` checks each rover's claims and every promise so far,
//! `spool` checks each original that is removed, and `cards` checks that none is overfilled.
//!
//! Then the faults stop, and `convergence` checks that the fleet agrees, repairs, frees what is dead
//! and goes quiet. Some seeds add one of the `endings`, or a `steady_load` under which the fleet must
//! stop moving data. In most seeds `sharing` adds shared files and `load` adds balancing. In half, an
//! `operator` pins shards and drains rovers, and in a quarter some rovers run the first release.
//! `invariants` lists everything that these checks can find.

mod cards;
mod convergence;
mod endings;
mod grounds;
mod invariants;
mod links;
mod load;
mod operator;
mod safety;
mod sharing;
mod spool;
mod steady_load;
mod truth;

use std::ops::Range;
use std::time::Duration;

use caravan_core::{Code, Failure, Holders, Name, Scheme, Settings, ShardId, Transfer, VersionId};
use caravan_policy::units::Time;
use rand::seq::{IndexedRandom, IteratorRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use self::invariants::BrokenInvariant;
use self::links::FaultyLinks;
use self::safety::SafetyChecker;
use self::sharing::SharedFileState;
use crate::field::seconds;
use crate::fleet::{Bug, Fleet, RoverSetup, SafetyBug, SimCard, SimPut, number};
use crate::runner::run_all;

/// How many steps a seed may have. A run costs more with each step, and most faults need few.
const STEPS: [usize; 6] = [40, 40, 60, 60, 60, MOST_STEPS];
const MOST_STEPS: usize = 150;
const MOST_ROVERS: usize = 8;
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
    FaultRun::new(seed, bug, None).finish(seed)
}

/// Runs one seed with a [`SafetyBug`] planted.
pub fn run_with(seed: u64, bug: SafetyBug) -> Result<(), Violation> {
    FaultRun::new(seed, None, Some(bug)).finish(seed)
}

/// Runs many seeds on all of the machine's cores, and returns their violations in order.
pub fn run_many(seeds: Range<u64>, bug: Option<SafetyBug>) -> Vec<Violation> {
    let run = |bug, offset| {
        let seed = seeds.start + offset as u64;
        FaultRun::new(seed, None, bug).finish(seed).err()
    };
    let bugs = [bug];
    let results = run_all(&bugs, seeds.clone().count(), MOST_ROVERS, || (), run);
    results.flat_map(|(_, violations)| violations).flatten().collect()
}

/// Each damaged card excuses one loss of safety, and so can hide a shard that was wrongly dropped.
/// So some long runs damage none.
fn spares_cards(seed: u64) -> bool {
    seed % 8 == 7
}

struct FaultRun {
    fleet: Fleet<FaultyLinks>,
    checker: SafetyChecker,
    sharing: Option<SharedFileState>,
    operator: Option<Pcg64Mcg>,
    /// The files that have an original in a rover's spool.
    originals: Vec<(usize, Name, VersionId)>,
    /// An earlier image of each rover's card.
    images: Vec<Option<SimCard>>,
    /// The most bytes that each card may hold.
    ceilings: Vec<u64>,
    rng: Pcg64Mcg,
    /// How likely each kind of step is. Each seed leaves some out, so that the rest get their turn.
    weights: Vec<(FaultStep, u32)>,
    history: Vec<String>,
    /// Every transfer that has ended, with its time and its sender.
    transfers: Vec<(Time, usize, Transfer, Result<(), Failure>)>,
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
    Star,
    Chain,
    Reboot,
    RebootAll,
    ImageOrRestore,
    UnplugCard,
    ReplugCard,
    RotAndRespool,
    LongRest,
    Compact,
}

impl FaultRun {
    fn new(seed: u64, bug: Option<Bug>, safety_bug: Option<SafetyBug>) -> Self {
        use FaultStep::*;
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        let rovers = rng.random_range(2..=MOST_ROVERS);
        let mut fleet = Fleet::new(FaultyLinks::new(rovers, rng.random()), rng.random());
        (fleet.bug, fleet.safety_bug) = (bug, safety_bug);
        let sharing = SharedFileState::draw(seed);
        let replicas = sharing.as_ref().map(SharedFileState::settings).unwrap_or_default();
        let settings =
            Settings { grace: GRACE, replicas, balance: load::settings(), ..Settings::default() };
        let has_old_releases = rng.random_ratio(1, 4);
        for index in 0..rovers {
            fleet.add(RoverSetup::plain(index, settings, LARGE_CARD));
            fleet.set_old_release(index, has_old_releases && rng.random());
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
            (Star, 1),
            (Chain, 1),
            (Reboot, 3),
            (RebootAll, 1),
            (ImageOrRestore, 4),
            (UnplugCard, 1),
            (RotAndRespool, 1),
            (LongRest, 1),
            (Compact, 4),
        ];
        weights.retain(|_| rng.random_bool(0.75));
        if spares_cards(seed) {
            weights.retain(|(step, _)| {
                !matches!(step, Corrupt | Destroy | ImageOrRestore | UnplugCard | RotAndRespool)
            });
        }
        weights.extend([(Rest, 20), (Put, 12), (Heal, 6), (Restart, 16), (ReplugCard, 2)]);
        Self {
            fleet,
            checker: SafetyChecker::new(rovers),
            originals: Vec::new(),
            images: vec![None; rovers],
            ceilings: vec![LARGE_CARD; rovers],
            sharing,
            operator: operator::draw(seed),
            rng,
            weights,
            history: Vec::new(),
            transfers: Vec::new(),
        }
    }

    fn finish(mut self, seed: u64) -> Result<(), Violation> {
        self.checker.grounds.observe(&mut self.fleet);
        let steps = *STEPS.choose(&mut self.rng).expect("there are lengths");
        let steps = if spares_cards(seed) { MOST_STEPS } else { steps };
        let outcome = (0..steps).try_for_each(|_| self.step()).and_then(|()| self.converge());
        outcome.map_err(|broken| Violation {
            seed,
            what: broken.to_string(),
            story: self.describe_failure(&broken),
        })
    }

    fn step(&mut self) -> Result<(), BrokenInvariant> {
        let &(step, _) = self
            .weights
            .choose_weighted(&mut self.rng, |&(_, weights)| weights)
            .expect("there are odds");
        let Some(rover) = self.survivors().choose(&mut self.rng) else { return Ok(()) };
        self.history.push(format!("{:8.3} s: {step:?} on r{rover}", seconds(self.fleet.now())));
        self.take(step, rover)?;
        self.checker.grounds.observe(&mut self.fleet);
        if !self.fleet.card(rover).is_gone {
            self.use_shared(rover);
            self.operate(rover);
        }
        // Mostly short, so that the next fault lands in the middle of something.
        let millis =
            *[5, 30, 100, 400, 1000, 3000, 8000].choose(&mut self.rng).expect("there are spans");
        let span = Duration::from_millis(millis);
        if self.sharing.is_some() {
            self.serve(span, |_| true);
        }
        self.pass(span)
    }

    /// Lets time pass, and then checks everything that must hold at any moment.
    fn pass(&mut self, span: Duration) -> Result<(), BrokenInvariant> {
        self.checker.grounds.observe(&mut self.fleet);
        self.fleet.run(span);
        self.check()
    }

    fn check(&mut self) -> Result<(), BrokenInvariant> {
        self.check_consents()?;
        self.check_capacities()?;
        self.checker.check(&mut self.fleet)?;
        self.sweep_spools()
    }

    /// Has a rover that is off run the present release. It hears of damage only by finding it anew.
    fn upgrade(&mut self, rover: usize) {
        self.checker.grounds.observe(&mut self.fleet);
        self.fleet.set_old_release(rover, false);
        self.fleet.start(rover);
        self.fleet.scrub(rover);
        self.checker.grounds.expect_news_from(rover);
    }

    fn take(&mut self, step: FaultStep, rover: usize) -> Result<(), BrokenInvariant> {
        let other = self.rng.random_range(self.fleet.rovers());
        let mut survivors = Vec::from_iter(self.survivors());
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
                let put = SimPut { name: name.clone(), size, code, chunk: CHUNK, scheme };
                let bundle = fleet.put(rover, put)[0].bundle;
                if rng.random() {
                    self.originals.push((rover, name, VersionId { bundle, position: 0 }));
                }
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
            (FaultStep::Noise, _) => fleet.world.noise = rng.random_range(-0.4..0.6_f64).max(0.0),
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
                let size = *sizes.choose(rng).expect("there are sizes");
                self.set_capacity(rover, size);
            }
            (FaultStep::Corrupt, _) => {
                if let Some(shard) = fleet.card(rover).shards().choose(rng) {
                    checker.record_damage(rover, shard.stripe);
                    fleet.corrupt(rover, shard);
                }
            }
            (FaultStep::Scrub, true) => fleet.scrub(rover),
            (FaultStep::Destroy, _) if survivors.len() > 1 => self.destroy(rover),
            // The operator may be wrong.
            (FaultStep::Forget, true) if other != rover => fleet.forget(rover, other),
            (FaultStep::Battery, _) => fleet.world.batteries[rover] = rng.random_range(0.0..0.2),
            (FaultStep::Star, _) => fleet.world.star(rover),
            (FaultStep::Chain, _) => {
                survivors.shuffle(rng);
                fleet.world.chain(&survivors);
            }
            (FaultStep::Reboot, true) => self.reboot(rover)?,
            (FaultStep::RebootAll, _) => {
                survivors.retain(|&it| fleet.rover(it).is_some());
                survivors.into_iter().try_for_each(|it| self.reboot(it))?;
            }
            // Half of the time it is the first rover, so that one card has a long history.
            (FaultStep::ImageOrRestore, _) => {
                let rover = if rng.random() { rover } else { survivors[0] };
                self.image_or_restore(rover);
            }
            (FaultStep::UnplugCard, true) if survivors.len() > 1 => self.unplug_card(rover),
            (FaultStep::ReplugCard, _) => self.replug_card(),
            (FaultStep::RotAndRespool, true) => self.rot_and_respool(rover),
            (FaultStep::Compact, true) => fleet.compact(rover),
            (FaultStep::LongRest, _) => (0..3).try_for_each(|_| self.pass(GRACE * 2 / 5))?,
            _ => {}
        }
        Ok(())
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
            let transfers = self.transfers.iter().filter(|it| it.2.shard.stripe == stripe.id);
            for (at, from, Transfer { shard: ShardId { slot, .. }, to, .. }, outcome) in transfers {
                let (at, to, index, data) = (seconds(*at), number(*to), slot.index(), slot.data());
                self.history
                    .push(format!("{at:8.3} s: r{from} to r{to}, {index}/{data}: {outcome:?}"));
            }
            let truth = short(&self.fleet.holders(stripe.id));
            self.history.push(format!(
                "stripe {} ({}) is on {truth}, of which {:?} are destroyed",
                stripe.id, stripe.code, self.checker.destroyed
            ));
            for rover in self.survivors() {
                let Ok(Some(state)) = self.fleet.catalog(rover).stripe(stripe.id) else { continue };
                let dead = if state.dead { " and dead" } else { "" };
                let pin = state
                    .pin
                    .map(|pin| format!(", pinned to {} for {:?}", short(&pin.shards), pin.purpose));
                let (holders, pin) = (short(&state.holders), pin.unwrap_or_default());
                let damaged = self.fleet.catalog(rover).damaged(stripe.id).unwrap_or_default();
                let damaged = short(&damaged);
                self.history
                    .push(format!("  r{rover} thinks {holders}{dead}{pin}, damaged {damaged}"));
            }
        }
        let last = self.transfers.last().map(|(at, _, transfer, _)| (seconds(*at), transfer.shard));
        self.history
            .push(format!("at {:.3} s, the last transfer is {last:?}", seconds(self.fleet.now())));
        for rover in self.survivors() {
            let lost = self
                .fleet
                .presence(rover)
                .map(|it| Vec::from_iter(it.lost.into_iter().map(number)));
            let last = self.fleet.card(rover).log().last().map(|entry| &entry.fact);
            self.history
                .push(format!("r{rover} takes {lost:?} for lost, and last learned {last:?}"));
        }
        self.history
    }

    fn survivors(&self) -> impl Iterator<Item = usize> + use<> {
        let destroyed = self.checker.destroyed.clone();
        self.fleet.rovers().filter(move |rover| !destroyed.contains(rover))
    }
}
