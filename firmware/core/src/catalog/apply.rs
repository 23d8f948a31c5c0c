//! What each fact does to the index. Order and repetition must make no difference to the result.

use std::io;

use super::compaction::Release;
use super::flag_map::FlagMap;
use super::rows::{self, BundleRow, Ending, Home, Key, NameRow, RoverRow, StripeRow, VersionRow};
use super::skip::Skip;
use super::{Editor, Fact, Holding, List, Pinning, TablesMut};
use crate::{BundleId, Extension, FileVersion, Name, RoverId, Stripe, StripeId, VersionId};

impl<T: TablesMut> Editor<'_, T> {
    /// `position` is that of the fact's entry in the log.
    pub(super) fn apply(&mut self, fact: &Fact, position: u64) -> io::Result<()> {
        if let Some(extension) = fact.extension() {
            return self.apply_extension(&extension);
        }
        match *fact {
            Fact::Named { rover, epoch, ref name } => {
                let key = rows::rover(rover);
                if key.read(self.tables)?.is_some_and(|row| (row.epoch, &row.name) > (epoch, name))
                {
                    return Ok(());
                }
                key.write(self.tables, &RoverRow { id: rover, epoch, name: name.clone() })
            }
            Fact::Stripe(ref stripe) => self.add_stripe(stripe, position),
            Fact::Holds(stripe, ref holding) => self.set_holding(stripe, holding),
            Fact::Deleted(ref versions) => {
                versions.iter().try_for_each(|(name, id)| self.delete_version(name, *id))
            }
            Fact::Abandoned(bundle) if self.catalog().is_finished(bundle)? => Ok(()),
            Fact::Abandoned(bundle) => self.set_bundle(bundle, BundleRow::Abandoned),
            Fact::Emptied { old, new } => self.set_bundle(old, BundleRow::Emptied(new)),
            Fact::Forgotten { rover, turn } => self.take_turn(&rows::forgotten(), rover, turn),
            Fact::Drained { rover, turn } => self.take_turn(&rows::drained(), rover, turn),
            Fact::Pinned(stripe, ref pinning) => self.set_pinning(stripe, pinning),
            Fact::Planned(ref new) => {
                let latest = self.catalog().active_plan()?.max(new.clone());
                rows::active_plan().write(self.tables, &latest)
            }
            Fact::Urgent(bundle, urgency) => {
                let known = rows::urgency(bundle).read(self.tables)?.unwrap_or(0);
                rows::urgency(bundle).write(self.tables, &urgency.max(known))?;
                self.refresh(bundle)
            }
            Fact::Shared(bundle, ref sharing) => self.add_sharing(bundle, sharing),
            Fact::Replica { ref name, rover, turn } => self.add_replica(name, rover, turn),
        }
    }

    /// One of a kind that isn't known changes nothing here.
    fn apply_extension(&mut self, extension: &Extension) -> io::Result<()> {
        if let Some(Skip { gone, .. }) = extension.read() {
            return gone.into_iter().try_for_each(|range| self.add_tombstone(range));
        }
        if let Some(Release(rover)) = extension.read() {
            return rows::release(rover).write(self.tables, &());
        }
        extension.read().map_or(Ok(()), |damaged| self.set_damaged(damaged))
    }

    /// Looks again at a bundle's stripes, after a change to something that their state rests on.
    pub(super) fn refresh(&mut self, bundle: BundleId) -> io::Result<()> {
        rows::stripes(bundle).all(self.tables)?.try_for_each(|row| self.save_stripe(row))
    }

    fn take_turn(&mut self, key: &Key<FlagMap>, rover: RoverId, turn: u32) -> io::Result<()> {
        let mut turns = key.read(self.tables)?.unwrap_or_default();
        turns.merge(rover, turn);
        self.roster_changed = true;
        key.write(self.tables, &turns)
    }

    fn set_pinning(&mut self, stripe: StripeId, new: &Pinning) -> io::Result<()> {
        let row = self.stripe_row(stripe)?;
        if row.pinning.as_ref().is_some_and(|old| old.turn >= new.turn) {
            return Ok(());
        }
        self.save_stripe(StripeRow { pinning: Some(new.clone()), ..row })
    }

    fn add_stripe(&mut self, stripe: &Stripe, position: u64) -> io::Result<()> {
        let mut row = self.stripe_row(stripe.id)?;
        if row.about.replace((stripe.len, stripe.origin, stripe.code, stripe.copies)).is_some() {
            return Ok(());
        }
        self.save_stripe(row)?;
        if stripe.files.is_empty() {
            return self.add_unnamed(stripe);
        }
        self.add_listing(stripe, position)?;
        let (mut count, mut live) = (0, 0_u64);
        for (position, file) in (0..).zip(&stripe.files) {
            let at = VersionId { bundle: stripe.id.bundle, position };
            if self.add_version(at, stripe.id.index.saturating_add(1), file)? {
                (count, live) = (count + 1, live.saturating_add(file.size));
            }
        }
        if let Some(moved) = stripe.files[0].moved.filter(|_| stripe.origin == self.author.rover) {
            rows::successor(moved.from).write(self.tables, &stripe.id.bundle)?;
        }
        self.set_bundle(
            stripe.id.bundle,
            BundleRow::Files { count, live, dead: stripe.len.saturating_sub(live) },
        )?;
        self.apply_tombstones(stripe)
    }

    /// Returns whether the version is alive: its delete may have come first.
    fn add_version(&mut self, at: VersionId, stripes: u32, file: &FileVersion) -> io::Result<bool> {
        let mut row = rows::name(file.name.as_bytes()).read(self.tables)?.unwrap_or_default();
        for &old in &file.replaces {
            if rows::ending(old).read(self.tables)?.is_none() {
                rows::ending(old).write(self.tables, &Ending::Replaced)?;
            }
        }
        for old in &mut row.versions {
            old.replaced |= file.replaces.contains(&old.id);
        }
        let (id, moves) = file.moved.map_or((at, 0), |moved| (moved.version, moved.times));
        let (home, ending) =
            (Home { moves, at, offset: file.offset }, rows::ending(id).read(self.tables)?);
        let alive = ending != Some(Ending::Deleted);
        if let Some(known) = row.versions.iter_mut().find(|version| version.id == id) {
            known.homes.insert(known.homes.partition_point(|other| *other < home), home);
        } else if alive {
            let replaced = ending.is_some();
            row.versions.push(VersionRow {
                id,
                stripes,
                replaced,
                file: file.clone(),
                homes: vec![home],
            });
        }
        if row.versions.iter().any(|version| version.replaced) {
            rows::overwritten(file.name.as_bytes()).write(self.tables, &())?;
        }
        self.save_name(&file.name, &row)?;
        Ok(alive)
    }

    pub(super) fn delete_version(&mut self, name: &Name, id: VersionId) -> io::Result<()> {
        rows::ending(id).write(self.tables, &Ending::Deleted)?;
        let mut row = rows::name(name.as_bytes()).read(self.tables)?.unwrap_or_default();
        let Some(VersionRow { file, homes, .. }) =
            row.versions.extract_if(.., |version| version.id == id).next()
        else {
            return Ok(());
        };
        if row.versions.iter().all(|version| !version.replaced) {
            rows::overwritten(name.as_bytes()).remove(self.tables)?;
        }
        self.save_name(name, &row)?;
        for Home { at, .. } in homes {
            if let Some(BundleRow::Files { count, live, dead }) =
                rows::bundle(at.bundle).read(self.tables)?
            {
                let (live, dead) = (live.saturating_sub(file.size), dead.saturating_add(file.size));
                self.set_bundle(
                    at.bundle,
                    BundleRow::Files { count: count.saturating_sub(1), live, dead },
                )?;
            }
        }
        Ok(())
    }

    fn set_holding(&mut self, stripe: StripeId, new: &Holding) -> io::Result<()> {
        // Its name may be in a journal that never arrives, and an unlisted rover is never judged lost.
        if rows::rover(new.rover).read(self.tables)?.is_none() {
            let unnamed = RoverRow { id: new.rover, epoch: 0, name: String::new() };
            rows::rover(new.rover).write(self.tables, &unnamed)?;
        }
        let mut row = self.stripe_row(stripe)?;
        if new.clone().merge_into(&mut row.holdings) { self.save_stripe(row) } else { Ok(()) }
    }

    pub(super) fn set_bundle(&mut self, bundle: BundleId, new: BundleRow) -> io::Result<()> {
        let old = rows::bundle(bundle).read(self.tables)?;
        // Nothing undoes an emptying, and of two the lower successor stands.
        if let Some(BundleRow::Emptied(first)) = old
            && !matches!(new, BundleRow::Emptied(second) if second < first)
        {
            return Ok(());
        }
        rows::bundle(bundle).write(self.tables, &new)?;
        if old.is_none() {
            rows::unnamed(bundle).remove(self.tables)?;
        }
        match (old.is_some_and(BundleRow::is_sparse), new.is_sparse()) {
            (false, true) => rows::sparse(bundle).write(self.tables, &bundle)?,
            (true, false) => rows::sparse(bundle).remove(self.tables)?,
            _ => {}
        }
        self.untidy |= new.is_sparse();
        if new.is_dead() == old.is_some_and(BundleRow::is_dead) {
            return Ok(());
        }
        self.refresh(bundle)
    }

    fn save_name(&mut self, name: &Name, row: &NameRow) -> io::Result<()> {
        let key = rows::name(name.as_bytes());
        if row.versions.is_empty() { key.remove(self.tables) } else { key.write(self.tables, row) }
    }

    fn stripe_row(&self, id: StripeId) -> io::Result<StripeRow> {
        let blank = StripeRow {
            id,
            about: None,
            holdings: Vec::new(),
            pinning: None,
            ranks: Default::default(),
            is_garbage: false,
        };
        Ok(rows::stripe(id).read(self.tables)?.unwrap_or(blank))
    }

    /// Writes a stripe's row, and keeps its places in the mover's lists in step.
    fn save_stripe(&mut self, mut row: StripeRow) -> io::Result<()> {
        let me = self.author.rover;
        let involved = row.holdings.iter().any(|holding| holding.rover == me)
            || row.ranks.iter().any(Option::is_some);
        // Most of a large fleet's stripes are nothing to this rover, and only a pin can change that.
        let may_be_wanted = || {
            io::Result::Ok(
                row.pinning.is_some() || self.catalog().sharing(row.id.bundle)?.is_some(),
            )
        };
        if (involved || may_be_wanted()?)
            && let Some(state) = self.catalog().state(&row)?
            && (involved || state.is_wanted_on(me))
        {
            for (list, listed) in List::ALL.into_iter().zip(&mut row.ranks) {
                let rank = list.has(&state, me).then(|| list.rank(&state));
                if rank != *listed {
                    if let Some(old) = std::mem::replace(listed, rank) {
                        rows::todo(list, old, row.id).remove(self.tables)?;
                    }
                    if let Some(new) = rank {
                        rows::todo(list, new, row.id).write(self.tables, &row.id)?;
                    }
                }
            }
            self.stripes.insert(row.id, state);
        }
        self.count_if_garbage(&mut row)?;
        rows::stripe(row.id).write(self.tables, &row)
    }
}
