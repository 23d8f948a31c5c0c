//! Frees the space of overwritten versions, and of packs whose files are mostly deleted.
//!
//! Either way the old goes only once what replaces it is as safe.

use std::collections::BTreeSet;
use std::io;
use std::ops::Range;

use super::editor::DELETES_PER_ENTRY;
use super::request::next_cursor;
use super::rows::{self, Ending};
use super::{Catalog, Cursor, Editor, Fact, File, Reply, Tables, TablesMut};
use crate::{
    Assessment, BundleId, FileVersion, Moved, Name, Presence, Purpose, RoverId, Safety, Stripe,
    StripeId, VersionId,
};

/// How many packs one answer names.
const PACKS_AT_ONCE: usize = 64;

impl<T: Tables> Catalog<'_, T> {
    /// A new pack of the files of `old` that aren't deleted, and where their bytes are in `old`.
    ///
    /// They stay the same versions, so a delete made meanwhile on another rover still finds them.
    pub fn repack(
        &self,
        old: &Stripe,
        bundle: BundleId,
        origin: RoverId,
    ) -> io::Result<(Stripe, Vec<Range<u64>>)> {
        let mut new =
            Stripe { id: StripeId { bundle, index: 0 }, len: 0, origin, files: Vec::new(), ..*old };
        let mut extents = Vec::new();
        for (version, file) in old.versions() {
            let times = file.moved.map_or(0, |moved| moved.times);
            if rows::ending(version).read(self.0)? != Some(Ending::Deleted) {
                let moved =
                    Some(Moved { version, from: old.id.bundle, times: times.saturating_add(1) });
                new.files.push(FileVersion { offset: new.len, moved, ..file.clone() });
                new.len += file.size;
                extents.push(file.offset..file.offset + file.size);
            }
        }
        Ok((new, extents))
    }
}

impl<T: TablesMut> Editor<'_, T> {
    pub(super) fn tidy(
        &mut self,
        after: Option<&Cursor>,
        lost: &BTreeSet<RoverId>,
    ) -> io::Result<Reply> {
        let forgotten = self.catalog().forgotten()?;
        let presence = &Presence { lost: lost | &forgotten, forgotten, ..Presence::default() };
        if after.is_none() {
            self.discard_damaged(presence)?;
        }
        let table = rows::overwritten(b"");
        let page = table.page(self.tables, after.map(|at| &*at.0), DELETES_PER_ENTRY)?;
        let mut deleted = Vec::new();
        for (key, ()) in &page {
            self.find_retired(&key[table.0.len()..], presence, &mut deleted)?;
        }
        for batch in deleted.chunks(DELETES_PER_ENTRY) {
            self.record(Fact::Deleted(batch.to_vec()))?;
        }
        let next = next_cursor(&page, DELETES_PER_ENTRY);
        let repack = if next.is_none() { self.tidy_packs(presence)? } else { Vec::new() };
        Ok(Reply::Tidied { next, repack })
    }

    /// Lists the old versions of `name` that can go.
    fn find_retired(
        &self,
        name: &[u8],
        presence: &Presence,
        retired: &mut Vec<(Name, VersionId)>,
    ) -> io::Result<()> {
        let catalog = self.catalog();
        let (old, current): (Vec<_>, Vec<_>) =
            catalog.versions_of(name)?.into_iter().partition(|file| file.replaced);
        let judge = |file: &File| self.judge(file.id.bundle, file.stripes, presence);
        let new: Vec<_> = current.iter().map(judge).collect::<io::Result<_>>()?;
        let row = rows::name(name).read(self.tables)?.unwrap_or_default();
        let still_read = old.first().map(|file| catalog.still_read(&file.version.name));
        let still_read = still_read.transpose()?.unwrap_or_default();
        for file in old.into_iter().filter(|file| !still_read.contains(&file.identity)) {
            // One that is being repacked may be safer in its new pack than in the one that is read.
            let mut needed = Safety::surviving(0);
            for home in
                row.versions.iter().filter(|old| old.id == file.identity).flat_map(|old| &old.homes)
            {
                if home.at == file.id
                    || catalog
                        .assess(home.at.bundle, file.stripes, &Presence::default())?
                        .possible
                        .is_readable()
                {
                    needed = needed.max(self.to_match(home.at.bundle, file.stripes)?);
                }
            }
            let is_mine = new.first().map_or(judge(&file)?.1, |&(_, is_mine)| is_mine);
            // Among conflicting versions, any may be the one that overwrote it.
            if is_mine && new.iter().all(|(new, _)| reaches(new, needed)) {
                retired.push((file.version.name, file.identity));
            }
        }
        Ok(())
    }

    /// Gives up the packs whose successors are ready, and returns those that need one.
    fn tidy_packs(&mut self, presence: &Presence) -> io::Result<Vec<BundleId>> {
        let mut repack = Vec::new();
        for old in rows::all_sparse().all(self.tables)? {
            let (before, (_, is_mine)) = (self.to_match(old, 1)?, self.judge(old, 1, presence)?);
            match rows::successor(old).read(self.tables)? {
                Some(new) if reaches(&self.judge(new, 1, presence)?.0, before) => {
                    self.record(Fact::Emptied { old, new })?
                }
                None if is_mine && repack.len() < PACKS_AT_ONCE && !self.is_planned(old)? => {
                    repack.push(old)
                }
                _ => {}
            }
        }
        Ok(repack)
    }

    /// Whether an operator has pinned the pack. A new one would be placed afresh, and so undo that.
    fn is_planned(&self, bundle: BundleId) -> io::Result<bool> {
        let pin = self.catalog().stripe(StripeId { bundle, index: 0 })?.and_then(|pack| pack.pin);
        Ok(pin.is_some_and(|pin| pin.purpose == Purpose::Plan))
    }

    /// The safety that a bundle's successor needs, up to its own target.
    ///
    /// Silent holders count here, since they may well be alive. So does every rover, if this one
    /// hasn't yet heard where the bundle's shards are.
    fn to_match(&self, bundle: BundleId, stripes: u32) -> io::Result<Safety> {
        let catalog = self.catalog();
        let forgotten = catalog.forgotten()?;
        let declared = Presence { lost: forgotten.clone(), forgotten, ..Presence::default() };
        let known = catalog.assess(bundle, stripes, &declared)?;
        let is_unheard_of = !known.possible.is_readable() && known.lost.is_empty();
        Ok(if is_unheard_of {
            Safety::surviving(u8::MAX)
        } else {
            known.possible.max(Safety::surviving(0))
        })
    }

    /// How safe a bundle is, and whether it is this rover's to tidy: its origin's, while that
    /// holds some of it and isn't lost, and otherwise its lowest holder's.
    fn judge(
        &self,
        bundle: BundleId,
        stripes: u32,
        presence: &Presence,
    ) -> io::Result<(Assessment, bool)> {
        let last = self
            .catalog()
            .stripe(StripeId { bundle, index: stripes - 1 })?
            .map(|stripe| stripe.without(&presence.lost));
        let responsible = last.and_then(|last| {
            last.groups.into_keys().min_by_key(|&rover| (rover != last.origin, rover))
        });
        Ok((
            self.catalog().assess(bundle, stripes, presence)?,
            responsible == Some(self.author.rover),
        ))
    }
}

/// Whether a successor is as safe as is `needed`, or has reached its own target.
fn reaches(successor: &Assessment, needed: Safety) -> bool {
    successor.certain >= needed || successor.is_safe()
}
