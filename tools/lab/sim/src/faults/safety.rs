//! What has been promised, and the checks that it holds at every moment.
//!
//! The truth comes from the cards themselves, by trying every set of losses, so these checks share
//! no arithmetic with the core.

use std::collections::{BTreeMap, BTreeSet};

use caravan_core::{Name, Safety, ShardId, StripeId, VersionId};

use super::BrokenInvariant;
use super::links::FaultyLinks;
use crate::fleet::Fleet;

type RoverSet = BTreeSet<usize>;

#[derive(Default)]
pub(super) struct SafetyChecker {
    pub destroyed: RoverSet,
    pub versions: BTreeMap<VersionId, TrackedVersion>,
    /// The rovers whose shard of a stripe was destroyed or corrupted.
    damaged: BTreeMap<StripeId, RoverSet>,
    /// How many of the fleet's stripes are tracked.
    stripes_tracked: usize,
}

#[derive(Default)]
pub(super) struct TrackedVersion {
    /// The stripes of each bundle that it has been in.
    bundles: Vec<Vec<StripeId>>,
    hash: [u8; 32],
    /// The highest safety that any rover has reported for it, up to its target, as the number of
    /// lost rovers that would destroy it.
    claimed: usize,
    /// Its target, as a number of fatal losses.
    most: usize,
    successors: Vec<VersionId>,
    /// The rovers that have acknowledged deleting it.
    pub deleted_by: RoverSet,
}

impl SafetyChecker {
    pub fn record_damage(&mut self, rover: usize, stripe: StripeId) {
        self.damaged.entry(stripe).or_default().insert(rover);
    }

    pub fn destroy(&mut self, fleet: &mut Fleet<FaultyLinks>, rover: usize) {
        fleet.card(rover).shards().for_each(|shard| self.record_damage(rover, shard.stripe));
        self.destroyed.insert(rover);
        fleet.stop(rover);
    }

    pub fn delete(&mut self, fleet: &mut Fleet<FaultyLinks>, rover: usize, name: &Name) {
        for file in fleet.catalog(rover).versions(name).expect("memory doesn't fail") {
            self.versions.entry(file.identity).or_default().deleted_by.insert(rover);
        }
        fleet.delete(rover, name);
    }

    /// Takes what `observer` now says, and checks every promise so far.
    pub fn check(
        &mut self,
        fleet: &Fleet<FaultyLinks>,
        observer: usize,
    ) -> Result<(), BrokenInvariant> {
        self.track_new_stripes(fleet);
        self.record_claims(fleet, observer)?;
        for (id, version) in self.versions.iter().filter(|(_, version)| version.claimed > 0) {
            if !self.is_kept(fleet, *id, version.claimed) {
                return Err(BrokenInvariant::LessSafe {
                    version: *id,
                    claimed: version.claimed - 1,
                    fatal: self.true_safety(fleet, version),
                    successors: version.successors.clone(),
                });
            }
        }
        Ok(())
    }

    /// The fewest rovers whose loss would destroy it, up to its target.
    pub fn true_safety(&self, fleet: &Fleet<FaultyLinks>, version: &TrackedVersion) -> usize {
        let of_bundle = |stripes: &Vec<StripeId>| {
            stripes.iter().map(|&stripe| self.fewest_fatal_losses(fleet, stripe)).min()
        };
        version.bundles.iter().filter_map(of_bundle).max().unwrap_or(0).min(version.most)
    }

    /// Whether the version is deleted, or is as safe as `needed` less the damage done to it, or has
    /// been replaced by a version that is.
    ///
    /// The rover that retires a version can't know of copies that it hasn't heard about, so the
    /// successor is held to what that rover knew.
    fn is_kept(&self, fleet: &Fleet<FaultyLinks>, id: VersionId, needed: usize) -> bool {
        let version = &self.versions[&id];
        let needed =
            fleet.retired.get(&id).map_or(needed, |&known| needed.min(fatal_losses(known)));
        let damaged = |stripes: &Vec<StripeId>| {
            stripes.iter().filter_map(|stripe| self.damaged.get(stripe)).map(BTreeSet::len).max()
        };
        let needed = needed
            .min(version.most)
            .saturating_sub(version.bundles.iter().filter_map(damaged).sum());
        !version.deleted_by.is_empty()
            || self.true_safety(fleet, version) >= needed
            || version.successors.iter().any(|&next| self.is_kept(fleet, next, needed))
    }

