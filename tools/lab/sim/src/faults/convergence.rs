//! After the faults have stopped: the fleet must agree, repair, free what is dead, and go quiet.

use std::collections::BTreeSet;
use std::time::Duration;

use caravan_core::catalog::File;
use caravan_core::{Holders, Presence, ShardId, StripeId};
use rand::Rng;

use super::{BrokenInvariant, FaultRun, GRACE, LARGE_CARD};
use crate::fleet::number;

/// The fleet is quiet if it sends no shard and no catalog message for this many rounds.
const QUIET_ROUNDS: usize = 3;
const ROUND: Duration = Duration::from_secs(15);
const MOST_ROUNDS: usize = 80;

impl FaultRun {
    pub(super) fn converge(&mut self) -> Result<(), BrokenInvariant> {
        self.history.push("the faults stop".to_owned());
        let mut survivors: Vec<_> = self.survivors().collect();
        self.fleet.world.partition(0);
        self.fleet.world.noise = 0.0;
        self.fleet.world.batteries.fill(1.0);
        for rover in self.fleet.rovers() {
            // The first release would never say that its card has gone.
            if self.fleet.card(rover).is_gone && self.fleet.is_old_release(rover) {
                self.fleet.stop(rover);
            }
        }
        for &rover in &survivors {
            self.set_capacity(rover, LARGE_CARD);
            if self.fleet.is_old_release(rover) {
                self.fleet.shut_down(rover);
                self.upgrade(rover);
            }
            if self.fleet.rover(rover).is_none() {
                self.fleet.start(rover);
            }
        }
        if self.rng.random_ratio(1, 3) {
            if survivors.len() > 3 && self.rng.random() {
                self.pass(ROUND)?;
                let last = survivors.pop().expect("there are several");
                self.history.push(format!("r{last} is destroyed"));
                self.destroy(last);
            }
            self.check_hindered(&survivors)?;
            self.history.push("every link is up, and every card has room".to_owned());
            self.fleet.world.partition(0);
            survivors.iter().for_each(|&rover| self.set_capacity(rover, LARGE_CARD));
            self.run_until_quiet(&survivors)?;
        } else {
            self.settle(&survivors)?;
        }
        self.check_settled(&survivors)?;
        match self.rng.random_range(0..8) {
            0 | 1 => self.check_morning(&survivors),
            2 | 3 => self.check_reunion(&survivors),
            4 => self.check_steady_load(&survivors),
            _ => Ok(()),
        }
    }

    /// Waits out the grace period, ends the operator's plans, and runs until the fleet is quiet.
    pub(super) fn settle(&mut self, survivors: &[usize]) -> Result<(), BrokenInvariant> {
        (0..2).try_for_each(|_| self.pass(GRACE / 2))?;
        self.release(survivors[0]);
        self.run_until_quiet(survivors)
    }

    pub(super) fn run_until_quiet(&mut self, survivors: &[usize]) -> Result<(), BrokenInvariant> {
        // A rover without its card never catches up, and so never stops asking.
        let is_any_behind = self.fleet.rovers().any(|rover| self.fleet.card(rover).is_gone);
        let activity = |Self { fleet, transfers, .. }: &Self| {
            let entries = fleet.rovers().map(|rover| fleet.card(rover).log().len()).sum::<usize>();
            (
                fleet.traffic.shards,
                entries,
                transfers.iter().filter(|it| it.3.is_ok()).count(),
                (!is_any_behind).then_some(fleet.traffic.catalog),
            )
        };
        let mut quiet = 0;
        for _ in 0..MOST_ROUNDS {
            let before = activity(self);
            survivors.iter().for_each(|&rover| self.fleet.scrub(rover));
            self.pass(ROUND)?;
            quiet = if activity(self) == before { quiet + 1 } else { 0 };
            if quiet == QUIET_ROUNDS {
                return Ok(());
            }
        }
        let last = self.transfers.last().filter(|(at, ..)| self.fleet.now() - *at < GRACE * 2);
        Err(BrokenInvariant::NeverQuiet(last.map(|(_, _, transfer, _)| transfer.shard.stripe)))
    }

    pub(super) fn check_settled(&self, survivors: &[usize]) -> Result<(), BrokenInvariant> {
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
        let on_cards = self.fleet.holders(id).among(is_here);
        let is_sound = |&(rover, slot): &_| {
            self.fleet.card(number(rover)).is_sound(ShardId { stripe: id, slot })
        };
        let holders: Holders = on_cards.iter().filter(is_sound).collect();
        let pinned = stripe.pin.as_ref().map_or(0, |pin| pin.shards.among(is_here).iter().count());
        let most = pinned.max(stripe.code.rovers() * usize::from(stripe.copies));
        let can_be_safe =
            survivors.len() > stripe.code.parity().into() && holders.safety().is_readable();
        if stripe.holders.among(is_here) != holders {
            Err(BrokenInvariant::WrongHolders(id))
        } else if stripe.dead {
            Err(BrokenInvariant::DeadButHeld(id))
        } else if can_be_safe && on_cards.iter().count() > most {
            Err(BrokenInvariant::Surplus(id, on_cards))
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
