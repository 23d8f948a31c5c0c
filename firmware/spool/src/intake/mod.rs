//! Takes finished files from the queue to the card, the most valuable first.
//!
//! Each level has a pack for its small files and a place for one large file. A large file is copied
//! in slices, so it holds up neither small files nor more valuable ones.

mod admit;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use caravan_config::patterns::Level;
use caravan_core::catalog::Fact;
use caravan_store::{Synced, WriteError};

use crate::context::Spool;
use crate::job::{Ingest, JobError, StoreJob};
use crate::ledger::LedgerEntry;
use crate::problems::Topic;
use crate::queue::{Queue, QueuedFile, WriterState};

/// A level closes at most one pack in this time, so that a stream of small files shares one fsync.
const PACK_INTERVAL: Duration = Duration::from_secs(1);
/// The most files in one write to the ledger.
const MOST_PACKED: usize = 2048;
/// How many files are looked at in a turn.
const FILES_PER_TURN: usize = 64;
/// How much of a large one is copied in a turn.
const SLICE: u64 = 2 << 20;
/// Room that a file needs beyond its bytes, for buffered bytes and a label.
const HEADROOM: u64 = 512 << 10;
/// How long half a file may wait for the mover to free room.
const LONGEST_STALL: Duration = Duration::from_secs(30);
/// How often it looks for that room. Other programs free space too, and nothing reports that.
const ROOM_RETRY: Duration = Duration::from_millis(50);
/// How long a file that stalled waits before it is begun again.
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
    large: Option<LargeFile<'a>>,
}

struct Pack<'a> {
    ingest: Ingest<'a>,
    entries: Vec<(PathBuf, LedgerEntry)>,
    opened: Instant,
}

struct LargeFile<'a> {
    ingest: Ingest<'a>,
    job: StoreJob,
    advanced: Instant,
}

impl<'a> Intake<'a> {
    pub fn new(spool: &'a Spool) -> Self {
        Self { spool, lanes: (0..=spool.patterns.top()).map(|_| Lane::default()).collect() }
    }

    /// When a [`step`](Self::step) that found nothing to do will next have something.
    pub fn deadline(&self, queue: &Queue) -> Option<Instant> {
        let of_level = |(level, lane): (Level, &Lane<'_>)| {
            let pack = lane
                .pack
                .as_ref()
                .map(|pack| lane.last_closed.unwrap_or(pack.opened) + PACK_INTERVAL);
            let large = match lane.large {
                Some(_) => Some(Instant::now() + ROOM_RETRY),
                None => queue.first_due(level, true),
            };
            [queue.first_due(level, false), large, pack]
        };
        (0..=self.spool.patterns.top()).zip(&self.lanes).flat_map(of_level).flatten().min()
    }

    /// Gives a turn to the highest level that can use one, and returns whether any could.
    pub fn step(&mut self, queue: &mut Queue) -> bool {
        let mut worked = false;
        for level in (0..=self.spool.patterns.top()).rev() {
            let mut is_drained = false;
            if !worked {
                let looks = self.take_small(level, queue);
                is_drained = looks < FILES_PER_TURN;
                worked = self.take_large(level, queue) || !is_drained;
            }
            let Lane { pack, last_closed, .. } = self.lane(level);
            let is_rested = last_closed.is_none_or(|closed| closed.elapsed() >= PACK_INTERVAL);
            if pack.as_ref().is_some_and(|pack| {
                (is_drained && is_rested)
                    || pack.opened.elapsed() >= PACK_INTERVAL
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
        for looks in 0..FILES_PER_TURN {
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
        FILES_PER_TURN
    }

    fn pack(&mut self, mut job: StoreJob, queue: &mut Queue) {
        let (spool, level) = (self.spool, job.waiting.level);
        let open =
            || Pack { ingest: ingest(spool, level), entries: Vec::new(), opened: Instant::now() };
        let pack = self.lane(level).pack.get_or_insert_with(open);
        match job.advance(&spool.store, &mut pack.ingest, job.left()) {
            Ok(entry) => pack.entries.extend(entry.map(|entry| (job.path, entry))),
            Err(fault) => {
                pack.ingest.skip();
                // The card may have failed on an earlier pack, so none of its files is known to be there.
                if let JobError::Card(error) = &fault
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

    fn begin_large(&mut self, level: Level, queue: &mut Queue) -> Option<LargeFile<'a>> {
        let job = (0..FILES_PER_TURN).find_map(|_| {
            let (path, waiting) = queue.next_due(level, true)?;
            self.admit(path, waiting, queue)
        })?;
        // The pack may hold an earlier file of this name.
        self.close_pack(level, queue);
        Some(LargeFile { ingest: ingest(self.spool, level), job, advanced: Instant::now() })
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
            Err(JobError::Card(WriteError::Full))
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
        entries: Vec<(PathBuf, LedgerEntry)>,
        queue: &mut Queue,
    ) {
        match ingest.finish().and_then(|_| Ok(self.spool.ledger.add(&entries)?)) {
            Ok(()) => {
                for (path, _) in entries {
                    self.spool.problems.clear(&Topic::File(path));
                }
                self.spool.request_sweep();
            }
            Err(error) => self.retry(level, entries, &error, queue),
        }
    }

    fn retry(
        &self,
        level: Level,
        files: Vec<(PathBuf, LedgerEntry)>,
        why: &WriteError,
        queue: &mut Queue,
    ) {
        for (path, _) in files {
            self.wait_for_card(
                path,
                QueuedFile::new(level, WriterState::Closed, Instant::now()),
                why,
                queue,
            );
        }
    }

    fn fail(&self, job: StoreJob, fault: &JobError, queue: &mut Queue) {
        match fault {
            JobError::Changed => {
                queue.add(
                    job.path,
                    QueuedFile::new(job.waiting.level, WriterState::Unseen, Instant::now()),
                );
            }
            JobError::Source(why) => {
                self.spool.problems.cannot_store(&self.spool.folder, &job.path, why)
            }
            JobError::Card(why) => self.wait_for_card(job.path, job.waiting, why, queue),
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
