//! Each rover's card and radio, as two queues that serve in order of arrival.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use caravan_policy::balance::Interference;
use caravan_policy::units::{BytesPerSec, Time};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::LoadScenario;
use crate::fleet::{CARD_BYTES_PER_SEC, SYNC, TransferStep, World};

/// What a card takes to start a read that doesn't follow on from the last.
pub(super) const SEEK: Duration = Duration::from_micros(300);
const ROUND_TRIP: Duration = Duration::from_millis(1);
/// The most of one transfer that can be on its way, which is Linux's largest TCP send buffer.
const WINDOW: u64 = 4 << 20;
/// The mean seconds for which a robot rests, and for which it is busy.
const ROBOT_PERIODS: [f64; 2] = [40.0, 20.0];

/// The world of a fleet under load.
pub(super) struct Queues {
    /// When the shards that the fleet sends join the queues.
    pub now: Time,
    link: BytesPerSec,
    robot: f64,
    rovers: Vec<RoverQueues>,
    streams: BTreeMap<u64, TransferPipeline>,
    /// Only the robots draw from it, so that every policy meets the same busy periods.
    rng: Pcg64Mcg,
}

#[derive(Clone, Default)]
struct RoverQueues {
    card: FifoQueue,
    radio: FifoQueue,
    robot_is_busy: bool,
}

#[derive(Clone, Default)]
struct FifoQueue {
    idle_at: Time,
    /// The work that has come since the last look.
    work: Duration,
}

/// A shard's bytes on their way, each batch with the time at which it is through.
#[derive(Default)]
struct TransferPipeline {
    on_air: VecDeque<(Time, u64)>,
    on_card: VecDeque<(Time, u64)>,
    touched: Time,
}

impl FifoQueue {
    /// When work that arrives at `now` is done.
    fn join(&mut self, now: Time, takes: Duration) -> Time {
        self.work += takes;
        self.idle_at = self.idle_at.max(now) + takes;
        self.idle_at
    }
}

impl Queues {
    pub fn new(scenario: &LoadScenario, seed: u64) -> Self {
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        let busy_share = ROBOT_PERIODS[1] / (ROBOT_PERIODS[0] + ROBOT_PERIODS[1]);
        let station =
            |_| RoverQueues { robot_is_busy: rng.random_bool(busy_share), ..Default::default() };
        let rovers = (0..scenario.rovers).map(station).collect();
        let LoadScenario { link, robot, .. } = *scenario;
        Self { now: Time::ZERO, link, robot, rovers, streams: BTreeMap::new(), rng }
    }

    /// When `bytes` on one rover's card, asked for at `now`, have reached a reader there or elsewhere.
    pub fn read(&mut self, now: Time, holder: usize, is_local: bool, bytes: u64) -> Time {
        let read = self.rovers[holder].card.join(now, SEEK + on_card(bytes));
        if is_local { read } else { self.send(read, holder, bytes) + ROUND_TRIP }
    }

    /// When `bytes` are synced on the writer's own card.
    pub fn write(&mut self, now: Time, writer: usize, bytes: u64) -> Time {
        self.rovers[writer].card.join(now, on_card(bytes) + SYNC)
    }

    /// Queues what the robots do in the next `span`.
    pub fn work_robots(&mut self, span: Duration) {
        for rover in &mut self.rovers {
            let period = ROBOT_PERIODS[usize::from(rover.robot_is_busy)];
            rover.robot_is_busy ^= self.rng.random_bool(span.as_secs_f64() / period);
            if rover.robot_is_busy {
                rover
                    .card
                    .join(self.now, span.mul_f64(self.robot * self.rng.random_range(0.0..2.0)));
            }
        }
    }

    /// What each rover's counters show for the second since the last call.
    pub fn interference(&mut self) -> Vec<Interference> {
        self.streams.retain(|_, stream| self.now - stream.touched < Duration::from_secs(60));
        let (now, link) = (self.now, self.link);
        let look = |rover: &mut RoverQueues| {
            let busy =
                |queue: &mut FifoQueue| std::mem::take(&mut queue.work).as_secs_f64().min(1.0);
            Interference {
                card: (100.0 * busy(&mut rover.card)) as u8,
                io_wait: (rover.card.idle_at - now).as_millis().min(100) as u8,
                radio: (busy(&mut rover.radio) * link.0 / 1024.0) as u32,
                ..Interference::default()
            }
        };
        self.rovers.iter_mut().map(look).collect()
    }

    /// The card keeps its order, so what leaves it reaches the radio in order too.
    fn send(&mut self, read: Time, from: usize, bytes: u64) -> Time {
        self.rovers[from].radio.join(read, Duration::from_secs_f64(bytes as f64 / self.link.0))
    }
}

impl World for Queues {
    fn bandwidth(&mut self, _: Time, _: usize, _: usize) -> BytesPerSec {
        self.link
    }

    fn hearers(&mut self, _: Time, from: usize) -> Vec<usize> {
        (0..self.rovers.len()).filter(|&other| other != from).collect()
    }

    fn share_air(&mut self, _: Time, _: usize, _: usize) -> bool {
        false
    }

    fn carry(&mut self, TransferStep { flow, from, to, offered, left }: TransferStep) -> u64 {
        let (now, mut stream) = (self.now, self.streams.remove(&flow).unwrap_or_default());
        let queued: u64 = stream.on_air.iter().chain(&stream.on_card).map(|lot| lot.1).sum();
        let admitted = offered.min(left.min(WINDOW).saturating_sub(queued));
        if admitted > 0 {
            let read = self.rovers[from].card.join(now, on_card(admitted));
            stream.on_air.push_back((self.send(read, from, admitted), admitted));
        }
        let through = |lots: &mut VecDeque<(Time, u64)>| -> u64 {
            lots.drain(..lots.partition_point(|lot| lot.0 <= now)).map(|lot| lot.1).sum()
        };
        let (landed, stored) = (through(&mut stream.on_air), through(&mut stream.on_card));
        if landed > 0 {
            stream.on_card.push_back((self.rovers[to].card.join(now, on_card(landed)), landed));
        }
        if stored < left {
            self.streams.insert(flow, TransferPipeline { touched: now, ..stream });
        }
        stored
    }
}

fn on_card(bytes: u64) -> Duration {
    Duration::from_secs_f64(bytes as f64 / CARD_BYTES_PER_SEC)
}
