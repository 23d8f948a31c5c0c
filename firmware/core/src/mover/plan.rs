//! Which code a stripe should take with the rovers in reach, and which shards that leaves to make.

use std::time::Duration;

use caravan_policy::units::Time;

use super::Scene;
use super::place::Crew;
use super::steward;
use super::transfers::Transfers;
use crate::due::Due;
use crate::{Code, Holders, RoverId, Slot, StripeState};

/// How often a stripe that waits for room on a peer looks again.
const ROOM_RETRY: Duration = Duration::from_secs(10);

pub(super) struct Plan {
    pub code: Code,
    /// The code's shards that exist or are on their way.
    pub set: Holders,
    /// The shards that peers should get.
    pub open: Vec<Slot>,
    /// The shard that this rover will keep in place of its whole copy.
    pub own: Option<Slot>,
    /// The peers that can take a shard now.
    pub takers: Vec<RoverId>,
    /// Peers that can't now, but are expected back.
    pub awaited: Vec<RoverId>,
    /// When a plan may come out better although no peer has come or gone.
    pub retry_at: Option<Time>,
    /// Whether it is too early to tell how large the fleet is.
    settling: bool,
}

impl Plan {
    /// `None` if the stripe lacks nothing, or spreading it falls to another rover.
    pub fn new(
        scene: Scene<'_>,
        stripe: &StripeState,
        expected: &Holders,
        crew: Option<&Crew>,
        transfers: &Transfers,
    ) -> Option<Self> {
        let complete = |code: Code| expected.set_of(code, scene.me).len() == code.rovers();
        if stripe.dead
            || !steward::spreads(scene, stripe, expected)
            || stripe.code.narrowings().any(complete)
        {
            return None;
        }
        if let Some(plan) = Self::handover(scene, stripe, expected, crew, transfers) {
            return Some(plan);
        }
        // The widest code that can be completed costs least; failing all, copies go to whoever is there.
        let mut plan = (stripe.code.narrowings())
            .map(|code| Self::with_code(scene, stripe, expected, crew, transfers, code))
            .find(|plan| {
                plan.code.data() == 1 || plan.open.len() <= plan.takers.len() + plan.awaited.len()
            })?;

        let settled_at = scene.neighbours.settled_at();
        if plan.code != stripe.code && scene.now < settled_at {
            plan = Self { takers: Vec::new(), retry_at: Some(settled_at), settling: true, ..plan };
        }
        Some(plan)
    }

    /// Whether it sends something, now or after a short wait.
    pub fn will_act(&self) -> bool {
        !self.open.is_empty() && (self.settling || self.takers.len() + self.awaited.len() > 0)
    }

    /// A rover whose battery is running out sends one whole copy, at once, to a peer whose battery
    /// isn't. That is the least that outlives it, and the peer does the spreading.
    fn handover(
        scene: Scene<'_>,
        stripe: &StripeState,
        expected: &Holders,
        crew: Option<&Crew>,
        transfers: &Transfers,
    ) -> Option<Self> {
        let mirror = Code::new(1, 1).ok().filter(|_| scene.is_dying(scene.me))?;
        let mut plan = Self::with_code(scene, stripe, expected, crew, transfers, mirror);
        plan.takers.retain(|&rover| !scene.is_dying(rover));
        let only_here = !expected.among(|rover| rover != scene.me).safety().is_readable();
        (only_here && !plan.takers.is_empty()).then_some(plan)
    }

    fn with_code(
        scene: Scene<'_>,
        stripe: &StripeState,
        expected: &Holders,
        crew: Option<&Crew>,
        transfers: &Transfers,
        code: Code,
    ) -> Self {
        let set = expected.set_of(code, scene.me);
        let is_new = |rover| set.slots_of(rover).next().is_none();
        let mut open: Vec<_> = (0..code.data() + code.parity())
            .map(|index| code.slot(index))
            .filter(|&slot| slot == Slot::WHOLE || set.iter().all(|(_, taken)| taken != slot))
            .take(code.rovers() - set.len())
            .collect();
        // The origin is the rover most likely to be lost, so it keeps parity, which reads need least.
        let own = if is_new(scene.me) { open.pop() } else { None };

        let len = code.slot(0).len(stripe.len);
        let (mut takers, mut awaited, mut retry_at) = (Vec::new(), Vec::new(), Due::default());

        for (rover, peer) in scene.neighbours.all().filter(|&(rover, _)| is_new(rover)) {
            let fits = peer.free() > len + transfers.bytes_to(rover);
            let shunned_until = peer.shunned_until(scene.now);
            if peer.is_in_reach() && fits && shunned_until.is_none() {
                takers.push(rover);
                continue;
            }
            if peer.is_in_reach() {
                retry_at.by(shunned_until.unwrap_or(scene.now + ROOM_RETRY));
            }
            let belongs =
                peer.is_in_reach() || crew.is_some_and(|crew| crew.slot_of(code, rover).is_some());
            if let Some(until) = peer.awaited_until(scene.now).filter(|_| belongs && fits) {
                awaited.push(rover);
                retry_at.by(until);
            }
        }
        let retry_at = retry_at.0.filter(|_| takers.len() < open.len());
        Self { code, set, open, own, takers, awaited, retry_at, settling: false }
    }
}
