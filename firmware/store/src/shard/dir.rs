//! The two folders of shard files: those that are complete, and those still arriving.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use caravan_core::{BundleId, ShardId, Slot, Stripe, StripeId};
use parking_lot::Mutex;

use super::{Synced, read_label, read_sealed};
use crate::card::{Card, CardFile};
use crate::space::{Limits, Space};

pub(crate) const COMPLETE: &str = "shards";
pub(crate) const PARTIAL: &str = "partial";
/// How long the first part of a shard is kept for its sender to come back.
const PARTIAL_LIFE: Duration = Duration::from_secs(30 * 60);

pub(crate) struct ShardDir {
    card: Arc<Card>,
    pub space: Space,
    partials: Mutex<BTreeMap<ShardId, Partial>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Partial {
    BeingWritten,
    IdleSince(Instant),
}

impl ShardDir {
    pub fn open(card: &Arc<Card>, limits: Limits) -> io::Result<Self> {
        card.make_folder(COMPLETE)?;
        card.make_folder(PARTIAL)?;
        card.track(COMPLETE)?;
        let space = Space::new(card.clone(), limits);
        let shard_dir = Self { card: card.clone(), space, partials: Mutex::default() };
        for found in list(&card.path().join(PARTIAL))? {
            let (shard, size) = found?;
            shard_dir.space.add(size);
            shard_dir.partials.lock().insert(shard, Partial::IdleSince(Instant::now()));
        }
        Ok(shard_dir)
    }

    /// Every complete shard, with the size of its file.
    pub fn list(&self) -> io::Result<impl Iterator<Item = io::Result<(ShardId, u64)>>> {
        list(&self.card.path().join(COMPLETE))
    }

    pub fn has(&self, shard: ShardId) -> bool {
        self.card.path().join(complete(shard)).is_file()
    }

    pub fn file(&self, shard: ShardId) -> io::Result<File> {
        File::open(self.card.path().join(complete(shard)))
    }

    pub fn label(&self, shard: ShardId) -> io::Result<Stripe> {
        match read_label(&self.file(shard)?)? {
            (stripe, slot) if (ShardId { stripe: stripe.id, slot }) == shard => Ok(stripe),
            _ => Err(super::damaged("the file holds another shard than its name says".to_owned())),
        }
    }

    pub fn read(&self, shard: ShardId, stripe_len: u64, blocks: Range<u64>) -> io::Result<Vec<u8>> {
        let count = blocks.end.saturating_sub(blocks.start);
        read_sealed(&self.file(shard)?, shard.slot.len(stripe_len), blocks.start, count)
    }

    /// Moves synced shards to the folder of complete ones, and syncs that.
    pub fn install(&self, shards: &[Synced]) -> io::Result<()> {
        for shard in shards.iter().map(Synced::id) {
            let replaced = self.size(&complete(shard));
            self.card.rename(&partial(shard), &complete(shard))?;
            self.space.subtract(replaced.unwrap_or(0));
        }
        self.card.sync_folder(COMPLETE)
    }

    pub fn remove(&self, shard: ShardId) -> io::Result<()> {
        self.remove_file(&complete(shard))
    }

    /// Deletes the partial shards that nobody has come back for, and those that are `unwanted`.
    pub fn remove_stale_partials(&self, unwanted: impl Fn(ShardId) -> bool) -> io::Result<()> {
        let mut partials = self.partials.lock();
        let is_stale = |&shard: &ShardId, state: &mut Partial| match state {
            Partial::IdleSince(since) => since.elapsed() > PARTIAL_LIFE || unwanted(shard),
            Partial::BeingWritten => false,
        };
        let mut stale = partials.extract_if(.., is_stale);
        stale.try_for_each(|(shard, _)| self.remove_file(&partial(shard)))
    }

    /// Takes the sole right to write `shard`, unless someone has it.
    pub(super) fn claim(&self, shard: ShardId) -> bool {
        self.partials.lock().insert(shard, Partial::BeingWritten) != Some(Partial::BeingWritten)
    }

    /// Gives that right back. What was written stays only if it is `resumable`.
    pub(super) fn unclaim(&self, shard: ShardId, resumable: bool) {
        let (name, mut partials) = (partial(shard), self.partials.lock());
        if (resumable || self.remove_file(&name).is_err()) && self.size(&name).is_some() {
            partials.insert(shard, Partial::IdleSince(Instant::now()));
        } else {
            partials.remove(&shard);
        }
    }

    pub(super) fn open_partial(&self, shard: ShardId) -> io::Result<CardFile> {
        self.card.open(&partial(shard))
    }

    fn size(&self, name: &str) -> Option<u64> {
        fs::metadata(self.card.path().join(name)).ok().map(|found| found.len())
    }

    fn remove_file(&self, name: &str) -> io::Result<()> {
        let Some(size) = self.size(name) else { return Ok(()) };
        self.card.remove(name).map(|()| self.space.subtract(size))
    }
}

fn complete(shard: ShardId) -> String {
    format!("{COMPLETE}/{}", file_name(shard))
}

fn partial(shard: ShardId) -> String {
    format!("{PARTIAL}/{}", file_name(shard))
}

fn file_name(shard: ShardId) -> String {
    format!("{}-{}-{}.shard", shard.stripe, shard.slot.data(), shard.slot.index())
}

pub(crate) fn parse_file_name(name: &str) -> Option<ShardId> {
    let mut parts = name.strip_suffix(".shard")?.split('-');
    let bundle = BundleId(u64::from_str_radix(parts.next()?, 16).ok()?);
    let stripe = StripeId { bundle, index: parts.next()?.parse().ok()? };
    let slot = Slot::try_from((parts.next()?.parse().ok()?, parts.next()?.parse().ok()?)).ok()?;
    Some(ShardId { stripe, slot }).filter(|&shard| file_name(shard) == name)
}

fn list(folder: &Path) -> io::Result<impl Iterator<Item = io::Result<(ShardId, u64)>> + use<>> {
    let describe = |entry: io::Result<fs::DirEntry>| {
        let entry = entry?;
        let shard = entry.file_name().to_str().and_then(parse_file_name);
        shard.map(|shard| Ok((shard, entry.metadata()?.len()))).transpose()
    };
    Ok(fs::read_dir(folder)?.filter_map(move |entry| describe(entry).transpose()))
}
