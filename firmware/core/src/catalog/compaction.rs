//! Log compaction: decides which entries a rover can do without.
//!
//! A bundle is *gone* once it was abandoned, or once every version that it lists and every version
//! that those replace is deleted. Each run of a journal's entries that concern only such bundles
//! becomes one [`Skip`]. Heads don't change, so each rover compacts whenever it likes.

use std::collections::BTreeSet;
use std::io;

use serde::{Deserialize, Serialize};

use super::damage::Damaged;
use super::rows::{self, BundleRow, Ending, StripeRow};
use super::skip::{BundleRange, Skip};
use super::{Catalog, Editor, Entry, Fact, Head, Tables, TablesMut};
use crate::{BundleId, Extension, Kind, RoverId};

/// Keeps a [`Skip`] to about 8 KiB.
const RANGES_PER_SKIP: usize = 512;
/// Generous sizes of a stripe's own entry, and of those by which one rover claims and drops it.
const STRIPE_BYTES: u64 = 100;
const HOLDER_BYTES: u64 = 200;

/// The fact that a rover has run a release that applies tombstones.
#[derive(Serialize, Deserialize)]
pub(super) struct Release(pub RoverId);

impl Kind for Release {
    const KIND: u32 = 70;
}

/// The bundles that are gone.
struct Gone {
    /// In order, and each as long as it can be.
    ranges: Vec<BundleRange>,
    /// Those whose entries this rover still needs.
    needed: BTreeSet<BundleId>,
}

/// Entries in a row that are being dropped.
struct Run {
    at: Head,
    through: u64,
    gone: BTreeSet<BundleRange>,
}

