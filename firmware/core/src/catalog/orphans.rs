//! Orphans: bundles whose origin was lost before it had sent their last stripe, which names the file.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use super::rows::{self, BundleRow};
use super::{Catalog, Editor, Tables, TablesMut};
use crate::{BundleId, RoverId, Stripe};

/// The bundles that may be orphans. [`OrphanWatch`](crate::OrphanWatch) says when that is certain.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Orphans {
    /// Each with its origin.
    pub(crate) bundles: BTreeMap<BundleId, RoverId>,
    /// The rovers that could still have a last stripe.
    pub(crate) holders: BTreeSet<RoverId>,
}

impl<T: Tables> Catalog<'_, T> {
    /// The bundles whose last stripe isn't known here and whose origin is forgotten, if there are any.
    pub fn orphans(&self) -> io::Result<Option<Orphans>> {
        let forgotten = self.forgotten()?;
        let unnamed = rows::all_unnamed().all(self.0)?;
        let bundles = BTreeMap::from_iter(unnamed.filter(|(_, origin)| forgotten.contains(origin)));
        if bundles.is_empty() {
            return Ok(None);
        }
        let holders = self.rovers()?.into_keys().filter(|it| !forgotten.contains(it)).collect();
        Ok(Some(Orphans { bundles, holders }))
    }
}

impl<T: TablesMut> Editor<'_, T> {
    /// Tells the fleet to drop the stripes of `orphans`, unless the catalog now shows them otherwise.
    pub fn free_orphans(&mut self, orphans: &Orphans) -> io::Result<()> {
        if self.catalog().orphans()?.as_ref() != Some(orphans) {
            return Ok(());
        }
        orphans.bundles.keys().try_for_each(|&bundle| self.abandon(bundle))
    }

    /// Takes note of a stripe that lists no files.
    pub(super) fn add_unnamed(&mut self, stripe: &Stripe) -> io::Result<()> {
        let bundle = stripe.id.bundle;
        if self.catalog().is_finished(bundle)? {
            Ok(())
        } else if self.catalog().has_tombstone(bundle)? {
            self.set_bundle(bundle, BundleRow::Abandoned)
        } else {
            rows::unnamed(bundle).write(self.tables, &(bundle, stripe.origin))
        }
    }
}
