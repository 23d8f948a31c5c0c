//! Reads files from the data folders of dead rovers, and writes nothing to them.
//!
//! `merge` puts their logs and labels into a scratch index, under the catalog's usual rules.
//! `reader` then takes each block from whichever card still has it.

mod merge;
mod reader;

use std::collections::BTreeSet;
use std::io;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use caravan_core::catalog::{Catalog, File, Tables};
use caravan_core::{BundleId, StripeId};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub use self::reader::{Gap, SalvageReader};
use crate::index::Index;
use crate::{OpenError, Snapshot};

/// Besides the catalog's rows, whose keys start with a letter, the index lists the shard files...
const FOUND: u8 = 1;
/// ...and each [`Place`] by the hash of what is there.
const PLACES: u8 = 2;

/// What some cards hold between them.
pub struct Salvage {
    snapshot: Snapshot,
    _index: Index,
    /// How many of the cards have a log. Without one, nothing is known of deletes or holders.
    pub logs: usize,
}

/// Where a file's bytes are.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Place {
    bundle: BundleId,
    stripes: u32,
    offset: u64,
    size: u64,
}

impl Salvage {
    /// Whether `folder` has anything of a data folder's.
    pub fn recognises(folder: &Path) -> bool {
        merge::log(folder).is_some() || merge::shards(folder).next().is_some()
    }

    /// Reads the cards' logs and labels. The empty folder `scratch` can be deleted afterwards.
    pub fn open(cards: &[PathBuf], scratch: &Path) -> Result<Self, OpenError> {
        let index = merge::build_index(cards, scratch)?;
        let snapshot = index.snapshot().map_err(|error| OpenError::Io(scratch.into(), error))?;
        let logs = cards.iter().filter_map(|card| merge::log(card)).count();
        Ok(Self { snapshot, _index: index, logs })
    }

    /// Everything that any of the cards knew.
    pub fn catalog(&self) -> Catalog<'_, Snapshot> {
        Catalog(&self.snapshot)
    }

    /// Where `file` is, and then where else the same bytes are, as after repacking.
    pub fn places(&self, file: &File) -> io::Result<Vec<Place>> {
        /// Enough for any repacking, and a bound for a file that was put over and over.
        const MAX_PLACES: usize = 16;
        let (offset, size) = (file.version.offset, file.version.size);
        let mut places =
            vec![Place { bundle: file.id.bundle, stripes: file.stripes, offset, size }];
        self.each(&[&[PLACES][..], &file.version.hash].concat(), |place| {
            if place != places[0] {
                places.push(place);
            }
            places.len() < MAX_PLACES
        })?;
        Ok(places)
    }

    /// How many bundles have shards here but no known file: their last stripe names it.
    pub fn nameless(&self) -> io::Result<usize> {
        let mut bundles = BTreeSet::new();
        self.each(&[FOUND], |found: merge::ShardFile| {
            let bundle = found.shard.stripe.bundle;
            if !self.catalog().is_finished(bundle).unwrap_or(false) {
                bundles.insert(bundle);
            }
            true
        })?;
        Ok(bundles.len())
    }

    /// Visits the rows under `prefix` for as long as `visit` says to go on.
    fn each<Row: DeserializeOwned>(
        &self,
        prefix: &[u8],
        mut visit: impl FnMut(Row) -> bool,
    ) -> io::Result<()> {
        self.snapshot.scan(prefix, &mut |key, row| {
            let go_on = key.starts_with(prefix)
                && visit(postcard::from_bytes(row).map_err(io::Error::other)?);
            Ok(if go_on { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
        })
    }
}

fn found_prefix(stripe: StripeId) -> Vec<u8> {
    [&[FOUND][..], &stripe.bundle.0.to_be_bytes(), &stripe.index.to_be_bytes()].concat()
}
