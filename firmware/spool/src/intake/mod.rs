//! Takes finished files from the queue to the card, the most valuable first.
//!
//! Each level has a pack for its small files and a place for one large file. A large file is copied
//! in slices, so it holds up neither small files nor more valuable ones.

mod admit;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use caravan_core::catalog::Fact;
use caravan_store::{Synced, WriteError};

use super::Spool;
use super::job::{Fault, Ingest, Job};
use super::ledger::Entry;
use super::problems::Topic;
use super::queue::{Queue, Sign, Waiting};
use caravan_config::patterns::Level;

/// A level closes a pack no more often than this, so that a stream of small files shares syncs.
const LINGER: Duration = Duration::from_secs(1);
/// The most files that wait for one entry into the ledger.
const MOST_PACKED: usize = 2048;
/// How many files are looked at in a turn.
const LOOKS: usize = 64;
/// How much of a large one is copied in a turn.
const SLICE: u64 = 2 << 20;
/// Room that a file needs beyond its bytes, for buffered bytes and a label.
const HEADROOM: u64 = 512 << 10;
/// How long half a file may wait for the mover to free room.
const LONGEST_STALL: Duration = Duration::from_secs(30);
/// How long it rests before it is begun again.
const REST_AFTER_STALL: Duration = Duration::from_mins(5);

pub struct Intake<'a> {
    spool: &'a Spool,
    /// By level.
    lanes: Vec<Lane<'a>>,
}

#[derive(Default)]
struct Lane<'a> {
    pack: Option<Pack<'a>>,
    last_closed: Option<Instant>,
    large: Option<Large<'a>>,
}

struct Pack<'a> {
    ingest: Ingest<'a>,
    entries: Vec<(PathBuf, Entry)>,
    opened: Instant,
}

struct Large<'a> {
    ingest: Ingest<'a>,
    job: Job,
    advanced: Instant,
}

impl<'a> Intake<'a> {
    pub fn new(spool: &'a Spool) -> Self {
        Self { spool, lanes: (0..=spool.patterns.top()).map(|_| Lane::default()).collect() }
    }

    pub fn is_idle(&self) -> bool {
        self.lanes.iter().all(|lane| lane.pack.is_none() && lane.large.is_none())
    }

    /// Gives a turn to the highest level that can use one, and returns whether any could.
    pub fn step(&mut self, queue: &mut Queue) -> bool {
        let mut worked = false;
        for level in (0..=self.spool.patterns.top()).rev() {
            let mut is_drained = false;
            if !worked {
                let looks = self.take_small(level, queue);
                is_drained = looks < LOOKS;
                worked = self.take_large(level, queue) || !is_drained;
            }
            let Lane { pack, last_closed, .. } = self.lane(level);
            let is_rested = last_closed.is_none_or(|closed| closed.elapsed() >= LINGER);
            if pack.as_ref().is_some_and(|pack| {
                (is_drained && is_rested)
                    || pack.opened.elapsed() >= LINGER
                    || pack.entries.len() >= MOST_PACKED
            }) {
                self.close_pack(level, queue);
            }
        }
        worked
    }

