//! The index's keys and rows. All of it derives from the log, so it may change between releases.

use std::collections::BTreeSet;
use std::io;
use std::ops::ControlFlow;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::flag_map::FlagMap;
use super::skip::BundleRange;
use super::{ActivePlan, Head, Holding, List, Pinning, Sharing, Tables, TablesMut};
use crate::{BootId, BundleId, Code, FileVersion, RoverId, ShardId, StripeId, VersionId};

/// A key, typed by the row under it. Numbers are big-endian so that neighbours sort together.
pub(super) struct Key<Row>(pub Vec<u8>, std::marker::PhantomData<Row>);

fn key<Row>(parts: &[&[u8]]) -> Key<Row> {
    Key(parts.concat(), std::marker::PhantomData)
}

pub(super) fn heads() -> Key<Head> {
    key(&[b"h"])
}

pub(super) fn head(boot: BootId) -> Key<Head> {
    key(&[b"h", &boot.0.to_be_bytes()])
}

pub(super) fn positions(boot: BootId) -> Key<u64> {
    key(&[b"j", &boot.0.to_be_bytes()])
}

/// An entry's position in the log, under the last place that the entry stands for.
pub(super) fn position(at: Head) -> Key<u64> {
    key(&[b"j", &at.boot.0.to_be_bytes(), &at.seq.to_be_bytes()])
}

pub(super) fn rovers() -> Key<RoverRow> {
    key(&[b"r"])
}

pub(super) fn rover(id: RoverId) -> Key<RoverRow> {
    key(&[b"r", &id.0.to_be_bytes()])
}

/// The row of a name, or the start of those with a prefix.
pub(super) fn name(bytes: &[u8]) -> Key<NameRow> {
    key(&[b"n", bytes])
}

/// Marks a name that has overwritten versions which aren't deleted yet.
pub(super) fn overwritten(name: &[u8]) -> Key<()> {
    key(&[b"o", name])
}

/// How a version ended. It is kept apart because the news can arrive before the version does.
pub(super) fn ending(id: VersionId) -> Key<Ending> {
    key(&[b"x", &id.bundle.0.to_be_bytes(), &id.position.to_be_bytes()])
}

pub(super) fn bundles() -> Key<BundleRow> {
    key(&[b"b"])
}

pub(super) fn bundle(id: BundleId) -> Key<BundleRow> {
    key(&[b"b", &id.0.to_be_bytes()])
}

pub(super) fn all_sparse() -> Key<BundleId> {
    key(&[b"p"])
}

/// Marks a pack that is mostly deleted files.
pub(super) fn sparse(id: BundleId) -> Key<BundleId> {
    key(&[b"p", &id.0.to_be_bytes()])
}

/// The pack that this rover has copied another's files to.
pub(super) fn successor(id: BundleId) -> Key<BundleId> {
    key(&[b"q", &id.0.to_be_bytes()])
}

/// The latest turn of each rover that has ever been declared lost.
pub(super) fn forgotten() -> Key<FlagMap> {
    key(&[b"f"])
}

/// The same for rovers that have been drained.
pub(super) fn drained() -> Key<FlagMap> {
    key(&[b"d"])
}

pub(super) fn active_plan() -> Key<ActivePlan> {
    key(&[b"l"])
}

pub(super) fn urgency(id: BundleId) -> Key<u8> {
    key(&[b"u", &id.0.to_be_bytes()])
}

pub(super) fn sharing(id: BundleId) -> Key<Sharing> {
    key(&[b"a", &id.0.to_be_bytes()])
}

pub(super) fn replicas(name: &[u8]) -> Key<ReplicasRow> {
    key(&[b"c", name])
}

pub(super) fn all_damaged() -> Key<Vec<Holding>> {
    key(&[b"m"])
}

/// Each rover's damaged shards of a stripe.
pub(super) fn damaged(id: StripeId) -> Key<Vec<Holding>> {
    key(&[b"m", &id.bundle.0.to_be_bytes(), &id.index.to_be_bytes()])
}

pub(super) fn all_damaged_here() -> Key<Vec<ShardId>> {
    key(&[b"w"])
}

