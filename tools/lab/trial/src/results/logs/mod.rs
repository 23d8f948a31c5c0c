//! Finds what became of each of a trial's files, in the log of the rover that stored it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use anyhow::Context;
use caravan_cli::output;
use caravan_core::{BundleId, Code, Holders, RoverId, ShardId, Slot, StripeId};
use caravan_policy::units::Time;
use caravan_protocol::api::trial::Plan;
use caravan_recorder::format::{Placement, Record, TrialFile};
use caravan_recorder::{Ending, Reader};
use caravan_sim::FirstTryCounter;

/// What one rover's logs say.
#[derive(Default)]
pub struct RoverLog {
    pub name: String,
    /// Its runs: more than one if its agent restarted.
    pub boots: BTreeSet<String>,
    /// Whether it was ever unsure of the trial's clock.
    pub lost_time: bool,
    /// The trial's clock at the last record.
    until: f64,
    puts: Vec<TrialFile>,
    /// For each bundle, in order, with the trial's clock.
    steps: BTreeMap<String, Vec<(f64, ShardEvent)>>,
}

struct ShardEvent {
    to: RoverId,
    shard: ShardId,
    kind: ShardEventKind,
}

enum ShardEventKind {
    Chosen(Code),
    Stored,
    Failed,
}

/// One file, as it stood at the end of its block.
#[derive(Default)]
pub struct FileResult {
    pub block: u32,
    /// The trial's clock when it was put.
    pub put_at: f64,
    /// Until it was safe, or else until the block ended.
    pub waited: f64,
    pub safe: bool,
    pub first_tries: u32,
    pub first_successes: u32,
    pub failures: u32,
}

/// What carries over from one file of a run to the next.
#[derive(Default)]
struct BootState {
    /// The trial's clock less the log's.
    offset: Option<f64>,
    running: BTreeMap<u64, (RoverId, ShardId)>,
}

/// Each rover's log by its id, and what is wrong with any of the files.
pub fn read(
    plan: &Plan,
    folder: &Path,
) -> anyhow::Result<(BTreeMap<String, RoverLog>, Vec<String>)> {
    let (mut files, mut problems) = (Vec::new(), Vec::new());
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    for entry in entries.with_context(|| format!("can't read {}", output::path(folder)))? {
        let (name, path) = (output::path(entry.file_name().as_ref()).to_string(), entry.path());
        match Reader::open(&path) {
            _ if name.starts_with('.') || !name.ends_with(".mcap") => {}
            Ok(reader) => files.push((reader.run().clone(), name, path)),
            Err(error) => problems.push(format!("{name} {error}.")),
        }
    }
    files.sort_by_cached_key(|(run, _, path)| {
        let longest_first = std::cmp::Reverse(path.metadata().map_or(0, |it| it.len()));
        (run.rover.clone(), run.number, longest_first)
    });
    // A second copy of a file would count its transfers twice.
    files.dedup_by(|one, other| one.0 == other.0);

    let (mut logs, trial) = (BTreeMap::<_, RoverLog>::new(), plan.id.to_string());
    for of_run in files.chunk_by(|one, other| one.0.boot == other.0.boot) {
        let (first, mut run) = (&of_run[0].0, BootState::default());
        let rover_log = logs.entry(first.rover.clone()).or_default();
        rover_log.name.clone_from(&first.name);
        rover_log.boots.insert(first.boot.clone());
        for (_, name, path) in of_run {
            let mut reader = Reader::open(path).with_context(|| name.clone())?;
            reader.by_ref().for_each(|(now, record)| rover_log.take(&trial, &mut run, now, record));
            if matches!(reader.ending(), Some(Ending::Damaged { .. })) {
                problems.push(format!("{name} is damaged, and counts only up to the damage."));
            }
        }
    }
    Ok((logs, problems))
}

impl RoverLog {
    /// Its files in the blocks whose end it saw. Counting a block that was cut short would favour
    /// whatever ends quickly.
    pub fn outcomes(&self, plan: &Plan) -> Vec<FileResult> {
        let stored = self.puts.iter().filter(|put| put.block < plan.blocks());
        stored.filter_map(|put| self.follow(put, plan)).collect()
    }