    fn lane(&mut self, level: Level) -> &mut Lane<'a> {
        &mut self.lanes[usize::from(level)]
    }

    /// Returns how many files it looked at.
    fn take_small(&mut self, level: Level, queue: &mut Queue) -> usize {
        for looks in 0..LOOKS {
            let Some((path, waiting)) = queue.next_due(level, false) else { return looks };
            // A name's second use must be able to find its first in the catalog.
            let mut packed = self.lane(level).pack.iter().flat_map(|pack| &pack.entries);
            if packed.any(|(earlier, _)| earlier.as_os_str() == path.as_os_str()) {
                self.close_pack(level, queue);
            }
            if let Some(job) = self.admit(path, waiting, queue) {
                self.pack(job, queue);
            }
        }
        LOOKS
    }

    fn pack(&mut self, mut job: Job, queue: &mut Queue) {
        let (spool, level) = (self.spool, job.waiting.level);
        let open =
            || Pack { ingest: ingest(spool, level), entries: Vec::new(), opened: Instant::now() };
        let pack = self.lane(level).pack.get_or_insert_with(open);
        match job.advance(&spool.store, &mut pack.ingest, job.left()) {
            Ok(entry) => pack.entries.extend(entry.map(|entry| (job.path, entry))),
            Err(fault) => {
                pack.ingest.skip();
                // The card may have failed on an earlier pack, so none of its files is known to be there.
                if let Fault::Card(error) = &fault
                    && let Some(pack) = self.lane(level).pack.take()
                {
                    self.retry(level, pack.entries, error, queue);
                }
                self.fail(job, &fault, queue);
            }
        }
    }

    fn close_pack(&mut self, level: Level, queue: &mut Queue) {
        if let Some(Pack { ingest, entries, .. }) = self.lane(level).pack.take() {
            self.finish(level, ingest, entries, queue);
            self.lane(level).last_closed = Some(Instant::now());
        }
    }

    fn begin_large(&mut self, level: Level, queue: &mut Queue) -> Option<Large<'a>> {
        let job = (0..LOOKS).find_map(|_| {
            let (path, waiting) = queue.next_due(level, true)?;
            self.admit(path, waiting, queue)
        })?;
        // The pack may hold an earlier file of this name.
        self.close_pack(level, queue);
        Some(Large { ingest: ingest(self.spool, level), job, advanced: Instant::now() })
    }

    /// Returns whether it got anywhere.
    fn take_large(&mut self, level: Level, queue: &mut Queue) -> bool {
        let spool = self.spool;
        let begun = self.lane(level).large.take();
        let Some(mut large) = begun.or_else(|| self.begin_large(level, queue)) else {
            return false;
        };
        let has_room = spool.store.room() >= SLICE.min(large.job.left()) + HEADROOM;
        let outcome = if has_room {
            large.advanced = Instant::now();
            large.job.advance(&spool.store, &mut large.ingest, SLICE)
        } else if large.advanced.elapsed() < LONGEST_STALL {
            Ok(None)
        } else {
            large.job.waiting.due = Instant::now() + REST_AFTER_STALL;
            Err(Fault::Card(WriteError::Full))
        };
        match outcome {
            Ok(None) => self.lane(level).large = Some(large),
            Ok(Some(entry)) => {
                self.finish(level, large.ingest, vec![(large.job.path, entry)], queue)
            }
            Err(fault) => {
                // If even this fails, the next start clears the stripes away.
                if let Some(bundle) = large.ingest.skip() {
                    spool.agent.abandon(bundle).ok();
                }
                self.fail(large.job, &fault, queue);
            }
        }
        has_room
    }

    fn finish(
        &self,
        level: Level,
        mut ingest: Ingest<'_>,
        entries: Vec<(PathBuf, Entry)>,
        queue: &mut Queue,
    ) {
        match ingest.finish().and_then(|_| Ok(self.spool.ledger.add(&entries)?)) {
            Ok(()) => {
                entries.into_iter().for_each(|(path, _)| self.spool.clear(&Topic::File(path)))
            }
            Err(error) => self.retry(level, entries, &error, queue),
        }
    }

    fn retry(
        &self,
        level: Level,
        files: Vec<(PathBuf, Entry)>,
        why: &WriteError,
        queue: &mut Queue,
    ) {
        for (path, _) in files {
            self.wait_for_card(path, Waiting::new(level, Sign::Closed, Instant::now()), why, queue);
        }
    }

    fn fail(&self, job: Job, fault: &Fault, queue: &mut Queue) {
        match fault {
            Fault::Changed => {
                queue.add(job.path, Waiting::new(job.waiting.level, Sign::Unseen, Instant::now()));
            }
            Fault::Source(why) => self.spool.refuse(&job.path, why),
            Fault::Card(why) => self.wait_for_card(job.path, job.waiting, why, queue),
        }
    }
}

fn ingest(spool: &Spool, level: Level) -> Ingest<'_> {
    let agent = &spool.agent;
    agent.begin_put();
    let commit = move |shard: Synced| {
        let stripe = shard.stripe().id;
        if level > 0 && stripe.index == 0 {
            agent.record(Fact::Urgent(stripe.bundle, level))?;
        }
        agent.hold(shard)
    };
    Ingest::new(&spool.store, spool.layout, Box::new(commit)).without_overwriting()
}
