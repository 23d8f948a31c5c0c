//! Shared files under faults: puts, rewrites and runs of reads, and what must hold of replicas.
//!
//! `safety` checks their versions' safety like any other's.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use caravan_core::replicas::{self, Change, Limits};
use caravan_core::{Name, Note, RoverId, Slot, balance};
use caravan_policy::replicas::{Method, Periods};
use caravan_policy::units::Time;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::{BrokenInvariant, CHUNK, FaultRun};
use crate::fleet::number;

/// The first name is also used by ordinary puts, packs and deletes.
const NAMES: [&str; 4] = ["file 0", "map", "map", "plan"];
/// Short, so that periods end and unused replicas go while faults are injected.
const SHORTEST_PERIOD: Duration = Duration::from_secs(2);
const LONGEST_PERIOD: Duration = Duration::from_secs(40);

/// It has its own random number generator, so that a seed draws the same faults with or without it.
pub(super) struct SharedFileState {
    pub method: Method,
    pub limits: Limits,
    pub rng: Pcg64Mcg,
    /// Whether a card has gone back in time, so that changes in `replica_sets` may have been undone.
    pub has_lost_history: bool,
    /// Each file's replicas, by every change that any rover has made, in the true order.
    replica_sets: BTreeMap<Name, BTreeSet<RoverId>>,
    /// When replicas with a full card gave up. That takes no consent, and can follow giving one.
    withdrawals: Vec<(Name, Time)>,
}

impl SharedFileState {
    /// Two seeds in three share files, and balance load.
    pub fn draw(seed: u64) -> Option<Self> {
        let mut rng = Pcg64Mcg::seed_from_u64(!seed);
        let other = *Method::ALL.choose(&mut rng)?;
        let method = if rng.random() { Method::Caravan } else { other };
        let min = rng.random_range(1..=3);
        let limits = Limits::new(min, min + rng.random_range(0..4)).ok()?;
        (!seed.is_multiple_of(3)).then_some(Self {
            method,
            limits,
            rng,
            has_lost_history: false,
            replica_sets: BTreeMap::new(),
            withdrawals: Vec::new(),
        })
    }

    pub fn settings(&self) -> replicas::Settings {
        replicas::Settings {
            method: self.method,
            periods: Periods::new(SHORTEST_PERIOD, LONGEST_PERIOD),
        }
    }
}

impl FaultRun {
    /// Has `rover` do something with a shared file, or nothing.
    pub(super) fn use_shared(&mut self, rover: usize) {
        let Self {
            fleet,
            checker,
            history,
            sharing: Some(SharedFileState { rng, limits, .. }),
            ..
        } = self
        else {
            return;
        };
        if fleet.rover(rover).is_none() {
            return;
        }
        let name = Name::new(*NAMES.choose(rng).expect("there are names")).expect("it is a name");
        let (what, times) = match rng.random_range(0..100) {
            0..10 => {
                fleet.put_shared(rover, &name, rng.random_range(0..10 * CHUNK), *limits);
                ("shares", 1)
            }
            10..15 => {
                let times = rng.random_range(2..8);
                for _ in 0..times {
                    fleet.put_shared(rover, &name, CHUNK / 8, *limits);
                    fleet.run(Duration::from_millis(rng.random_range(0..400)));
                }
                ("rewrites", times)
            }
            15..16 => {
                checker.delete(fleet, rover, &name);
                ("deletes", 1)
            }
            16..70 => {
                let times = rng.random_range(1..10);
                (0..times).for_each(|_| _ = fleet.get_shared(rover, &name));
                ("reads", times)
            }
            _ => return,
        };
        history.push(format!("            r{rover} {what} {name}, {times} times"));
    }

    /// Takes the fleet's notes, and checks that no replica has left fewer than MIN behind.
    pub(super) fn check_consents(&mut self) -> Result<(), BrokenInvariant> {
        for (at, by, note) in std::mem::take(&mut self.fleet.notes) {
            if let Note::Finished(transfer, outcome) = note {
                self.transfers.push((at, by, transfer, outcome));
            }
            if let Note::Balance(balance::Note::Moving(step)) = note {
                let (stripe, to) = (step.shard.stripe, number(step.to));
                self.history.push(format!("            r{by} moves a shard of {stripe} to r{to}"));
            }
            let (Note::Replicas(replicas::Note::Changed(name, change)), Some(sharing)) =
                (note, &mut self.sharing)
            else {
                continue;
            };
            let left = sharing.replica_sets.entry(name.clone()).or_default();
            match change {
                Change::Add(rover) => _ = left.insert(rover),
                Change::Drop(rover) | Change::Withdraw(rover) => _ = left.remove(&rover),
                Change::Move { from, to } => {
                    left.remove(&from);
                    left.insert(to);
                }
            }
            let numbers = Vec::from_iter(left.iter().copied().map(number));
            self.history.push(format!("            r{by} leaves {name} with replicas {numbers:?}"));
            if let Change::Withdraw(_) = change {
                sharing.withdrawals.push((name.clone(), at));
            }
            // No request for consent outlasts the longest period.
            sharing.withdrawals.retain(|&(_, then)| at - then <= LONGEST_PERIOD);
            let consented =
                left.len() + sharing.withdrawals.iter().filter(|(file, _)| *file == name).count();
            let is_too_few = consented < sharing.limits.min().into() && !sharing.has_lost_history;
            if matches!(change, Change::Drop(_)) && is_too_few {
                return Err(BrokenInvariant::TooFewLeft { rover: by, name, replicas: numbers });
            }
        }
        Ok(())
    }

    /// In a settled fleet, a shared file is within its limits, and on its replicas and nowhere else.
    pub(super) fn check_replicas(
        &self,
        name: &Name,
        survivors: &[usize],
    ) -> Result<(), BrokenInvariant> {
        let catalog = self.fleet.catalog(survivors[0]);
        let Some(mut shared) = catalog.shared(name).expect("memory doesn't fail") else {
            return Ok(());
        };
        let file = catalog.file(name).expect("memory doesn't fail").expect("it is shared");
        if self.checker.true_safety(&self.fleet, &self.checker.versions[&file.identity]) == 0 {
            return Ok(());
        }
        let is_here = |rover: RoverId| survivors.contains(&number(rover));
        shared.replicas.retain(|&rover| is_here(rover));
        let replicas = Vec::from_iter(shared.replicas.iter().copied().map(number));
        let (version, name, limits) = (file.identity, name.clone(), shared.limits);
        let least = survivors.len().min(limits.min().into());
        if !(least..=limits.max().into()).contains(&replicas.len()) {
            return Err(BrokenInvariant::OutsideLimits { version, name, replicas, limits });
        }
        let wanted = shared.replicas.iter().map(|&rover| (rover, Slot::WHOLE)).collect();
        match file.stripe_ids().find(|&stripe| self.fleet.holders(stripe).among(is_here) != wanted)
        {
            Some(stripe) => Err(BrokenInvariant::OffReplicas { stripe, name, replicas }),
            None => Ok(()),
        }
    }
}
