//! Which code a stripe should take with the rovers in reach, and which shards that leaves to make.

use std::cmp::Reverse;
use std::time::Duration;

use caravan_policy::units::Time;

use super::coordinator;
use super::place::PreferredHolders;
use super::transfers::Transfers;
use crate::due::Due;
use crate::view::RoverView;
use crate::{Code, Holders, RoverId, Slot, StripeState};

/// How often a stripe that waits for room on a peer looks again.
const ROOM_RETRY: Duration = Duration::from_secs(10);
/// The size of a usual label.
const LABEL: u64 = 1 << 10;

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

/// What a plan is made from.
#[derive(Clone, Copy)]
pub(super) struct Planner<'a> {
    pub view: RoverView<'a>,
    pub stripe: &'a StripeState,
    /// The stripe's shards that exist or are on their way.
    pub expected: &'a Holders,
    pub preferred: Option<&'a PreferredHolders>,
    pub transfers: &'a Transfers,
    /// Whether this rover is to repair the stripe, and so uses only the room that there is.
    pub repairs: bool,
}

impl Plan {
    /// Whether it has a shard to make right now.
    pub fn has_copies(&self) -> bool {
        if self.open.is_empty() { self.own.is_some() } else { !self.takers.is_empty() }
    }

    fn is_complete(&self) -> bool {
        self.open.len() <= self.takers.len() + self.awaited.len()
    }

    /// Whether it sends something, now or after a short wait.
    pub fn will_act(&self) -> bool {
        !self.open.is_empty() && (self.settling || self.takers.len() + self.awaited.len() > 0)
    }
}

impl Planner<'_> {
    /// `None` if the stripe lacks nothing, or spreading it falls to another rover.
    pub fn plan(self) -> Option<Plan> {
        let Self { view, stripe, expected, .. } = self;
        let complete = |code: Code| expected.set_of(code, view.me).len() == code.rovers();
        if stripe.dead
            || !(self.repairs || coordinator::spreads(view, stripe, expected))
            || stripe.code.narrowings().any(complete)
            || stripe.retention().is_some()
        {
            return None;
        }
        if let Some(plan) = self.handover().filter(|_| !self.repairs) {
            return Some(plan);
        }
        // Pinned shards stay whatever else is made, so a repair keeps to their code.
        let widest = stripe.pinned().map(|(_, slot)| slot.data()).max().unwrap_or(u8::MAX);
        let codes = stripe.code.narrowings().filter(|code| code.data() <= widest);
        // The widest code that can be completed costs least.
        let mut plan = match codes.clone().map(|code| self.with_code(code)).find(Plan::is_complete)
        {
            Some(plan) => plan,
            None if self.repairs => self.best_gain(codes)?,
            // Failing all, copies go to whoever is there.
            None => self.with_code(codes.last()?),
        };
        let settled_at = view.neighbours.settled_at();
        if plan.code != stripe.code && view.now < settled_at {
            plan = Plan { takers: Vec::new(), retry_at: Some(settled_at), settling: true, ..plan };
        }
        Some(plan)
    }

    /// Where no code can be completed: the shards that fit and add most safety, for the least room.
    fn best_gain(self, codes: impl Iterator<Item = Code>) -> Option<Plan> {
        let (mut retry_at, now) = (Due::default(), self.expected.safety());
        let shortened = codes.map(|code| {
            let mut plan = self.with_code(code);
            plan.retry_at.into_iter().for_each(|time| retry_at.by(time));
            plan.open.truncate(plan.takers.len());
            let own = plan.own.map(|slot| (self.view.me, slot));
            let new = Vec::from_iter(
                plan.takers.iter().copied().zip(plan.open.iter().copied()).chain(own),
            );
            let bytes = new.len() as u64 * code.slot(0).len(self.stripe.len);
            ((Holders::from_iter(self.expected.iter().chain(new)).safety(), Reverse(bytes)), plan)
        });
        let ((safety, _), mut plan) = shortened.max_by_key(|&(gain, _)| gain)?;
        if safety <= now {
            (plan.open, plan.own) = (Vec::new(), None);
        }
        Some(Plan { retry_at: retry_at.0, ..plan })
    }

    /// A rover whose battery is running out sends one whole copy, at once, to a peer whose battery
    /// isn't. That is the least that outlives it, and the peer does the spreading.
    fn handover(self) -> Option<Plan> {
        let Self { view, expected, .. } = self;
        let mut plan = self.with_code(Code::new(1, 1).ok().filter(|_| view.is_dying(view.me))?);
        plan.takers.retain(|&rover| !view.is_dying(rover));
        let only_here = !expected.among(|rover| rover != view.me).safety().is_readable();
        (only_here && !plan.takers.is_empty()).then_some(plan)
    }

    fn with_code(self, code: Code) -> Plan {
        let Self { view, stripe, expected, preferred, transfers, repairs } = self;
        let set = expected.set_of(code, view.me);
        let is_new = |rover| set.slots_of(rover).next().is_none();
        let mut open: Vec<_> = (0..code.data() + code.parity())
            .map(|index| code.slot(index))
            .filter(|&slot| slot == Slot::WHOLE || set.iter().all(|(_, taken)| taken != slot))
            .take(code.rovers() - set.len())
            .collect();
        let len = code.slot(0).len(stripe.len);
        // A shard's tags and label take room too, and a repair must not stop just short of its end.
        let len = if repairs { len + len / 256 + LABEL } else { len };
        // Replacing a whole copy by a shard frees room, so it needs none.
        let fits_here = stripe.holders.has(view.me, Slot::WHOLE)
            || view.room > len + transfers.bytes_to(view.me);
        // The origin is the rover most likely to be lost, so it keeps parity, which reads need least.
        let own = if is_new(view.me) && !view.is_drained && fits_here { open.pop() } else { None };

        let (mut takers, mut awaited, mut retry_at) = (Vec::new(), Vec::new(), Due::default());

        if is_new(view.me) && !fits_here {
            retry_at.by(view.now + ROOM_RETRY);
        }
        for (rover, peer) in view.neighbours.all().filter(|&(rover, _)| is_new(rover)) {
            let fits = peer.free() > len + transfers.bytes_to(rover);
            let avoided_until = peer.avoided_until(view.now);
            if peer.is_in_reach() && fits && avoided_until.is_none() {
                takers.push(rover);
                continue;
            }
            if peer.is_in_reach() {
                retry_at.by(avoided_until.unwrap_or(view.now + ROOM_RETRY));
            }
            let belongs = peer.is_in_reach()
                || preferred.is_some_and(|preferred| preferred.slot_of(code, rover).is_some());
            if let Some(until) = peer.awaited_until(view.now).filter(|_| belongs && fits) {
                awaited.push(rover);
                retry_at.by(until);
            }
        }
        let retry_at = retry_at.0.filter(|_| takers.len() < open.len());
        Plan { code, set, open, own, takers, awaited, retry_at, settling: false }
    }
}
