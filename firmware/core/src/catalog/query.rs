//! Reads the catalog.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use super::rows::{self, BundleRow, RoverRow, StripeRow};
use super::{Entry, Head, Tables};
use crate::{Assessment, BundleId, Pin, Presence, RoverId, Slot, StripeId, StripeState};

/// A read-only view of a catalog.
pub struct Catalog<'a, T>(pub &'a T);

impl<T: Tables> Catalog<'_, T> {
    /// How far each journal is known.
    pub fn heads(&self) -> io::Result<Vec<Head>> {
        Ok(rows::heads().all(self.0)?.collect())
    }

    /// The entry that stands for the place `at`, as if it began there.
    pub(super) fn entry_at(&self, at: Head) -> io::Result<Option<Entry>> {
        let position = rows::positions(at.boot).first_from(self.0, &rows::position(at))?;
        position.map(|position| Ok(Entry { at, ..self.0.entry(position)? })).transpose()
    }

    /// Every rover that has ever held a shard, with its name, or its id until that is known.
    pub fn rovers(&self) -> io::Result<BTreeMap<RoverId, String>> {
        let name = |row: RoverRow| if row.name.is_empty() { row.id.to_string() } else { row.name };
        Ok(rows::rovers().all(self.0)?.map(|row| (row.id, name(row))).collect())
    }

    /// The rovers that have been declared lost, and haven't been heard from since.
    pub fn forgotten(&self) -> io::Result<BTreeSet<RoverId>> {
        Ok(rows::forgotten().read(self.0)?.unwrap_or_default().rovers())
    }

    /// A stripe, if it is known here.
    pub fn stripe(&self, id: StripeId) -> io::Result<Option<StripeState>> {
        rows::stripe(id).read(self.0)?.map_or(Ok(None), |row| self.state(&row))
    }

    /// Up to `limit` stripes that follow `after`, each with what `rover` claims to hold of it.
    pub fn claims(
        &self,
        rover: RoverId,
        after: Option<StripeId>,
        limit: usize,
    ) -> io::Result<Vec<(StripeId, BTreeSet<Slot>)>> {
        let after = after.map(|id| rows::stripe(id).0);
        let page = rows::all_stripes().page(self.0, after.as_deref(), limit)?;
        Ok(page.iter().map(|(_, row)| (row.id, row.slots_of(rover))).collect())
    }

    /// Whether the bundle's last stripe is known, or the bundle was abandoned.
    pub fn is_finished(&self, bundle: BundleId) -> io::Result<bool> {
        Ok(rows::bundle(bundle).read(self.0)?.is_some())
    }

    /// How safe the first `stripes` of a bundle are. One that isn't known here is unreadable.
    pub fn assess(
        &self,
        bundle: BundleId,
        stripes: u32,
        presence: &Presence,
    ) -> io::Result<Assessment> {
        let (mut sum, mut last) = (None::<Assessment>, None::<(StripeState, Assessment)>);
        let mut add = |one: &Assessment| match &mut sum {
            Some(sum) => sum.add(one),
            None => sum = Some(one.clone()),
        };
        let mut indices = 0..stripes;
        while let Some(index) = indices.next() {
            let id = StripeId { bundle, index };
            let Some(state) = self.stripe(id)? else {
                // A gap is crossed in one step, since a peer may claim billions of stripes.
                let next = rows::stripes(bundle).page(self.0, Some(&rows::stripe(id).0), 1)?;
                indices.start = next.first().map_or(stripes, |(_, row)| row.id.index);
                add(&Assessment::default());
                continue;
            };
            // A file's stripes mostly lie alike, and then the last one's figures stand.
            last.take_if(|(last, _)| {
                (&last.holders, &last.groups) != (&state.holders, &state.groups)
            });
            add(&last.get_or_insert_with(|| (state.clone(), state.assess(presence))).1);
        }
        Ok(sum.unwrap_or_default())
    }

    pub(super) fn state(&self, row: &StripeRow) -> io::Result<Option<StripeState>> {
        let Some((len, origin, code, copies)) = row.about else { return Ok(None) };
        let dead = rows::bundle(row.id.bundle).read(self.0)?.is_some_and(BundleRow::is_dead);
        let holders = (row.holdings.iter())
            .flat_map(|holding| holding.slots.iter().map(|&slot| (holding.rover, slot)))
            .collect();
        let holding = row.holdings.iter().filter(|holding| !holding.slots.is_empty());
        let groups = holding.map(|holding| (holding.rover, holding.group)).collect();
        let pin = row.pinning.as_ref().and_then(|pinning| pinning.pin.clone());
        let (id, urgency) = (row.id, rows::urgency(row.id.bundle).read(self.0)?.unwrap_or(0));
        let mut state =
            StripeState { id, len, origin, code, copies, dead, holders, groups, pin, urgency };
        state.pin = Pin::combine(state.pin.clone().into_iter().chain(self.replica_pin(&state)?));
        Ok(Some(state))
    }
}

impl StripeRow {
    pub fn slots_of(&self, rover: RoverId) -> BTreeSet<Slot> {
        let holdings = self.holdings.iter().filter(|holding| holding.rover == rover);
        holdings.flat_map(|holding| holding.slots.iter().copied()).collect()
    }
}
