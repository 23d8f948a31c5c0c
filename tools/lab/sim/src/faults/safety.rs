//! What has been promised, and the checks that it holds at every moment.

use std::collections::{BTreeMap, BTreeSet};

use caravan_core::catalog::File;
use caravan_core::{BootId, Name, RoverId, Safety, StripeId, VersionId};

use super::BrokenInvariant;
use super::grounds::Grounds;
use super::links::FaultyLinks;
use super::truth::{MOST_LOSSES, fewest_fatal_losses, sound_shards};
use crate::fleet::Fleet;

type RoverSet = BTreeSet<usize>;

pub(super) struct SafetyChecker {
    pub grounds: Grounds,
    /// The rovers that are destroyed, or have lost their card.
    pub destroyed: RoverSet,
    pub versions: BTreeMap<VersionId, TrackedVersion>,
    /// The rovers whose shard of a stripe was destroyed or corrupted.
    damaged: BTreeMap<StripeId, RoverSet>,
    /// How many of the fleet's stripes are tracked.
    stripes_tracked: usize,
    listings: Vec<Option<Listing>>,
}

/// What `ls` says on one rover.
struct Listing {
    /// All that it depends on: the boot, the length of the log, and who is lost.
    basis: (Option<BootId>, usize, BTreeSet<RoverId>),
    files: Vec<(File, Safety)>,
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
    is_deleted: bool,
    /// The rovers that have acknowledged deleting it, and whose card hasn't been overwritten since.
    pub deleted_by: RoverSet,
}

impl SafetyChecker {
    pub fn new(rovers: usize) -> Self {
        Self {
            grounds: Grounds::new(rovers),
            destroyed: RoverSet::new(),
            versions: BTreeMap::new(),
            damaged: BTreeMap::new(),
            stripes_tracked: 0,
            listings: (0..rovers).map(|_| None).collect(),
        }
    }

    pub fn record_damage(&mut self, rover: usize, stripe: StripeId) {
        self.damaged.entry(stripe).or_default().insert(rover);
    }

    /// Counts everything on a rover's card as lost to a fault.
    pub fn record_loss(&mut self, fleet: &Fleet<FaultyLinks>, rover: usize) {
        fleet.card(rover).shards().for_each(|shard| self.record_damage(rover, shard.stripe));
    }

    /// Call it just before a rover's card is overwritten by an image.
    pub fn on_restore(&mut self, fleet: &Fleet<FaultyLinks>, rover: usize) {
        self.record_loss(fleet, rover);
        self.grounds.on_restore(fleet, rover);
        self.versions.values_mut().for_each(|version| _ = version.deleted_by.remove(&rover));
    }

    pub fn delete(&mut self, fleet: &mut Fleet<FaultyLinks>, rover: usize, name: &Name) {
        for file in fleet.catalog(rover).versions(name).expect("memory doesn't fail") {
            let version = self.versions.entry(file.identity).or_default();
            version.is_deleted = true;
            version.deleted_by.insert(rover);
        }
        fleet.delete(rover, name);
    }