/// Those of this rover.
pub(super) fn damaged_here(id: StripeId) -> Key<Vec<ShardId>> {
    key(&[b"w", &id.bundle.0.to_be_bytes(), &id.index.to_be_bytes()])
}

/// The boot that last claimed a stripe's shards again, against an older journal of this rover's,
/// and how often it did.
pub(super) fn reclaimed(id: StripeId) -> Key<(BootId, u8)> {
    key(&[b"v", &id.bundle.0.to_be_bytes(), &id.index.to_be_bytes()])
}

pub(super) fn all_stripes() -> Key<StripeRow> {
    key(&[b"s"])
}

pub(super) fn stripes(bundle: BundleId) -> Key<StripeRow> {
    key(&[b"s", &bundle.0.to_be_bytes()])
}

pub(super) fn stripe(id: StripeId) -> Key<StripeRow> {
    key(&[b"s", &id.bundle.0.to_be_bytes(), &id.index.to_be_bytes()])
}

pub(super) fn todos(list: List) -> Key<StripeId> {
    key(&[b"t", &[list as u8]])
}

/// A stripe that this rover's mover should look at; the lowest `rank` comes first.
pub(super) fn todo(list: List, rank: Rank, id: StripeId) -> Key<StripeId> {
    key(&[&todos(list).0, &rank, &id.bundle.0.to_be_bytes(), &id.index.to_be_bytes()])
}

pub(super) fn listings() -> Key<ListingRow> {
    key(&[b"L"])
}

pub(super) fn listing(id: BundleId) -> Key<ListingRow> {
    key(&[b"L", &id.0.to_be_bytes()])
}

pub(super) fn heirs() -> Key<BundleId> {
    key(&[b"H"])
}

/// A pack that lists versions which were first put in `birth`.
pub(super) fn heir(birth: BundleId, pack: BundleId) -> Key<BundleId> {
    key(&[b"H", &birth.0.to_be_bytes(), &pack.0.to_be_bytes()])
}

pub(super) fn all_unnamed() -> Key<(BundleId, RoverId)> {
    key(&[b"U"])
}

/// A bundle that has stripes but no [`BundleRow`], with its origin.
pub(super) fn unnamed(id: BundleId) -> Key<(BundleId, RoverId)> {
    key(&[b"U", &id.0.to_be_bytes()])
}

pub(super) fn tombstones() -> Key<BundleRange> {
    key(&[b"T"])
}

/// The range of gone bundles that ends with `last`. No two ranges touch.
pub(super) fn tombstone(last: BundleId) -> Key<BundleRange> {
    key(&[b"T", &last.0.to_be_bytes()])
}

/// Marks a rover that applies tombstones.
pub(super) fn release(id: RoverId) -> Key<()> {
    key(&[b"R", &id.0.to_be_bytes()])
}

pub(super) fn garbage() -> Key<u64> {
    key(&[b"G"])
}

/// The bundle whose id follows the first letter of `key`.
pub(super) fn bundle_in(key: &[u8]) -> io::Result<BundleId> {
    let id = key.get(1..).and_then(<[u8]>::first_chunk).ok_or(io::ErrorKind::InvalidData)?;
    Ok(BundleId(u64::from_be_bytes(*id)))
}

/// The entry of a bundle's last stripe, which lists its files.
#[derive(Serialize, Deserialize)]
pub(super) struct ListingRow {
    pub bundle: BundleId,
    pub position: u64,
    pub bytes: u64,
}

pub(super) type Rank = [u8; 2];

#[derive(Serialize, Deserialize)]
pub(super) struct RoverRow {
    pub id: RoverId,
    pub epoch: u32,
    pub name: String,
}

