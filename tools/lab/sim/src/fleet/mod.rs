//! What the agent does for one core, done for many and without I/O.
//!
//! This file has the fleet and its clock. `driver` feeds each core its events, and hands its actions
//! to the `network`, to the `flows` of shards, or to its `card`. Users act through `storing` and
//! `reading`, and faults through `fault_injection`. `damage` deals with what is wrong on a card, and
//! `planted` has mistakes that the driver can make on purpose.

mod card;
mod damage;
mod driver;
mod event_queue;
mod fault_injection;
mod flows;
mod network;
mod planted;
mod reading;
mod retirements;
mod storing;
mod traffic;
mod world;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use caravan_core::catalog::{Author, Catalog};
use caravan_core::wire::Hello;
use caravan_core::{
    BootId, BundleId, Event, Holders, Note, Presence, Rover, RoverId, Safety, Settings, ShardId,
    Start, Stripe, StripeId, VersionId,
};
use caravan_policy::groups::GroupId;
use caravan_policy::units::Time;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

pub use self::card::SimCard;
use self::driver::CardJob;
pub(crate) use self::driver::is_repacked;
use self::event_queue::EventQueue;
use self::flows::Flows;
pub(crate) use self::flows::STEP;
use self::network::{SimNetwork, address};
pub use self::planted::{Bug, SafetyBug};
pub use self::storing::SimPut;
pub use self::traffic::Traffic;
pub use self::world::{TransferStep, World};
pub use crate::compat::fleet_names::*;

/// How long a card takes over a sync, and how fast it writes in sequence.
pub(crate) const SYNC: Duration = Duration::from_millis(5);
pub(crate) const CARD_BYTES_PER_SEC: f64 = 20e6;

/// How long after a start a rover has met the peers that it can mend from.
const FIRST_MEND: Duration = Duration::from_secs(3);

/// How a rover is set up.
#[derive(Clone, Debug)]
pub struct RoverSetup {
    /// What it is called.
    pub name: String,
    /// How it chooses peers.
    pub settings: Settings,
    /// The most bytes of shards that its card takes.
    pub capacity: u64,
    /// The rovers that it is configured with. Without any, it broadcasts.
    pub seeds: Vec<usize>,
    /// Its group, if that is fixed.
    pub group: Option<String>,
}

impl RoverSetup {
    /// A rover that is named after its number, broadcasts, and finds its own group.
    pub(crate) fn plain(index: usize, settings: Settings, capacity: u64) -> Self {
        Self { name: format!("r{index}"), settings, capacity, seeds: Vec::new(), group: None }
    }
}

/// Rovers, numbered from zero in the order that they were added, and the air between them.
pub struct Fleet<W> {
    /// Where they are.
    pub world: W,
    /// What has gone over the air.
    pub traffic: Traffic,
    /// The cores' notes, each with its time and rover. Take them to keep memory flat.
    pub notes: Vec<(Time, usize, Note)>,
    /// Every stripe that has been put or repacked.
    pub written: Vec<Stripe>,
    /// Each old version that a rover has retired, with how safe that rover took it to be.
    pub retired: BTreeMap<VersionId, Safety>,
    /// A mistake to make on purpose.
    pub bug: Option<Bug>,
    pub(crate) safety_bug: Option<SafetyBug>,
    now: Time,
    nodes: Vec<SimRover>,
    queue: EventQueue<Task>,
    failed_puts: Vec<BundleId>,
    network: SimNetwork,
    flows: Flows,
    rng: Pcg64Mcg,
}

struct SimRover {
    setup: RoverSetup,
    /// `None` while it is off.
    rover: Option<Rover>,
    card: SimCard,
    /// When its next timer is due.
    timer: Option<Time>,
    /// When its card has done all that it has been asked.
    card_idle_at: Time,
    /// How far its clock is ahead.
    clock_lead: Duration,
    /// Whether it runs the first release, whose agent keeps damage and silence in memory only.
    is_old_release: bool,
    /// The damaged shards that it has found in this boot, and that the catalog still shows as sound.
    unrecorded: BTreeSet<ShardId>,
}

/// A scheduled task. What belongs to a boot is void once that boot is over.
enum Task {
    Timer(usize),
    Card(usize, BootId, CardJob),
    Network(network::NetworkTask),
    RetryMending(usize, BootId),
    MoveBytes,
}

impl<W: World> Fleet<W> {
    /// A fleet with no rovers yet.
    pub fn new(world: W, seed: u64) -> Self {
        Self {
            world,
            traffic: Traffic::default(),
            notes: Vec::new(),
            written: Vec::new(),
            retired: BTreeMap::new(),
            bug: None,
            safety_bug: None,
            now: Time::ZERO,
            nodes: Vec::new(),
            queue: EventQueue::default(),
            failed_puts: Vec::new(),
            network: SimNetwork::default(),
            flows: Flows::default(),
            rng: Pcg64Mcg::seed_from_u64(seed),
        }
    }

