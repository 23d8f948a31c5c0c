//! One run of the experiment.

use std::time::Duration;

use caravan_core::replicas::{self, Limits};
use caravan_core::{Name, Note, Settings};
use caravan_policy::replicas::{Method, Periods};
use caravan_policy::units::{BytesPerSec, Time};

use super::hindsight::{self, RoverBits};
use super::scenario::NEAR;
use super::workload::{Operation, ROVERS};
use super::{ReplicaPolicy, ReplicaScenario};
use crate::fleet::{Fleet, RoverSetup, Traffic, World};
use crate::statistics::mean;

/// The paper's number of static replicas.
const STATIC: u8 = 3;
/// Time for the rovers to meet, for the first put to spread, and for the last.
const PAUSE: Duration = Duration::from_secs(8);
/// How many [`ReplicaSample`]s each phase has.
const SAMPLES: u32 = 10;
/// The rover that puts the file first.
const FIRST: usize = 0;

/// What one run came to, from the first put on.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ReplicaRun {
    /// All that the fleet sent but heartbeats: reads, rewrites, new replicas, news and consent.
    pub bytes: u64,
    /// How many times over the file itself was sent. The paper counts this, less new replicas.
    pub copies: f64,
    /// How long that kept the air busy.
    pub airtime: Duration,
    /// How many periods ended, on all rovers.
    pub scans: u64,
    /// How often a replica was added, dropped or moved.
    pub changes: u64,
    /// How many reads found no version in reach.
    pub failed_reads: u64,
    /// How it went.
    pub moments: Vec<ReplicaSample>,
}

/// The end of a stretch of a run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ReplicaSample {
    /// Since the first phase began.
    pub at: Duration,
    /// How many replicas there are.
    pub replicas: usize,
    /// [`ReplicaRun::bytes`] so far.
    pub bytes: u64,
    /// The reads in the stretch.
    pub reads: usize,
    /// The writes.
    pub writes: usize,
}

impl ReplicaRun {
    /// How many replicas there were on average.
    pub fn mean_replicas(&self) -> f64 {
        mean(self.moments.iter().map(|sample| sample.replicas as f64))
    }
}

/// Every rover hears every other.
struct FullMesh {
    far: f64,
}

impl World for FullMesh {
    fn bandwidth(&mut self, _: Time, from: usize, to: usize) -> BytesPerSec {
        BytesPerSec(if from % 2 == to % 2 { NEAR.0 } else { NEAR.0 / self.far })
    }

    fn hearers(&mut self, _: Time, from: usize) -> Vec<usize> {
        (0..ROVERS).filter(|&to| to != from).collect()
    }
}

struct ReplicaSimulation {
    fleet: Fleet<FullMesh>,
    name: Name,
    size: u64,
    limits: Limits,
    before: Traffic,
    totals: ReplicaRun,
}

pub(super) fn play(
    scenario: &ReplicaScenario,
    contender: ReplicaPolicy,
    phases: &[Vec<Operation>],
    seed: u64,
) -> ReplicaRun {
    let (min, max) = (scenario.limits.min(), scenario.limits.max());
    let fixed = STATIC.max(min);
    let script = match contender {
        ReplicaPolicy::Real(_) => Vec::new(),
        ReplicaPolicy::BestStatic => {
            hindsight::best(&[phases.concat()], fixed.into()..=fixed.into(), 1 << FIRST)
        }
        ReplicaPolicy::Hindsight => hindsight::best(phases, min.into()..=max.into(), 1 << FIRST),
    };
    let mut run = ReplicaSimulation::new(scenario, contender, fixed, seed);
    run.follow(script.first());
    run.fleet.put_shared(FIRST, &run.name, run.size, run.limits);
    run.fleet.run(PAUSE);

    let start = run.fleet.now();
    for (number, operations) in (0..).zip(phases) {
        run.follow(script.get(number as usize));
        let (began, mut rest) = (start + scenario.phase * number, &operations[..]);
        for end in (1..=SAMPLES).map(|sample| scenario.phase * sample / SAMPLES) {
            let (now, later) = rest.split_at(rest.partition_point(|it| it.at < end));
            now.iter().for_each(|operation| run.perform(began, operation));
            run.run_until(began + end);
            run.take_sample(began + end - start, now);
            rest = later;
        }
    }
    run.finish()
}

