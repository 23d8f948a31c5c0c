//! Gives a plan's open shards to the best peers.

use crate::effects::{Effects, Signal};
use std::collections::VecDeque;
use std::time::Duration;

use caravan_policy::select::{self, Candidate, Spread};
use rand::SeedableRng;
use rand_pcg::Pcg32;
use serde::{Deserialize, Serialize};

use super::plan::Plan;
use super::transfers::Transfers;
use crate::view::RoverView;
use crate::{Action, BundleId, Code, Holders, Note, Placement, Rated, RoverId, Slot, StripeState};

const REMEMBERED_BUNDLES: usize = 64;
/// The forecast hears of a missed heartbeat a second or two late. Until then, a peer that has been
/// silent for longer than the first of these keeps the second's share of its chance.
const OVERDUE: (Duration, f64) = (Duration::from_millis(1100), 0.93);

/// The rovers that a bundle's stripes have been going to.
///
/// Keeping to them means that few combinations of losses can destroy the file. Each also keeps
/// its slot, so a broken transfer is offered again to the rover that has its first part.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct PreferredHolders {
    bundle: BundleId,
    code: Code,
    members: Holders,
}

impl PreferredHolders {
    pub fn slot_of(&self, code: Code, rover: RoverId) -> Option<Slot> {
        self.members.slots_of(rover).next().filter(|_| code == self.code)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Placer {
    preferred: VecDeque<PreferredHolders>,
    rng: Pcg32,
}

impl Placer {
    pub fn new(seed: u64) -> Self {
        Self { preferred: VecDeque::new(), rng: Pcg32::seed_from_u64(seed) }
    }

    pub fn preferred(&self, bundle: BundleId) -> Option<&PreferredHolders> {
        self.preferred.iter().find(|preferred| preferred.bundle == bundle)
    }

    /// The copies to start now.
    pub fn place(
        &mut self,
        view: RoverView<'_>,
        stripe: &StripeState,
        plan: &Plan,
        transfers: &Transfers,
        out: &mut Effects,
    ) -> Vec<(RoverId, Slot)> {
        let mut copies = Vec::new();
        if !plan.open.is_empty() && !plan.takers.is_empty() {
            let mut placement = self.rate(view, stripe, plan, transfers);
            copies = self.deal(stripe, plan, &mut placement.candidates);
            self.remember(stripe.id.bundle, plan, &copies);
            out.push(Action::Note(Note::Placed(placement)));
            out.signal(Signal::Placed);
        }
        // This rover's own share is of no use until the set can be completed.
        if copies.len() == plan.open.len() {
            copies.extend(plan.own.map(|slot| (view.me, slot)));
        }
        copies
    }

    fn rate(
        &mut self,
        view: RoverView<'_>,
        stripe: &StripeState,
        plan: &Plan,
        transfers: &Transfers,
    ) -> Placement {
        let RoverView { now, settings, links, .. } = view;
        let shard_len = plan.code.slot(0).len(stripe.len);
        // Transfers share the radio, so each takes as long as its bytes would on all of them.
        let sharing = plan.open.len().min(plan.takers.len()).max(transfers.busy_links()) as u64;
        let preferred = self.preferred(stripe.id.bundle);
        let holders = plan.set.iter().map(|(rover, _)| rover).chain(plan.own.map(|_| view.me));
        let group_of = |rover| view.group_of(rover).or(stripe.groups.get(&rover).copied());
        let taken: Vec<_> = holders.filter_map(group_of).collect();
        let takers =
            plan.takers.iter().filter_map(|&rover| Some((rover, view.neighbours.get(rover)?)));
        let mut candidates: Vec<Rated> = takers
            .map(|(rover, peer)| {
                let (ends, ahead) = (links.ends(now, peer), transfers.bytes_to(rover));
                let bytes = (ahead + shard_len) * sharing;
                let (mut forecast, horizon) = links.forecast(settings, now, rover, ends, bytes);
                if now - peer.heard > OVERDUE.0 {
                    forecast.chance *= OVERDUE.1;
                }
                let group = peer.standing().group;
                let candidate = Candidate {
                    free: peer.free().saturating_sub(ahead),
                    // A rover that doesn't measure its battery is taken to be on a good one.
                    battery: peer.battery().unwrap_or(1.0),
                    forecast: view
                        .foresight
                        .and_then(|knows| knows.forecast(rover, bytes))
                        .unwrap_or(forecast),
                    incumbent: preferred
                        .is_some_and(|preferred| preferred.slot_of(plan.code, rover).is_some()),
                    group,
                    group_holds: taken.iter().filter(|&&other| other == group).count() as u8,
                    group_weight: view
                        .groups
                        .advice(now, group)
                        .map_or(1.0, |advice| advice.weight),
                };
                let distance = links.positions(now, peer).map(|ends| ends.distance());
                Rated { rover, distance, horizon, candidate, score: 0.0, slot: None }
            })
            .collect();
        let seen: Vec<_> = candidates.iter().map(|rated| rated.candidate).collect();
        let spread = if stripe.copies > 1 { Spread::Even } else { Spread::Loose };
        let scores = select::score(settings.policy, settings.beta, spread, &seen, &mut self.rng);
        candidates.iter_mut().zip(scores).for_each(|(rated, score)| rated.score = score);
        Placement { stripe: stripe.id, code: plan.code, shard_len, candidates }
    }

    /// Deals the open slots to the rovers that a pin names and then to the best: their old ones
    /// first, then whatever is left.
    fn deal(
        &self,
        stripe: &StripeState,
        plan: &Plan,
        candidates: &mut [Rated],
    ) -> Vec<(RoverId, Slot)> {
        let pinned = |rover| {
            plan.open
                .iter()
                .copied()
                .find(|&slot| stripe.missing().any(|shard| shard == (rover, slot)))
        };
        let score = |rated: &Rated| pinned(rated.rover).map_or(rated.score, |_| f64::MAX);
        let scores: Vec<_> = candidates.iter().map(score).collect();
        let chosen = select::best(plan.open.len(), &scores);
        let mut open = plan.open.clone();
        for &position in &chosen {
            let rated = &mut candidates[position];
            let old = pinned(rated.rover)
                .or_else(|| self.preferred(stripe.id.bundle)?.slot_of(plan.code, rated.rover));
            rated.slot = open.iter().position(|&slot| Some(slot) == old).map(|at| open.remove(at));
        }
        let mut left = open.into_iter();
        let dealt = chosen.into_iter().filter_map(|position| {
            let rated = &mut candidates[position];
            rated.slot = rated.slot.or_else(|| left.next());
            Some((rated.rover, rated.slot?))
        });
        dealt.collect()
    }

    fn remember(&mut self, bundle: BundleId, plan: &Plan, copies: &[(RoverId, Slot)]) {
        let old = self.preferred.iter().position(|preferred| preferred.bundle == bundle);
        let old = old.and_then(|position| self.preferred.remove(position));
        let awaited = (plan.awaited.iter().filter(|_| copies.len() < plan.open.len()))
            .filter_map(|&rover| Some((rover, old.as_ref()?.slot_of(plan.code, rover)?)));
        let members = plan.set.iter().chain(copies.iter().copied()).chain(awaited).collect();
        self.preferred.truncate(REMEMBERED_BUNDLES - 1);
        self.preferred.push_front(PreferredHolders { bundle, code: plan.code, members });
    }
}