    /// The fewest rovers whose loss would destroy the stripe, counting no further than three.
    fn fewest_fatal_losses(&self, fleet: &Fleet<FaultyLinks>, stripe: StripeId) -> usize {
        let mut shards = Vec::new();
        for rover in fleet.rovers().filter(|rover| !self.destroyed.contains(rover)) {
            let card = fleet.card(rover);
            let sound = card.slots(stripe).filter(|&slot| card.is_sound(ShardId { stripe, slot }));
            shards.extend(sound.map(|slot| (1_u32 << rover, slot)));
        }
        // `lost` has a bit for each rover, and `left` one for each slot of each cut.
        let destroys = |lost: &u32| {
            let mut left = [0_u32; 4];
            let remaining = shards.iter().filter(|(rover, _)| rover & lost == 0);
            remaining.for_each(|(_, slot)| left[usize::from(slot.data())] |= 1 << slot.index());
            (1..left.len()).all(|data| (left[data].count_ones() as usize) < data)
        };
        let few = (0..1_u32 << fleet.rovers().len()).filter(|lost| lost.count_ones() < 3);
        few.filter(destroys).map(u32::count_ones).min().unwrap_or(3) as usize
    }

    fn track_new_stripes(&mut self, fleet: &Fleet<FaultyLinks>) {
        for stripe in &fleet.written[self.stripes_tracked..] {
            let stripes: Vec<_> =
                (0..=stripe.id.index).map(|index| StripeId { index, ..stripe.id }).collect();
            for (id, file) in stripe.versions() {
                let version = self.versions.entry(id).or_default();
                if version.bundles.is_empty() {
                    version.hash = file.hash;
                    version.most = usize::from(stripe.code.parity()) + 1;
                }
                version.bundles.push(stripes.clone());
                for &old in &file.replaces {
                    self.versions.entry(old).or_default().successors.push(id);
                }
            }
        }
        self.stripes_tracked = fleet.written.len();
    }

    /// Lists the observer's files as `ls` does, and finds each as `get` does.
    fn record_claims(
        &mut self,
        fleet: &Fleet<FaultyLinks>,
        observer: usize,
    ) -> Result<(), BrokenInvariant> {
        let (Some(rover), catalog) = (fleet.rover(observer), fleet.catalog(observer)) else {
            return Ok(());
        };
        let forgotten = catalog.forgotten().expect("memory doesn't fail");
        let ids = fleet.rovers().map(|other| fleet.id(other));
        let presence = rover.presence(fleet.clock(observer), ids, forgotten);
        for file in catalog.files(b"", None, usize::MAX).expect("memory doesn't fail") {
            let (id, name) = (file.identity, file.version.name.clone());
            let Some(version) = self.versions.get_mut(&id) else {
                return Err(BrokenInvariant::NeverPut { rover: observer, name });
            };
            if version.deleted_by.contains(&observer) {
                return Err(BrokenInvariant::ListsDeleted { rover: observer, version: id, name });
            }
            let last = fleet.written.iter().find(|it| Some(it.id) == file.stripe_ids().last());
            let stored =
                last.and_then(|last| last.files.iter().find(|it| it.offset == file.version.offset));
            if !stored.is_some_and(|it| it.hash == version.hash && it.size == file.version.size) {
                return Err(BrokenInvariant::WrongBytes { rover: observer, version: id, name });
            }
            let spread = catalog.assess(file.id.bundle, file.stripes, &presence);
            let safety = spread.expect("memory doesn't fail").certain;
            version.claimed = version.claimed.max(fatal_losses(safety).min(version.most));
        }
        Ok(())
    }
}

fn fatal_losses(safety: Safety) -> usize {
    usize::from(safety.survives()) + usize::from(safety.is_readable())
}