impl ReplicaSimulation {
    fn new(scenario: &ReplicaScenario, contender: ReplicaPolicy, fixed: u8, seed: u64) -> Self {
        let replicas = match contender {
            ReplicaPolicy::Real(method) => replicas::Settings { method, periods: scenario.periods },
            // No period ends within a run, so only the script moves anything.
            _ => replicas::Settings {
                method: Method::FixedPeriod,
                periods: Periods::new(Duration::MAX, Duration::MAX),
            },
        };
        let limits = match contender {
            ReplicaPolicy::Real(Method::Static) | ReplicaPolicy::BestStatic => {
                Limits::new(fixed, fixed).expect("they are limits")
            }
            _ => scenario.limits,
        };
        let settings = Settings { replicas, ..Default::default() };
        let mut fleet = Fleet::new(FullMesh { far: scenario.far }, seed);
        for index in 0..ROVERS {
            fleet.add(RoverSetup::plain(index, settings, 1 << 30));
        }
        fleet.run(PAUSE);
        let name = Name::new("map").expect("it is a name");
        let (size, before) = (scenario.size, fleet.traffic);
        Self { fleet, name, size, limits, before, totals: ReplicaRun::default() }
    }

    /// Makes these the replicas, if a script names any.
    fn follow(&mut self, set: Option<&RoverBits>) {
        let Some(set) = set else { return };
        let wanted = (0..ROVERS).map(|index| (self.fleet.id(index), set >> index & 1 == 1));
        let wanted = Vec::from_iter(wanted);
        self.totals.changes += self.fleet.edit(FIRST, |editor| {
            let before = editor.catalog().replicas(&self.name)?;
            wanted.iter().try_for_each(|&(rover, is)| editor.set_replica(&self.name, rover, is))?;
            Ok((&before ^ &editor.catalog().replicas(&self.name)?).len() as u64)
        });
    }

    fn perform(&mut self, began: Time, &Operation { at, rover, is_write }: &Operation) {
        self.run_until(began + at);
        if is_write {
            self.fleet.put_shared(rover, &self.name, self.size, self.limits);
        } else if self.fleet.get_shared(rover, &self.name).is_none() {
            self.totals.failed_reads += 1;
        }
    }

    fn run_until(&mut self, time: Time) {
        self.fleet.run(time - self.fleet.now());
    }

    fn take_sample(&mut self, at: Duration, operations: &[Operation]) {
        for (.., note) in self.fleet.notes.drain(..) {
            match note {
                Note::Replicas(replicas::Note::Scanned(_)) => self.totals.scans += 1,
                Note::Replicas(replicas::Note::Changed(..)) => self.totals.changes += 1,
                _ => {}
            }
        }
        // Only the fault simulation looks back at these.
        self.fleet.written.clear();
        let replicas = self.fleet.catalog(FIRST).replicas(&self.name).expect("memory doesn't fail");
        let writes = operations.iter().filter(|operation| operation.is_write).count();
        let (replicas, bytes, reads) = (replicas.len(), self.bytes(), operations.len() - writes);
        self.totals.moments.push(ReplicaSample { at, replicas, bytes, reads, writes });
    }

    fn bytes(&self) -> u64 {
        let sent = |traffic: Traffic| traffic.shards + traffic.control() - traffic.heartbeats;
        sent(self.fleet.traffic) - sent(self.before)
    }

    fn finish(mut self) -> ReplicaRun {
        self.fleet.run(PAUSE);
        let (traffic, before) = (self.fleet.traffic, self.before);
        let copies = (traffic.shards - before.shards) as f64 / self.size as f64;
        let airtime = traffic.shard_airtime - before.shard_airtime;
        ReplicaRun { bytes: self.bytes(), copies, airtime, ..self.totals }
    }
}