    /// Checks what each rover now says, and every promise so far.
    pub fn check(&mut self, fleet: &mut Fleet<FaultyLinks>) -> Result<(), BrokenInvariant> {
        self.grounds.observe(fleet);
        self.track_new_stripes(fleet);
        fleet.rovers().try_for_each(|observer| self.check_listing(fleet, observer))?;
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
            let alive = || fleet.rovers().filter(|rover| !self.destroyed.contains(rover));
            stripes.iter().map(|&it| fewest_fatal_losses(&sound_shards(fleet, it, alive()))).min()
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
        if version.is_deleted {
            return true;
        }
        let needed =
            fleet.retired.get(&id).map_or(needed, |&known| needed.min(fatal_losses(known)));
        let damaged = |stripes: &Vec<StripeId>| {
            stripes.iter().filter_map(|stripe| self.damaged.get(stripe)).map(BTreeSet::len).max()
        };
        let needed = needed
            .min(version.most)
            .saturating_sub(version.bundles.iter().filter_map(damaged).sum());
        needed == 0
            || self.true_safety(fleet, version) >= needed
            || version.successors.iter().any(|&next| self.is_kept(fleet, next, needed))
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

    /// Checks that `observer` has grounds to say that a file has this `safety`.
    pub fn check_claim(
        &self,
        fleet: &Fleet<FaultyLinks>,
        observer: usize,
        file: &File,
        safety: Safety,
    ) -> Result<(), BrokenInvariant> {
        let claimed = fatal_losses(safety).min(MOST_LOSSES);
        for stripe in file.stripe_ids().filter(|_| claimed > 0) {
            let grounded = self.grounds.most(fleet, observer, stripe);
            if claimed > grounded {
                return Err(BrokenInvariant::NoGrounds { observer, stripe, claimed, grounded });
            }
        }
        Ok(())
    }

    fn check_listing(
        &mut self,
        fleet: &Fleet<FaultyLinks>,
        observer: usize,
    ) -> Result<(), BrokenInvariant> {
        let card = fleet.card(observer);
        let Some(presence) = fleet.presence(observer).filter(|_| !card.is_gone) else {
            return Ok(());
        };
        let basis = (fleet.boot(observer), card.log().len(), presence.lost);
        let listing = match self.listings[observer].take().filter(|it| it.basis == basis) {
            Some(unchanged) => unchanged,
            None => {
                let files = list(fleet, observer);
                self.record_claims(fleet, observer, &files)?;
                Listing { basis, files }
            }
        };
        for (file, safety) in &listing.files {
            self.check_claim(fleet, observer, file, *safety)?;
        }
        self.listings[observer] = Some(listing);
        Ok(())
    }

    /// Takes each listed safety as a promise, and finds each file as `get` does.
    fn record_claims(
        &mut self,
        fleet: &Fleet<FaultyLinks>,
        observer: usize,
        files: &[(File, Safety)],
    ) -> Result<(), BrokenInvariant> {
        for (file, safety) in files {
            let (id, name) = (file.identity, file.version.name.clone());
            let Some(version) = self.versions.get_mut(&id) else {
                return Err(BrokenInvariant::NeverPut { rover: observer, name });
            };
            if version.deleted_by.contains(&observer) {
                return Err(BrokenInvariant::ListsDeleted { rover: observer, version: id, name });
            }
            let last = file.stripe_ids().last();
            let last = fleet.written.iter().rfind(|it| Some(it.id) == last);
            let stored =
                last.and_then(|last| last.files.iter().find(|it| it.offset == file.version.offset));
            if !stored.is_some_and(|it| it.hash == version.hash && it.size == file.version.size) {
                return Err(BrokenInvariant::WrongBytes { rover: observer, version: id, name });
            }
            version.claimed = version.claimed.max(fatal_losses(*safety).min(version.most));
        }
        Ok(())
    }
}

/// What `ls` says on a rover: each file, and how safe it is. Nothing, if the rover is off.
pub(super) fn list(fleet: &Fleet<FaultyLinks>, observer: usize) -> Vec<(File, Safety)> {
    let (Some(presence), catalog) = (fleet.presence(observer), fleet.catalog(observer)) else {
        return Vec::new();
    };
    let mut bundles = BTreeMap::new();
    let assess = |file: File| {
        let safety = *bundles.entry(file.id.bundle).or_insert_with(|| {
            let found = catalog.assess(file.id.bundle, file.stripes, &presence);
            found.expect("memory doesn't fail").certain
        });
        (file, safety)
    };
    let files = catalog.files(b"", None, usize::MAX).expect("memory doesn't fail");
    files.into_iter().map(assess).collect()
}

fn fatal_losses(safety: Safety) -> usize {
    usize::from(safety.survives()) + usize::from(safety.is_readable())
}
