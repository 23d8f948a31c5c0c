//! The readers and writers, and the part of each agent that counts what it serves.
//!
//! A read takes whole blocks from the shards that an agent would choose. A write that is smaller
//! than its file is synced on the writer's card, and once a file has taken its own size in writes
//! it is put again through the writer's core.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::time::Duration;

use caravan_core::balance::{self, Served, ways_to_read};
use caravan_core::{Event, Holders, Name, RoverId, Scheme, ShardId, Slot, StripeId};
use caravan_policy::balance::RequestTotals;
use caravan_policy::units::Time;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::queues::Queues;
use super::{AccessPattern, FileRequest, Histogram, LoadScenario, RequestGenerator};
use crate::fleet::{Fleet, SimPut, number};

/// As on a real card, where each block has its own hash.
const BLOCK: u64 = 32 << 10;
/// A stripe is looked at for this long after a shard of it has arrived somewhere.
const UNSETTLED: Duration = Duration::from_secs(15);

pub(super) struct Clients<'a> {
    scenario: &'a LoadScenario,
    pub fleet: Fleet<Queues>,
    workload: RequestGenerator,
    files: Vec<LoadFile>,
    /// When each client is next free, with the latency of the request that it waits for.
    free: BinaryHeap<Reverse<(Time, usize, Option<Duration>)>>,
    /// The files whose shards may be coming and going, and until when.
    unsettled: BTreeMap<usize, Time>,
    /// For each rover, what it hasn't told its core of.
    served: Vec<(BTreeMap<ShardId, Served>, RequestTotals)>,
    rng: Pcg64Mcg,
    /// The latencies of the requests that have been answered.
    pub answered: Histogram,
    /// The bytes that each rover has sent to readers.
    pub sent: Vec<u64>,
}

struct LoadFile {
    stripe: StripeId,
    holders: Holders,
    /// For each rover that has read it since it last moved.
    ways: BTreeMap<usize, Vec<Vec<(RoverId, Slot)>>>,
    written: u64,
    /// Its next version, and the client that waits for that to spread.
    next: Option<(StripeId, usize, Time)>,
}

impl<'a> Clients<'a> {
    /// Deals the files' shards evenly to the founders, at random.
    pub fn new(scenario: &'a LoadScenario, mut fleet: Fleet<Queues>, seed: u64) -> Self {
        let mut rng = Pcg64Mcg::seed_from_u64(seed.rotate_left(32));
        let mut founders = Vec::from_iter(0..scenario.founders);
        let mut plant = |file| {
            founders.shuffle(&mut rng);
            founders.sort_by_key(|&rover| fleet.card(rover).used());
            let (holders, size) = (&founders[..scenario.code.rovers()], scenario.size_of(file));
            let stripe = fleet.plant(holders, name(file), size, scenario.code);
            let holders = fleet.holders(stripe);
            LoadFile { stripe, holders, ways: BTreeMap::new(), written: 0, next: None }
        };
        let files = (0..scenario.files).map(&mut plant).collect();
        let clients = 0..scenario.clients * scenario.rovers;
        let LoadScenario { read_share, shift_every, .. } = *scenario;
        Self {
            scenario,
            fleet,
            workload: RequestGenerator::new(scenario.files, read_share, shift_every, seed),
            files,
            free: clients.map(|client| Reverse((Time::ZERO, client, None))).collect(),
            unsettled: BTreeMap::new(),
            served: vec![Default::default(); scenario.rovers],
            rng,
            answered: Histogram::default(),
            sent: vec![0; scenario.rovers],
        }
    }

    /// Makes every request that is due before `until`. `pattern` has been going since `since`.
    pub fn ask(&mut self, pattern: AccessPattern, since: Time, until: Time) {
        while let Some(&Reverse((due, client, latency))) = self.free.peek()
            && due < until
        {
            self.free.pop();
            let now = due.max(self.fleet.now());
            if let Some(latency) = latency {
                self.answered.add(latency);
                if let Some(rate) = self.scenario.rate {
                    let clients = (self.scenario.clients * self.scenario.rovers) as f64;
                    let mean = (clients / rate - latency.as_secs_f64()).max(1e-6);
                    self.free.push(Reverse((now + self.workload.pause(1.0 / mean), client, None)));
                    continue;
                }
            }
            let done = match self.workload.next(pattern, now - since) {
                FileRequest { file, write: true } => self.write(now, client, file),
                FileRequest { file, .. } => Some(self.read(now, client, file)),
            };
            self.free.extend(done.map(|done| Reverse((done, client, Some(done - now)))));
        }
    }

