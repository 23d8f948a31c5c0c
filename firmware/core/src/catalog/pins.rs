//! Pinned stripes, drained rovers, and the operator's plans that make them.

use std::collections::BTreeSet;
use std::io;

use super::{ActivePlan, Catalog, Editor, Fact, Pinning, Stage, Tables, TablesMut, rows};
use crate::retention::{Need, Retention};
use crate::{Holders, Pin, Purpose, RoverId, Slot, StripeId, StripeState};

impl<T: Tables> Catalog<'_, T> {
    /// The rovers that are to take no more shards.
    pub fn drained(&self) -> io::Result<BTreeSet<RoverId>> {
        Ok(rows::drained().read(self.0)?.unwrap_or_default().rovers())
    }

    /// Each of a stripe's pins. [`StripeState::pin`] combines them, so a shard stays for as long as
    /// any pin or the stripe's target gives it a reason to.
    pub fn pins(&self, stripe: StripeId) -> io::Result<Vec<Pin>> {
        let Some(row) = rows::stripe(stripe).read(self.0)? else { return Ok(Vec::new()) };
        let of_replicas = self.state(&row)?.map(|state| self.replica_pin(&state)).transpose()?;
        Ok(row.pinning.and_then(|it| it.pin).into_iter().chain(of_replicas.flatten()).collect())
    }

    /// The latest layout plan.
    pub fn active_plan(&self) -> io::Result<ActivePlan> {
        Ok(rows::active_plan().read(self.0)?.unwrap_or_default())
    }

    /// The stripes among the `limit` rows that follow `after`, and where to go on from.
    pub fn stripes(
        &self,
        after: Option<StripeId>,
        limit: usize,
    ) -> io::Result<(Vec<StripeState>, Option<StripeId>)> {
        let after = after.map(|id| rows::stripe(id).0);
        let page = rows::all_stripes().page(self.0, after.as_deref(), limit)?;
        let next = page.last().filter(|_| page.len() == limit).map(|(_, row)| row.id);
        let states = page.iter().filter_map(|(_, row)| self.state(row).transpose());
        Ok((states.collect::<io::Result<_>>()?, next))
    }
}

impl<T: TablesMut> Editor<'_, T> {
    /// Pins a stripe, and returns whether it did: a pin never replaces one of a higher purpose.
    pub fn pin(&mut self, stripe: StripeId, pin: Pin) -> io::Result<bool> {
        let Some(state) = self.catalog().stripe(stripe)? else { return Ok(false) };
        let may = !state.dead && state.pin.as_ref().is_none_or(|old| old.purpose <= pin.purpose);
        if may && !self.catalog().pins(stripe)?.contains(&pin) {
            self.record_pin(stripe, pin.purpose, Some(pin))?;
        }
        Ok(may)
    }

    /// Takes a stripe's pin away, if it has one of this purpose. No shard moves because of that,
    /// but those beyond a full set go.
    pub fn unpin(&mut self, stripe: StripeId, purpose: Purpose) -> io::Result<()> {
        let pin = rows::stripe(stripe).read(self.tables)?.and_then(|row| row.pinning?.pin);
        if pin.is_some_and(|pin| pin.purpose == purpose) {
            self.record_pin(stripe, purpose, None)?;
        }
        Ok(())
    }

    /// Has a rover take no more shards, or take them again.
    pub fn drain(&mut self, rover: RoverId, drained: bool) -> io::Result<()> {
        let turns = rows::drained().read(self.tables)?.unwrap_or_default();
        if let Some(turn) = turns.next(rover, drained) {
            self.record(Fact::Drained { rover, turn })?;
        }
        if drained { self.withdraw_replicas(rover) } else { Ok(()) }
    }

    /// Begins a plan, if no other is running and none has begun since `version`.
    pub fn begin_plan(&mut self, version: u32, plan: u64, drains: &[RoverId]) -> io::Result<()> {
        let last = self.catalog().active_plan()?;
        if last.version != version || last.stage == Stage::Running {
            return Ok(());
        }
        let (version, stage) = (version.saturating_add(1), Stage::Running);
        let drained = self.catalog().drained()?;
        let drains =
            Vec::from_iter(drains.iter().copied().filter(|rover| !drained.contains(rover)));
        drains.iter().try_for_each(|&rover| self.drain(rover, true))?;
        self.record(Fact::Planned(ActivePlan { version, plan, stage, drains }))
    }

    /// Ends a plan, if it is running.
    pub fn end_plan(&mut self, plan: u64, stage: Stage) -> io::Result<()> {
        let last = self.catalog().active_plan()?;
        if !last.is_running(plan) {
            return Ok(());
        }
        if stage == Stage::Cancelled {
            last.drains.iter().try_for_each(|&rover| self.drain(rover, false))?;
        }
        self.record(Fact::Planned(ActivePlan { stage, ..last }))
    }

    /// Makes every plan so far stale, the last one too, since what it reached is being undone.
    pub fn outdate_plans(&mut self) -> io::Result<()> {
        let version = self.catalog().active_plan()?.version.saturating_add(1);
        self.record(Fact::Planned(ActivePlan { version, ..ActivePlan::default() }))
    }

    /// A repair may have given a stripe a narrower code, which takes more room. Before a shard of
    /// the wider one goes, this pins that layout. The pin is void while one of its rovers is lost,
    /// and once all are back it brings the stripe back to its code and frees the extra room.
    pub(super) fn pin_before_narrowing(
        &mut self,
        id: StripeId,
        dropped: &[Slot],
    ) -> io::Result<()> {
        let forgotten = self.catalog().forgotten()?;
        let stripe =
            self.catalog().stripe(id)?.filter(|it| !it.dead).map(|it| it.without(&forgotten));
        let Some(stripe) = stripe else { return Ok(()) };
        let Some(Retention { shards, need: Need::Set(code) }) = stripe.retention() else {
            return Ok(());
        };
        // A whole copy, or a shard that another pin keeps, is no part of that layout.
        let layout = Holders::from_iter(shards.iter().filter(|(_, it)| it.data() == code.data()));
        let has_wider_pin = stripe.pinned().any(|(_, slot)| slot.data() > code.data());
        if code.data() > 1
            && !has_wider_pin
            && dropped.iter().any(|&slot| layout.has(self.author.rover, slot))
        {
            self.pin(id, Pin::new(Purpose::Balance, layout, code.target()))?;
        }
        Ok(())
    }

    fn record_pin(
        &mut self,
        stripe: StripeId,
        purpose: Purpose,
        pin: Option<Pin>,
    ) -> io::Result<()> {
        let old = rows::stripe(stripe).read(self.tables)?.and_then(|row| row.pinning);
        let (operator, policy) = old.map_or((0, 0), |old| (old.turn.0, old.turn.1));
        let turn = match purpose {
            Purpose::Plan => (operator.saturating_add(1), 0, self.author.boot),
            _ => (operator, policy.saturating_add(1), self.author.boot),
        };
        self.record(Fact::Pinned(stripe, Pinning { turn, pin }))
    }
}