/// The versions of a name that aren't deleted. The row goes when the last one does.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct NameRow {
    pub versions: Vec<VersionRow>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct VersionRow {
    pub id: VersionId,
    pub stripes: u32,
    pub replaced: bool,
    pub file: FileVersion,
    /// The bundles that it has been in, oldest first.
    pub homes: Vec<Home>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Home {
    pub moves: u32,
    pub at: VersionId,
    pub offset: u64,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Ending {
    Replaced,
    Deleted,
}

/// A bundle without a row is still being written, or its last stripe isn't known here yet.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum BundleRow {
    /// How many of its files aren't deleted, and the bytes of those that aren't and that are.
    Files {
        count: u32,
        live: u64,
        dead: u64,
    },
    Abandoned,
    /// Its files have moved to this pack.
    Emptied(BundleId),
}

impl BundleRow {
    pub fn is_dead(self) -> bool {
        !matches!(self, Self::Files { count: 1.., .. })
    }

    /// Whether repacking it frees more than it has to send, and enough to be worth a stripe.
    pub fn is_sparse(self) -> bool {
        matches!(self, Self::Files { count: 1.., live, dead } if dead > live.max(64 << 10))
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct StripeRow {
    pub id: StripeId,
    /// Length, origin, code and copies; `None` while only its holdings have arrived.
    pub about: Option<(u64, RoverId, Code, u8)>,
    pub holdings: Vec<Holding>,
    pub pinning: Option<Pinning>,
    /// Its rank in each of the mover's lists that it is in.
    pub ranks: [Option<Rank>; List::ALL.len()],
    /// Whether it has been counted as garbage.
    pub is_garbage: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct ReplicasRow {
    pub turns: FlagMap,
    /// The file's bundles, some of which may have died since.
    pub bundles: BTreeSet<BundleId>,
}

impl<Row: Serialize + DeserializeOwned> Key<Row> {
    pub fn read(&self, tables: &impl Tables) -> io::Result<Option<Row>> {
        tables.get(&self.0)?.map(|bytes| decode(&bytes)).transpose()
    }

    pub fn write(&self, tables: &mut impl TablesMut, row: &Row) -> io::Result<()> {
        tables.put(&self.0, &postcard::to_stdvec(row).map_err(io::Error::other)?)
    }

    pub fn remove(&self, tables: &mut impl TablesMut) -> io::Result<()> {
        tables.remove(&self.0)
    }

    /// Up to `limit` of the rows whose keys start with this one and follow `after`.
    pub fn page(
        &self,
        tables: &impl Tables,
        after: Option<&[u8]>,
        limit: usize,
    ) -> io::Result<Vec<(Vec<u8>, Row)>> {
        let start = after.map_or_else(|| self.0.clone(), |key| [key, &[0]].concat());
        let mut rows = Vec::new();
        tables.scan(&start, &mut |key, value| {
            if rows.len() == limit || !key.starts_with(&self.0) {
                return Ok(ControlFlow::Break(()));
            }
            rows.push((key.to_vec(), decode(value)?));
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(rows)
    }

    /// The first of the rows whose keys start with this one that isn't before `start`.
    pub fn first_from(&self, tables: &impl Tables, start: &Self) -> io::Result<Option<Row>> {
        let mut row = None;
        tables.scan(&start.0, &mut |key, value| {
            row = key.starts_with(&self.0).then(|| decode(value)).transpose()?;
            Ok(ControlFlow::Break(()))
        })?;
        Ok(row)
    }

    /// The rows of the bundles in `range`, in a table whose keys start with a letter and a bundle.
    pub fn within(&self, tables: &impl Tables, range: BundleRange) -> io::Result<Vec<Row>> {
        let mut rows = Vec::new();
        tables.scan(&[&self.0[..], &range.first.0.to_be_bytes()].concat(), &mut |key, value| {
            if !key.starts_with(&self.0) || bundle_in(key)? > range.last {
                return Ok(ControlFlow::Break(()));
            }
            rows.push(decode(value)?);
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(rows)
    }

    /// Every row whose key starts with this one.
    pub fn all(&self, tables: &impl Tables) -> io::Result<impl Iterator<Item = Row> + 'static>
    where
        Row: 'static,
    {
        Ok(self.page(tables, None, usize::MAX)?.into_iter().map(|(_, row)| row))
    }
}

fn decode<Row: DeserializeOwned>(bytes: &[u8]) -> io::Result<Row> {
    postcard::from_bytes(bytes).map_err(|error| io::Error::new(io::ErrorKind::InvalidData, error))
}