    /// A shard of `stripe` has been copied.
    pub fn on_copied(&mut self, now: Time, stripe: StripeId) {
        let file = self.files.iter().position(|file| file.stripe == stripe);
        self.unsettled.extend(file.map(|file| (file, now + UNSETTLED)));
    }

    /// Tells each core what it has served, and finds out where the shards are now.
    pub fn catch_up(&mut self) {
        for (rover, (shards, tally)) in self.served.iter_mut().map(std::mem::take).enumerate() {
            if !shards.is_empty() {
                let served = balance::Event::Served(shards.into_values().collect(), tally);
                self.fleet.handle(rover, Event::Balance(served));
            }
        }
        let now = self.fleet.now();
        self.unsettled.retain(|&index, until| {
            let file = &mut self.files[index];
            let target = self.scenario.code.target();
            let has_spread =
                |next: &mut (StripeId, _, _)| self.fleet.holders(next.0).safety() >= target;
            if let Some((stripe, client, began)) = file.next.take_if(has_spread) {
                (file.stripe, *until) = (stripe, now + UNSETTLED);
                self.workload.on_stored(index);
                self.free.push(Reverse((now, client, Some(now - began))));
            }
            // An old version may go a moment before the new one is seen to have spread.
            let holders = self.fleet.holders(file.stripe);
            if holders != file.holders && holders.safety().is_readable() {
                (file.holders, file.ways) = (holders, BTreeMap::new());
            }
            now < *until || file.next.is_some()
        });
    }

    fn read(&mut self, now: Time, client: usize, index: usize) -> Time {
        let (reader, size) = (client % self.scenario.rovers, self.scenario.size_of(index));
        let file = &mut self.files[index];
        let ways = file.ways.entry(reader).or_insert_with(|| {
            let peers = file.holders.iter().filter(|&(rover, _)| number(rover) != reader);
            let mut links = Vec::from_iter(peers.map(|(rover, _)| (rover, self.scenario.link)));
            links.dedup();
            ways_to_read(&file.holders, self.fleet.id(reader), &links).expect("it is readable")
        });
        let mut done = now;
        for &(holder, slot) in &ways[self.rng.random_range(0..ways.len())] {
            let wanted = slot.len(self.scenario.request.min(size)).next_multiple_of(BLOCK);
            let (holder, bytes) = (number(holder), wanted.min(slot.len(size)));
            let arrives = self.fleet.world.read(now, holder, holder == reader, bytes);
            done = done.max(arrives);
            if holder != reader {
                let (shard, (shards, tally)) =
                    (ShardId { stripe: file.stripe, slot }, &mut self.served[holder]);
                let served = shards.entry(shard).or_insert(Served { shard, requests: 0, bytes: 0 });
                (served.requests, served.bytes) = (served.requests + 1, served.bytes + bytes);
                *tally = *tally + RequestTotals::one(arrives - now);
                self.sent[holder] += bytes;
            }
        }
        done
    }

    /// `None` if the client has to wait for a put.
    fn write(&mut self, now: Time, client: usize, index: usize) -> Option<Time> {
        let (writer, size) = (client % self.scenario.rovers, self.scenario.size_of(index));
        let (file, bytes) = (&mut self.files[index], self.scenario.request.min(size));
        let synced = self.fleet.world.write(now, writer, bytes);
        file.written += bytes;
        if file.written < size || file.next.is_some() {
            return Some(synced);
        }
        let (code, scheme) = (self.scenario.code, Scheme::Rs);
        let put = SimPut { name: name(index), size, code, chunk: code.slot(0).len(size), scheme };
        (file.written, file.next) = (0, Some((self.fleet.put(writer, put)[0], client, now)));
        self.unsettled.insert(index, now);
        None
    }
}

fn name(file: usize) -> Name {
    Name::new(format!("load/{file}")).expect("the name is plain")
}
