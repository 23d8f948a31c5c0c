//! Shared files: which rovers keep a replica of each, and the pins that follow from that.
//!
//! Replicas belong to the name and not to a version, so a rewrite can't race with a change to them.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use super::{Catalog, Editor, Fact, File, Sharing, Tables, TablesMut, rows};
use crate::replicas::{Limits, Shared};
use crate::{
    BundleId, Name, Pin, Presence, Purpose, RoverId, Slot, StripeId, StripeState, VersionId,
};

impl<T: Tables> Catalog<'_, T> {
    /// What makes `bundle` a shared file, if it is one.
    pub fn sharing(&self, bundle: BundleId) -> io::Result<Option<Sharing>> {
        rows::sharing(bundle).read(self.0)
    }

    /// The rovers that are to keep a replica of `name`.
    pub fn replicas(&self, name: &Name) -> io::Result<BTreeSet<RoverId>> {
        Ok(rows::replicas(name.as_bytes()).read(self.0)?.unwrap_or_default().turns.rovers())
    }

    /// The file called `name`, if it is shared.
    pub fn shared(&self, name: &Name) -> io::Result<Option<Shared>> {
        // Every put asks, and for most names this one row is all that it takes.
        if rows::replicas(name.as_bytes()).read(self.0)?.is_none() {
            return Ok(None);
        }
        let Some(File { id, version, stripes, .. }) = self.file(name)? else { return Ok(None) };
        let last = self.stripe(StripeId { bundle: id.bundle, index: stripes - 1 })?;
        let Some((sharing, last)) = self.sharing(id.bundle)?.zip(last) else { return Ok(None) };
        let full = version.size.saturating_sub(last.len).checked_div(u64::from(stripes - 1));
        Ok(Some(Shared {
            name: version.name,
            limits: Limits::of(last.code, sharing.most),
            replicas: &self.replicas(name)? - &self.forgotten()?,
            holders: last.holders.rovers_with(Slot::WHOLE).collect(),
            writer: last.origin,
            clock: version.clock,
            size: version.size,
            stripe_len: full.unwrap_or(last.len),
        }))
    }

    /// The version of a shared file to read: the newest that the rovers in reach can give, and if
    /// there is none, the current one.
    pub fn version_at_hand(
        &self,
        name: &Name,
        in_reach: impl Fn(RoverId) -> bool,
    ) -> io::Result<Option<File>> {
        let versions = self.versions(name)?;
        for file in &versions {
            let mut is_at_hand = true;
            for id in file.stripe_ids() {
                let near = self.stripe(id)?.map(|stripe| stripe.holders.among(&in_reach));
                is_at_hand = near.is_some_and(|near| near.safety().is_readable());
                if !is_at_hand {
                    break;
                }
            }
            if is_at_hand {
                return Ok(Some(file.clone()));
            }
        }
        Ok(versions.into_iter().next())
    }

    /// The newest version of `name` that each rover has all of.
    pub fn copies(&self, name: &Name) -> io::Result<BTreeMap<RoverId, File>> {
        let mut copies = BTreeMap::new();
        for file in self.versions(name)?.into_iter().rev() {
            let held = self.assess(file.id.bundle, file.stripes, &Presence::default())?;
            let whole = (held.shards.into_iter())
                .filter(|&((_, slot), stripes)| slot == Slot::WHOLE && stripes == file.stripes);
            copies.extend(whole.map(|((rover, _), _)| (rover, file.clone())));
        }
        Ok(copies)
    }

    /// Up to `limit` of the names after `after` that have ever been shared.
    pub(crate) fn shared_names(&self, after: Option<&Name>, limit: usize) -> io::Result<Vec<Name>> {
        let (table, after) = (rows::replicas(b""), after.map(|it| rows::replicas(it.as_bytes())));
        let page = table.page(self.0, after.as_ref().map(|key| &*key.0), limit)?;
        let name = |(key, _): (Vec<u8>, _)| Name::new(&key[table.0.len()..]);
        page.into_iter().map(name).collect::<Result<_, _>>().map_err(io::Error::other)
    }

    /// The overwritten versions of `name` that are all that some replica has.
    ///
    /// They stay until it has caught up. News travels further than files, so a rover could otherwise
    /// hear that its map is gone while every holder of the new one is out of reach.
    pub(super) fn still_read(&self, name: &Name) -> io::Result<BTreeSet<VersionId>> {
        let Some(Shared { replicas, .. }) = self.shared(name)? else { return Ok(BTreeSet::new()) };
        let copies = self.copies(name)?.into_iter();
        let old = copies.filter(|(rover, file)| file.replaced && replicas.contains(rover));
        Ok(old.map(|(_, file)| file.identity).collect())
    }

    /// The pin of a shared file's stripe. A version that has been overwritten gains no replicas.
    pub(super) fn replica_pin(&self, stripe: &StripeState) -> io::Result<Option<Pin>> {
        let Some(Sharing { name, .. }) = self.sharing(stripe.id.bundle)? else { return Ok(None) };
        let versions = rows::name(name.as_bytes()).read(self.0)?.unwrap_or_default().versions;
        let replaced = versions.iter().any(|it| it.replaced && it.id.bundle == stripe.id.bundle);
        let shards = (self.replicas(&name)?.into_iter())
            .filter(|&rover| !replaced || stripe.holders.has(rover, Slot::WHOLE))
            .map(|rover| (rover, Slot::WHOLE));
        let floor = stripe.code.target();
        Ok(Some(Pin::new(Purpose::Replicas, shards.collect(), floor)))
    }
}

impl<T: TablesMut> Editor<'_, T> {
    /// Has `rover` keep a replica of `name`, or no longer.
    pub fn set_replica(&mut self, name: &Name, rover: RoverId, wanted: bool) -> io::Result<()> {
        let row = rows::replicas(name.as_bytes()).read(self.tables)?.unwrap_or_default();
        let Some(turn) = row.turns.next(rover, wanted) else { return Ok(()) };
        self.record(Fact::Replica { name: name.clone(), rover, turn })
    }

    /// Has `rover` keep no replica of any file.
    pub(super) fn withdraw_replicas(&mut self, rover: RoverId) -> io::Result<()> {
        let mut after = None;
        while let Some(name) = self.catalog().shared_names(after.as_ref(), 1)?.pop() {
            self.set_replica(&name, rover, false)?;
            after = Some(name);
        }
        Ok(())
    }

    pub(super) fn add_sharing(&mut self, bundle: BundleId, sharing: &Sharing) -> io::Result<()> {
        rows::sharing(bundle).write(self.tables, sharing)?;
        let key = rows::replicas(sharing.name.as_bytes());
        let mut row = key.read(self.tables)?.unwrap_or_default();
        for old in std::mem::take(&mut row.bundles).into_iter().chain([bundle]) {
            if !rows::bundle(old).read(self.tables)?.is_some_and(rows::BundleRow::is_dead) {
                row.bundles.insert(old);
            }
        }
        key.write(self.tables, &row)?;
        self.refresh(bundle)
    }

    pub(super) fn add_replica(&mut self, name: &Name, rover: RoverId, turn: u32) -> io::Result<()> {
        let key = rows::replicas(name.as_bytes());
        let mut row = key.read(self.tables)?.unwrap_or_default();
        row.turns.merge(rover, turn);
        key.write(self.tables, &row)?;
        row.bundles.into_iter().try_for_each(|bundle| self.refresh(bundle))
    }
}
