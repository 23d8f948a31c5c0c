//! Tombstones: the ranges of bundles that are gone for good.
//!
//! They replace the deletes that compaction drops. Every version that is listed in such a bundle, or
//! was first put in one, is deleted, whether it arrives before the tombstone or after it.

use std::io;

use super::rows::{self, BundleRow, ListingRow};
use super::skip::BundleRange;
use super::{Catalog, Editor, Fact, Tables, TablesMut};
use crate::{BundleId, Stripe};

impl<T: Tables> Catalog<'_, T> {
    pub(super) fn has_tombstone(&self, bundle: BundleId) -> io::Result<bool> {
        Ok(self.tombstone_from(bundle)?.is_some_and(|range| range.first <= bundle))
    }

    /// The first range that includes `bundle` or follows it.
    fn tombstone_from(&self, bundle: BundleId) -> io::Result<Option<BundleRange>> {
        rows::tombstones().first_from(self.0, &rows::tombstone(bundle))
    }

    /// The stripe that lists a bundle's files, if that is known.
    pub(super) fn last_stripe(&self, bundle: BundleId) -> io::Result<Option<Stripe>> {
        let Some(listing) = rows::listing(bundle).read(self.0)? else { return Ok(None) };
        match self.0.entry(listing.position)?.fact {
            Fact::Stripe(stripe) if stripe.id.bundle == bundle => Ok(Some(stripe)),
            _ => Err(io::Error::other(format!("the index has lost track of bundle {bundle}"))),
        }
    }
}

impl<T: TablesMut> Editor<'_, T> {
    /// Notes where a later tombstone will find the files of `stripe`, whose entry is at `position`.
    pub(super) fn add_listing(&mut self, stripe: &Stripe, position: u64) -> io::Result<()> {
        let bundle = stripe.id.bundle;
        let size = postcard::ser_flavors::Size::default();
        let bytes = postcard::serialize_with_flavor(stripe, size).map_err(io::Error::other)? as u64;
        rows::listing(bundle).write(self.tables, &ListingRow { bundle, position, bytes })?;
        let mut births = Vec::from_iter(stripe.versions().map(|(version, _)| version.bundle));
        births.dedup();
        births.retain(|&birth| birth != bundle);
        births
            .into_iter()
            .try_for_each(|birth| rows::heir(birth, bundle).write(self.tables, &bundle))
    }

    /// Deletes those of a stripe's files that a tombstone covers.
    pub(super) fn apply_tombstones(&mut self, stripe: &Stripe) -> io::Result<()> {
        let is_gone = self.catalog().has_tombstone(stripe.id.bundle)?;
        for (version, file) in stripe.versions() {
            if is_gone || file.moved.is_some() && self.catalog().has_tombstone(version.bundle)? {
                self.delete_version(&file.name, version)?;
            }
        }
        Ok(())
    }

    /// Adds a range, joining it with those that it touches.
    pub(super) fn add_tombstone(&mut self, new: BundleRange) -> io::Result<()> {
        let known = self.catalog().tombstone_from(new.first)?;
        if new.first > new.last
            || known.is_some_and(|it| it.first <= new.first && it.last >= new.last)
        {
            return Ok(());
        }
        let (mut joined, before) = (new, BundleId(new.first.0.saturating_sub(1)));
        while let Some(old) = self.catalog().tombstone_from(before)?
            && old.first.0 <= new.last.0.saturating_add(1)
        {
            rows::tombstone(old.last).remove(self.tables)?;
            (joined.first, joined.last) = (joined.first.min(old.first), joined.last.max(old.last));
        }
        rows::tombstone(joined.last).write(self.tables, &joined)?;

        for (bundle, _) in rows::all_unnamed().within(self.tables, new)? {
            self.set_bundle(bundle, BundleRow::Abandoned)?;
        }
        let listed = rows::listings().within(self.tables, new)?.into_iter().map(|it| it.bundle);
        for bundle in listed.chain(rows::heirs().within(self.tables, new)?) {
            let row = rows::bundle(bundle).read(self.tables)?;
            if !matches!(row, Some(BundleRow::Files { count: 0, .. }))
                && let Some(stripe) = self.catalog().last_stripe(bundle)?
            {
                self.apply_tombstones(&stripe)?;
            }
        }
        Ok(())
    }
}