    /// Why each file that couldn't be stored wasn't.
    pub fn refusals(&self) -> impl Iterator<Item = &str> {
        self.puts.iter().filter_map(|put| put.failure.as_deref())
    }

    fn take(&mut self, trial: &str, run: &mut BootState, now: Time, record: Record) {
        let logged = (now - Time::ZERO).as_secs_f64();
        let mut clock = run.offset.map(|offset| logged + offset);
        if let Record::TrialClock(mark) = &record {
            clock = (mark.trial == trial).then_some(mark.seconds);
            run.offset = clock.map(|clock| clock - logged);
            self.lost_time |= clock.is_some() && !mark.certain;
        }
        let Some(clock) = clock else { return };
        self.until = self.until.max(clock);
        match record {
            Record::TrialFile(put) => self.puts.push(put),
            Record::Placement(placement) => {
                for (transfer, step) in choices(&placement).unwrap_or_default() {
                    run.running.extend(transfer.map(|id| (id, (step.to, step.shard))));
                    self.steps.entry(placement.bundle.clone()).or_default().push((clock, step));
                }
            }
            Record::Transfer(transfer) => {
                let Some((to, shard)) = run.running.remove(&transfer.id) else { return };
                let kind = match (transfer.stored, transfer.failure) {
                    (true, _) => ShardEventKind::Stored,
                    (false, Some(_)) => ShardEventKind::Failed,
                    (false, None) => return,
                };
                let steps = self.steps.entry(transfer.bundle).or_default();
                steps.push((clock, ShardEvent { to, shard, kind }));
            }
            _ => {}
        }
    }

    fn follow(&self, put: &TrialFile, plan: &Plan) -> Option<FileResult> {
        let end = plan.span(put.block).end.as_secs_f64();
        if self.until < end {
            return None;
        }
        let steps = self.steps.get(put.bundle.as_ref()?).map_or(&[][..], Vec::as_slice);
        let (mut tries, mut failures, mut safe_at) = (FirstTryCounter::default(), 0, None);
        let (mut held, mut safe) = (BTreeMap::<_, Vec<_>>::new(), BTreeSet::new());
        for &(clock, ShardEvent { to, shard, ref kind }) in steps.iter().filter(|step| step.0 < end)
        {
            match *kind {
                ShardEventKind::Chosen(code) => tries.on_choice(0, to, shard, code),
                ShardEventKind::Failed => {
                    tries.on_end(0, to, shard, false);
                    failures += 1;
                }
                ShardEventKind::Stored => {
                    tries.on_end(0, to, shard, true);
                    // The origin has a whole copy until the stripe is safe without it.
                    let origin = || vec![(RoverId(u64::MAX), Slot::WHOLE)];
                    let held = held.entry(shard.stripe).or_insert_with(origin);
                    held.push((to, shard.slot));
                    let safety = Holders::from_iter(held.iter().copied()).safety();
                    if safety >= plan.code.target() {
                        safe.insert(shard.stripe);
                    }
                    if safe.len() == put.stripes as usize {
                        safe_at.get_or_insert(clock);
                    }
                }
            }
        }
        Some(FileResult {
            block: put.block,
            put_at: put.seconds,
            waited: (safe_at.unwrap_or(end) - put.seconds).max(0.0),
            safe: safe_at.is_some(),
            first_tries: tries.first,
            first_successes: tries.succeeded,
            failures,
        })
    }
}

/// The peers that were given a shard, each with the transfer that carried it.
fn choices(placement: &Placement) -> Option<Vec<(Option<u64>, ShardEvent)>> {
    let id = |text: &str| u64::from_str_radix(text, 16).ok();
    let code: Code = placement.code.parse().ok()?;
    let stripe = StripeId { bundle: BundleId(id(&placement.bundle)?), index: placement.stripe };
    let slots = (0..code.data() + code.parity()).map(|index| code.slot(index));
    let choices = placement.candidates.iter().filter_map(|candidate| {
        let name = candidate.shard.as_ref()?;
        let shard = ShardId { stripe, slot: slots.clone().find(|it| it.to_string() == *name)? };
        let step = ShardEvent {
            to: RoverId(id(&candidate.rover)?),
            shard,
            kind: ShardEventKind::Chosen(code),
        };
        Some((candidate.transfer, step))
    });
    Some(choices.collect())
}

#[cfg(test)]
mod tests;