    /// Adds a rover with a blank card, and starts it.
    pub fn add(&mut self, setup: RoverSetup) -> usize {
        // The low bits hold its number, and the rest keeps the order of ids apart from that.
        let rover = RoverId(self.rng.random::<u64>() << 20 | self.nodes.len() as u64);
        let (name, group) = (setup.name.clone(), GroupId::default());
        let card =
            SimCard::new(Author { rover, boot: BootId(0), epoch: 0, name, group }, setup.capacity);
        self.nodes.push(SimRover {
            setup,
            rover: None,
            card,
            timer: None,
            card_idle_at: self.now,
            clock_lead: Duration::ZERO,
            is_old_release: false,
            unrecorded: BTreeSet::new(),
        });
        self.start(self.nodes.len() - 1);
        self.nodes.len() - 1
    }

    /// Starts a rover that is off, from what its card has.
    pub fn start(&mut self, index: usize) {
        let settings = self.settings_at_start(index);
        let forgets = self.is_old_release(index) || self.has_bug(SafetyBug::RestartForgetsLost);
        self.mount(index);
        let node = &mut self.nodes[index];
        let Author { rover, boot, name, .. } = node.card.author.clone();
        let hello = Hello {
            rover,
            boot,
            name,
            broadcasts: node.setup.seeds.is_empty(),
            group: node.setup.group.clone(),
        };
        let heads = Catalog(&node.card).heads().expect("memory doesn't fail");
        // Rovers started together still beat out of step, as real ones do.
        let first_beat =
            self.now + node.clock_lead + Duration::from_micros(self.rng.random_range(0..1_000_000));
        let mut rover = Rover::new(first_beat, Start { hello, settings, heads, learned: None });
        if !forgets {
            rover.remember_lost(node.card.lost_rovers.clone());
        }
        node.rover = Some(rover);
        let seeds = node.setup.seeds.iter().copied().map(address).collect();
        self.handle(index, Event::Room(self.room_to_report(index)));
        self.handle(index, Event::Seeds(seeds));
        self.queue.push(self.now + FIRST_MEND, Task::RetryMending(index, boot));
    }

    /// Cuts a rover's power. Its card loses what wasn't synced, and its peers are told nothing.
    pub fn stop(&mut self, index: usize) {
        self.save_lost_rovers(index);
        (self.nodes[index].rover, self.nodes[index].timer) = (None, None);
        self.nodes[index].unrecorded.clear();
        self.nodes[index].card.lose_power(self.bug);
        self.flows.stop_from(index);
    }

    /// Lets `span` of virtual time pass.
    pub fn run(&mut self, span: Duration) {
        let until = self.now + span;
        while let Some((time, task)) = self.queue.pop(until) {
            self.now = time;
            match task {
                Task::Timer(index) => self.on_timer(index),
                Task::Card(index, boot, job) if self.boot(index) == Some(boot) => {
                    self.on_card(index, job)
                }
                Task::Card(..) => {}
                Task::RetryMending(index, boot) => self.keep_mending(index, boot),
                Task::Network(task) => self.on_network(task),
                Task::MoveBytes => self.move_bytes(),
            }
        }
        self.now = until;
    }

    /// The virtual time.
    pub fn now(&self) -> Time {
        self.now
    }

    /// The rovers' numbers.
    pub fn rovers(&self) -> std::ops::Range<usize> {
        0..self.nodes.len()
    }

    /// A rover's core, while it is on.
    pub fn rover(&self, index: usize) -> Option<&Rover> {
        self.nodes[index].rover.as_ref()
    }

    /// What a rover really holds.
    pub fn card(&self, index: usize) -> &SimCard {
        &self.nodes[index].card
    }

    /// What a rover believes.
    pub fn catalog(&self, index: usize) -> Catalog<'_, SimCard> {
        Catalog(&self.nodes[index].card)
    }

    /// The id of the rover with this number.
    pub fn id(&self, index: usize) -> RoverId {
        self.nodes[index].card.author.rover
    }

    /// Who really holds a stripe's shards, counting rovers that are off.
    pub fn holders(&self, stripe: StripeId) -> Holders {
        let held = |index| self.card(index).slots(stripe).map(move |slot| (self.id(index), slot));
        self.rovers().flat_map(held).collect()
    }

    /// Who counts, in the opinion of a rover that is on.
    pub(crate) fn presence(&self, index: usize) -> Option<Presence> {
        let forgotten = self.catalog(index).forgotten().expect("memory doesn't fail");
        let rovers = self.catalog(index).rovers().expect("memory doesn't fail").into_keys();
        Some(self.rover(index)?.presence(self.clock(index), rovers, forgotten))
    }

    /// The agent does this at each change. Only the last time before it stops can have any effect.
    fn save_lost_rovers(&mut self, index: usize) {
        let Some(rover) = self.rover(index).filter(|_| !self.card(index).is_gone) else { return };
        let known = self.catalog(index).rovers().expect("memory doesn't fail").into_keys();
        let lost = known.filter(|&other| rover.is_overdue(self.clock(index), other));
        self.nodes[index].card.lost_rovers = lost.filter(|_| !self.is_old_release(index)).collect();
    }

    pub(crate) fn boot(&self, index: usize) -> Option<BootId> {
        self.rover(index).map(|rover| rover.hello().boot)
    }
}

/// The number of the rover with this id.
pub fn number(rover: RoverId) -> usize {
    (rover.0 % (1 << 20)) as usize
}
