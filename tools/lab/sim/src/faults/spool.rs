//! Originals that wait in a rover's spool, and are removed once their file is assessed as safe.

use caravan_core::catalog::File;
use caravan_core::{Safety, ShardId, VersionId};
use rand::seq::IteratorRandom;

use super::{BrokenInvariant, FaultRun};
use crate::fleet::{SafetyBug, number};

impl FaultRun {
    /// Damages a file on several rovers. An operator then verifies it through `rover`, and copies
    /// its original into that rover's spool.
    pub(super) fn rot_and_respool(&mut self, rover: usize) {
        let Self { fleet, checker, rng, originals, .. } = self;
        let files = fleet.catalog(rover).files(b"", None, usize::MAX).expect("memory doesn't fail");
        let Some(file) = files.into_iter().choose(rng) else { return };
        let Some(stripe) = file.stripe_ids().choose(rng) else { return };
        for (holder, slot) in fleet.holders(stripe).iter().choose_multiple(rng, 3) {
            let holder = number(holder);
            checker.record_damage(holder, stripe);
            fleet.corrupt(holder, ShardId { stripe, slot });
        }
        for other in fleet.rovers() {
            if fleet.rover(other).is_some() && fleet.world.joins(rover, other) {
                fleet.scrub(other);
            }
        }
        originals.push((rover, file.version.name, file.identity));
    }

    /// Has each spool remove what is safe, and checks that it had grounds to.
    pub(super) fn sweep_spools(&mut self) -> Result<(), BrokenInvariant> {
        for (rover, name, version) in std::mem::take(&mut self.originals) {
            let versions = self.fleet.catalog(rover).versions(&name).expect("memory doesn't fail");
            match self.safe_version(rover, versions, version) {
                Some((file, target)) => {
                    self.history
                        .push(format!("            r{rover} removes the original of {name}"));
                    let checked = self.checker.check_claim(&self.fleet, rover, &file, target);
                    checked.map_err(|_| BrokenInvariant::OriginalRemoved {
                        rover,
                        version,
                        name,
                    })?;
                }
                None => self.originals.push((rover, name, version)),
            }
        }
        Ok(())
    }

    /// The file and its target, if `rover` takes it to have reached that.
    fn safe_version(
        &self,
        rover: usize,
        versions: Vec<File>,
        version: VersionId,
    ) -> Option<(File, Safety)> {
        let (fleet, catalog) = (&self.fleet, self.fleet.catalog(rover));
        let is_ready = fleet.rover(rover)?.is_up_to_date(fleet.clock(rover));
        let file = versions.into_iter().find(|file| !file.replaced && file.identity == version);
        let file = file.filter(|_| is_ready && !fleet.card(rover).is_gone)?;
        let found = catalog.assess(file.id.bundle, file.stripes, &fleet.presence(rover)?).ok()?;
        let target = Safety::surviving(found.target);
        let is_safe_with_damaged = |stripe| {
            let (Ok(Some(mut state)), Ok(damaged)) =
                (catalog.stripe(stripe), catalog.damaged(stripe))
            else {
                return false;
            };
            damaged.iter().for_each(|(holder, slot)| state.holders.insert(holder, slot));
            fleet.presence(rover).is_some_and(|presence| state.assess(&presence).is_safe())
        };
        let is_safe = found.is_safe()
            || fleet.has_bug(SafetyBug::SpoolCountsDamaged)
                && file.stripe_ids().all(is_safe_with_damaged);
        is_safe.then_some((file, target))
    }
}