impl<T: Tables> Catalog<'_, T> {
    /// A rough count of the log's bytes that concern dead stripes which this rover doesn't hold.
    /// It only grows, until the index is built again.
    pub fn garbage(&self) -> io::Result<u64> {
        Ok(rows::garbage().read(self.0)?.unwrap_or(0))
    }

    /// Whether every rover that has held a shard, and isn't forgotten, applies tombstones. One that
    /// doesn't would keep the files whose deletes it had missed.
    pub fn may_compact(&self) -> io::Result<bool> {
        let forgotten = self.forgotten()?;
        for rover in self.rovers()?.into_keys().filter(|rover| !forgotten.contains(rover)) {
            if rows::release(rover).read(self.0)?.is_none() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Passes `keep` the entries of the compacted log of `rover`, whose catalog this is.
    ///
    /// [Reindexing](Editor::reindex) them into empty tables gives the same heads and the same files.
    pub fn compact(
        &self,
        rover: RoverId,
        mut keep: impl FnMut(Entry) -> io::Result<()>,
    ) -> io::Result<()> {
        let gone = self.gone(rover)?;
        for head in self.heads()? {
            let (mut run, mut seq) = (None::<Run>, 0);
            while let Some(entry) = self.entry_at(Head { seq: seq + 1, ..head })? {
                seq = entry.last_seq();
                let Some(ranges) = gone.ranges_replacing(&entry.fact) else {
                    run.take().map_or(Ok(()), |run| keep(run.into_entry()))?;
                    keep(entry)?;
                    continue;
                };
                let full = run.take_if(|run| {
                    run.gone.len() + ranges.difference(&run.gone).count() > RANGES_PER_SKIP
                });
                full.map_or(Ok(()), |run| keep(run.into_entry()))?;
                let run =
                    run.get_or_insert(Run { at: entry.at, through: 0, gone: BTreeSet::new() });
                run.through = seq;
                run.gone.extend(ranges);
            }
            run.map_or(Ok(()), |run| keep(run.into_entry()))?;
        }
        Ok(())
    }

    fn gone(&self, rover: RoverId) -> io::Result<Gone> {
        let mut ranges = Vec::from_iter(rows::tombstones().all(self.0)?);
        let (mut needed, mut after) = (BTreeSet::new(), None);
        while let Some((key, row)) = rows::bundles().page(self.0, after.as_deref(), 1)?.pop() {
            let bundle = rows::bundle_in(&key)?;
            after = Some(key);
            if !row.is_dead() {
                continue;
            }
            let is_gone = match row {
                BundleRow::Abandoned => self.stays_abandoned(bundle)?,
                _ => self.is_all_deleted(bundle)?,
            };
            if is_gone {
                ranges.push(BundleRange { first: bundle, last: bundle });
            }
            if !is_gone || self.holds_any(rover, bundle)? {
                needed.insert(bundle);
            }
        }
        ranges.sort_unstable();
        ranges.dedup_by(|next, range| {
            let touches = next.first.0 <= range.last.0.saturating_add(1);
            if touches {
                range.last = range.last.max(next.last);
            }
            touches
        });
        Ok(Gone { ranges, needed })
    }

    /// An orphan's origin may come back with the last stripe after all. A tombstone would then
    /// delete the file, so a bundle of a rover that has ever been declared lost gets none.
    fn stays_abandoned(&self, bundle: BundleId) -> io::Result<bool> {
        let forgotten = rows::forgotten().read(self.0)?.unwrap_or_default();
        let about = rows::stripes(bundle).all(self.0)?.find_map(|row| row.about);
        Ok(about.is_some_and(|(_, origin, ..)| !forgotten.was_ever_set(origin))
            || self.has_tombstone(bundle)?)
    }

    fn is_all_deleted(&self, bundle: BundleId) -> io::Result<bool> {
        let Some(stripe) = self.last_stripe(bundle)? else { return self.has_tombstone(bundle) };
        for (version, file) in stripe.versions() {
            for &id in file.replaces.iter().chain([&version]) {
                if rows::ending(id).read(self.0)? != Some(Ending::Deleted)
                    && !self.has_tombstone(id.bundle)?
                {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    fn holds_any(&self, rover: RoverId, bundle: BundleId) -> io::Result<bool> {
        let range = BundleRange { first: bundle, last: bundle };
        Ok(rows::stripes(bundle).all(self.0)?.any(|row| !row.slots_of(rover).is_empty())
            || !rows::all_damaged_here().within(self.0, range)?.is_empty())
    }
}

impl Gone {
    /// The tombstones that can take the place of `fact`, or `None` if it must be kept.
    fn ranges_replacing(&self, fact: &Fact) -> Option<BTreeSet<BundleRange>> {
        let bundles = match fact {
            Fact::Stripe(stripe) => vec![stripe.id.bundle],
            Fact::Holds(stripe, _) | Fact::Pinned(stripe, _) => vec![stripe.bundle],
            Fact::Deleted(versions) => versions.iter().map(|(_, id)| id.bundle).collect(),
            &(Fact::Abandoned(bundle)
            | Fact::Emptied { old: bundle, .. }
            | Fact::Urgent(bundle, _)
            | Fact::Shared(bundle, _)) => vec![bundle],
            Fact::Named { .. }
            | Fact::Forgotten { .. }
            | Fact::Drained { .. }
            | Fact::Replica { .. } => return None,
            Fact::Planned(_) => {
                let extension = fact.extension()?;
                if let Some(Skip { gone, .. }) = extension.read() {
                    return Some(gone.iter().filter_map(|it| self.range_of(it.first)).collect());
                }
                vec![extension.read::<Damaged>()?.0.bundle]
            }
        };
        let range = |bundle| self.range_of(bundle).filter(|_| !self.needed.contains(&bundle));
        bundles.into_iter().map(range).collect()
    }

    fn range_of(&self, bundle: BundleId) -> Option<BundleRange> {
        let range = self.ranges.get(self.ranges.partition_point(|range| range.last < bundle));
        range.copied().filter(|range| range.first <= bundle)
    }
}

impl Run {
    fn into_entry(self) -> Entry {
        let through = Head { seq: self.through, ..self.at };
        let skip = Skip { through, gone: Vec::from_iter(self.gone) };
        Entry { at: self.at, fact: Extension::new(&skip).into() }
    }
}

impl<T: TablesMut> Editor<'_, T> {
    /// Records once that this rover applies tombstones, if the catalog names it. Until then, no
    /// rover [may compact](Catalog::may_compact).
    pub fn announce_release(&mut self) -> io::Result<()> {
        let rover = self.author.rover;
        if rows::release(rover).read(self.tables)?.is_none()
            && rows::rover(rover).read(self.tables)?.is_some()
        {
            self.record(Extension::new(&Release(rover)).into())?;
        }
        Ok(())
    }

    /// Adds a stripe to the [garbage](Catalog::garbage), once it is dead and not held here.
    pub(super) fn count_if_garbage(&mut self, row: &mut StripeRow) -> io::Result<()> {
        let bundle = row.id.bundle;
        if row.is_garbage
            || !row.slots_of(self.author.rover).is_empty()
            || !rows::bundle(bundle).read(self.tables)?.is_some_and(BundleRow::is_dead)
        {
            return Ok(());
        }
        row.is_garbage = true;
        let mut bytes = STRIPE_BYTES + HOLDER_BYTES * row.holdings.len() as u64;
        if row.id.index == 0 {
            // The deletes name each file a second time.
            bytes += 2 * rows::listing(bundle).read(self.tables)?.map_or(0, |it| it.bytes);
        }
        let total = self.catalog().garbage()? + bytes;
        rows::garbage().write(self.tables, &total)
    }
}
