//! The two folders of shard files: those that are complete, and those still arriving.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use caravan_core::{BundleId, ShardId, Slot, Stripe, StripeId};

use super::{Synced, read_label, read_sealed};
use crate::folder::{Folder, sync_folder};
use crate::space::{Limits, Space};

/// How long the first part of a shard is kept for its sender to come back.
const PARTIAL_LIFE: Duration = Duration::from_secs(30 * 60);

pub(crate) struct Shelf {
    complete: PathBuf,
    partial: PathBuf,
    pub space: Space,
    partials: Mutex<BTreeMap<ShardId, Partial>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Partial {
    BeingWritten,
    IdleSince(Instant),
}

impl Shelf {
    pub fn open(folder: &Folder, limits: Limits) -> io::Result<Self> {
        let shelf = Self {
            complete: folder.subfolder("shards")?,
            partial: folder.subfolder("partial")?,
            space: Space::new(folder.path(), limits),
            partials: Mutex::default(),
        };
        for found in list(&shelf.partial)? {
            let (shard, size) = found?;
            shelf.space.add(size);
            shelf.partials().insert(shard, Partial::IdleSince(Instant::now()));
        }
        Ok(shelf)
    }

    /// Every complete shard, with the size of its file.
    pub fn list(&self) -> io::Result<impl Iterator<Item = io::Result<(ShardId, u64)>>> {
        list(&self.complete)
    }

    pub fn has(&self, shard: ShardId) -> bool {
        self.path(shard).is_file()
    }

    pub fn file(&self, shard: ShardId) -> io::Result<File> {
        File::open(self.path(shard))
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

    /// Moves synced shards into place, for good.
    pub fn shelve(&self, shards: &[Synced]) -> io::Result<()> {
        for shard in shards.iter().map(Synced::id) {
            self.remove(shard)?;
            fs::rename(self.partial_path(shard), self.path(shard))?;
        }
        sync_folder(&self.complete)
    }

    pub fn remove(&self, shard: ShardId) -> io::Result<()> {
        self.remove_file(&self.path(shard))
    }

    /// Deletes the partial shards that nobody has come back for.
    pub fn sweep(&self) -> io::Result<()> {
        let mut partials = self.partials();
        let is_stale = |_: &ShardId, partial: &mut Partial| matches!(partial, Partial::IdleSince(since) if since.elapsed() > PARTIAL_LIFE);
        let mut stale = partials.extract_if(.., is_stale);
        stale.try_for_each(|(shard, _)| self.remove_file(&self.partial_path(shard)))
    }

    /// Takes the sole right to write `shard`, unless someone has it.
    pub(super) fn claim(&self, shard: ShardId) -> bool {
        self.partials().insert(shard, Partial::BeingWritten) != Some(Partial::BeingWritten)
    }

    /// Gives that right back. What was written stays only if it is `resumable`.
    pub(super) fn unclaim(&self, shard: ShardId, resumable: bool) {
        let (path, mut partials) = (self.partial_path(shard), self.partials());
        if (resumable || self.remove_file(&path).is_err()) && path.exists() {
            partials.insert(shard, Partial::IdleSince(Instant::now()));
        } else {
            partials.remove(&shard);
        }
    }

    pub(super) fn partial_path(&self, shard: ShardId) -> PathBuf {
        self.partial.join(file_name(shard))
    }

    fn path(&self, shard: ShardId) -> PathBuf {
        self.complete.join(file_name(shard))
    }

    fn remove_file(&self, path: &Path) -> io::Result<()> {
        match fs::metadata(path) {
            Ok(metadata) => fs::remove_file(path).map(|()| self.space.subtract(metadata.len())),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            Err(error) => Err(error),
        }
    }

    fn partials(&self) -> MutexGuard<'_, BTreeMap<ShardId, Partial>> {
        self.partials.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn file_name(shard: ShardId) -> String {
    format!("{}-{}-{}.shard", shard.stripe, shard.slot.data(), shard.slot.index())
}

fn parse_file_name(name: &str) -> Option<ShardId> {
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
