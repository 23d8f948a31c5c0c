//! Reads the catalog.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use caravan_policy::groups::GroupId;

use super::rows::{self, BundleRow, StripeRow};
use super::{Head, Tables};
use crate::{BundleId, Code, Purpose, RoverId, Safety, Slot, StripeId, StripeState};

/// A read-only view of a catalog.
pub struct Catalog<'a, T>(pub &'a T);

/// How a bundle lies on the fleet. Each figure is that of its weakest stripe.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Spread {
    /// Counting every holder that isn't lost.
    pub safety: Safety,
    /// Counting only the holders in reach.
    pub safety_in_reach: Safety,
    /// Counting whole groups instead of rovers.
    pub group_safety: Safety,
    /// How many losses it is meant to survive.
    pub target: u8,
    /// The code that it has now.
    pub code: Option<Code>,
    /// The holders that don't count.
    pub lost: BTreeSet<RoverId>,
    /// How many shards of each slot each rover holds.
    pub shards: BTreeMap<(RoverId, Slot), u32>,
}

impl<T: Tables> Catalog<'_, T> {
    /// How far each journal is known.
    pub fn heads(&self) -> io::Result<Vec<Head>> {
        Ok(rows::heads().all(self.0)?.collect())
    }

    /// Every rover that has ever held a shard, with its name.
    pub fn rovers(&self) -> io::Result<BTreeMap<RoverId, String>> {
        Ok(rows::rovers().all(self.0)?.map(|row| (row.id, row.name)).collect())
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

    /// Sums up the first `stripes` of a bundle. One that isn't known here counts as unreadable.
    ///
    /// The `lost` don't count. `group_now` gives the group of each rover in reach, and `None` for the others.
    pub fn spread(
        &self,
        bundle: BundleId,
        stripes: u32,
        lost: &BTreeSet<RoverId>,
        group_now: impl Fn(RoverId) -> Option<GroupId>,
    ) -> io::Result<Spread> {
        let best = Safety::surviving(u8::MAX);
        let mut spread =
            Spread { safety: best, safety_in_reach: best, group_safety: best, ..Spread::default() };
        let mut last: Option<StripeState> = None;
        let mut indices = 0..stripes;
        while let Some(index) = indices.next() {
            let id = StripeId { bundle, index };
            let Some(state) = self.stripe(id)? else {
                // A gap is crossed in one step, since a peer may claim billions of stripes.
                let next = rows::stripes(bundle).page(self.0, Some(&rows::stripe(id).0), 1)?;
                indices.start = next.first().map_or(stripes, |(_, row)| row.id.index);
                spread = Spread {
                    shards: spread.shards,
                    lost: spread.lost,
                    target: spread.target,
                    ..Spread::default()
                };
                continue;
            };
            spread.lost.extend(state.groups.keys().filter(|rover| lost.contains(rover)));
            let state = state.without(lost);
            let holders = &state.holders;
            holders.iter().for_each(|shard| *spread.shards.entry(shard).or_default() += 1);
            // A file's stripes mostly lie alike, and then the last one's figures stand.
            if last.is_none_or(|last| (&last.holders, &last.groups) != (holders, &state.groups)) {
                let in_reach = holders.among(|rover| group_now(rover).is_some());
                (spread.safety, spread.code) =
                    (spread.safety, spread.code).min((holders.safety(), holders.code()));
                spread.safety_in_reach = spread.safety_in_reach.min(in_reach.safety());
                spread.group_safety = spread.group_safety.min(state.group_safety(&group_now));
                spread.target = state.code.parity();
            }
            last = Some(state);
        }
        Ok(spread)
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
        if state.pin.as_ref().is_none_or(|pin| pin.purpose < Purpose::Replicas) {
            state.pin = self.replica_pin(&state)?.or(state.pin);
        }
        Ok(Some(state))
    }
}

impl StripeRow {
    pub fn slots_of(&self, rover: RoverId) -> BTreeSet<Slot> {
        let holdings = self.holdings.iter().filter(|holding| holding.rover == rover);
        holdings.flat_map(|holding| holding.slots.iter().copied()).collect()
    }
}
