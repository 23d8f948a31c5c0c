//! After the faults have stopped: the fleet must agree, repair, free what is dead, and go quiet.

use std::collections::BTreeSet;
use std::time::Duration;

use caravan_core::catalog::File;
use caravan_core::{Presence, StripeId};

use super::{BrokenInvariant, FaultRun, GRACE, LARGE_CARD};
use crate::fleet::number;

/// The fleet is quiet if it sends no shard and no catalog message for this long.
const QUIET: Duration = Duration::from_secs(45);
const MOST_ROUNDS: usize = 12;

impl FaultRun {
    pub(super) fn converge(&mut self) -> Result<(), BrokenInvariant> {
        self.history.push("the faults stop".to_owned());
        let survivors: Vec<_> = self.survivors().collect();
        self.fleet.world.partition(0);
        self.fleet.world.noise = 0.0;
        self.fleet.world.batteries.fill(1.0);
        for &rover in &survivors {
            self.fleet.set_capacity(rover, LARGE_CARD);
            if self.fleet.rover(rover).is_none() {
                self.fleet.start(rover);
            }
        }
        self.fleet.run(GRACE);
        self.release(survivors[0]);

        for _ in 0..MOST_ROUNDS {
            let before = self.fleet.traffic;
            survivors.iter().for_each(|&rover| self.fleet.scrub(rover));
            self.fleet.run(QUIET);
            self.check_consents()?;
            survivors.iter().try_for_each(|&rover| self.checker.check(&self.fleet, rover))?;
            let after = self.fleet.traffic;
            if before.shards == after.shards && before.catalog == after.catalog {
                return self
                    .check_settled(&survivors)
                    .and_then(|()| self.check_steady_load(&survivors));
            }
        }
        Err(BrokenInvariant::NeverQuiet)
    }

    fn check_settled(&self, survivors: &[usize]) -> Result<(), BrokenInvariant> {
        let list = |rover| {
            self.fleet.catalog(rover).files(b"", None, usize::MAX).expect("memory doesn't fail")
        };
        let files = list(survivors[0]);
        if let Some(&rover) = survivors.iter().find(|&&rover| list(rover) != files) {
            return Err(BrokenInvariant::Disagree(rover, survivors[0]));
        }
        files.iter().try_for_each(|file| self.check_file(file, survivors))?;
        files.iter().try_for_each(|file| self.check_replicas(&file.version.name, survivors))?;
        let held = survivors.iter().flat_map(|&rover| self.fleet.card(rover).shards());
        let stripes = BTreeSet::from_iter(held.map(|shard| shard.stripe));
        stripes.into_iter().try_for_each(|stripe| self.check_stripe(stripe, survivors))
    }

    fn check_stripe(&self, id: StripeId, survivors: &[usize]) -> Result<(), BrokenInvariant> {
        let known = self.fleet.catalog(survivors[0]).stripe(id).expect("memory doesn't fail");
        let stripe = known.ok_or(BrokenInvariant::UnknownStripe(id))?;
        let is_here = |rover| survivors.contains(&number(rover));
        let holders = self.fleet.holders(id).among(is_here);
        let pinned = stripe.pin.as_ref().map_or(0, |pin| pin.shards.among(is_here).iter().count());
        let most = pinned.max(stripe.code.rovers() * usize::from(stripe.copies));
        let can_be_safe =
            survivors.len() > stripe.code.parity().into() && holders.safety().is_readable();
        if stripe.holders.among(is_here) != holders {
            Err(BrokenInvariant::WrongHolders(id))
        } else if stripe.dead {
            Err(BrokenInvariant::DeadButHeld(id))
        } else if can_be_safe && holders.iter().count() > most {
            Err(BrokenInvariant::Surplus(id, holders))
        } else {
            Ok(())
        }
    }

    fn check_file(&self, file: &File, survivors: &[usize]) -> Result<(), BrokenInvariant> {
        let (version, name) = (file.identity, file.version.name.clone());
        let promised = &self.checker.versions[&version];
        if survivors.iter().any(|rover| promised.deleted_by.contains(rover)) {
            return Err(BrokenInvariant::Undeleted { version, name });
        }
        let catalog = self.fleet.catalog(survivors[0]);
        let spread = catalog.assess(file.id.bundle, file.stripes, &Presence::default());
        let target = spread.expect("memory doesn't fail").target;
        let possible = survivors.len().min(usize::from(target) + 1);
        let fatal = self.checker.true_safety(&self.fleet, promised);
        // A file that is already destroyed can't be repaired.
        if fatal > 0 && fatal < possible {
            return Err(BrokenInvariant::Unrepaired { version, name, fatal, possible });
        }
        Ok(())
    }
}
