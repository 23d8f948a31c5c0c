//! The state machine that ties the parts together.

mod dispatch;
mod orphan_watch;
mod report;

use crate::effects::Effects;
use std::collections::BTreeSet;
use std::time::Duration;

use caravan_policy::forecast::Forecaster;
use caravan_policy::units::Time;
use serde::{Deserialize, Serialize};

pub use self::orphan_watch::OrphanWatch;
use crate::Balancer;
use crate::catalog::Request;
use crate::due::Due;
use crate::gossip::Gossip;
use crate::groups::{Context, Groups};
use crate::mover::Mover;
use crate::neighbours::{BEAT, Links, Neighbours};
use crate::replicator::Replicator;
use crate::view::{Foresight, RoverState, RoverView};
use crate::wire::{Heartbeat, Message};
use crate::{Action, Event, RoverId, Settings, Start};

/// Changes come in bursts, as when a folder is deleted, and tidying waits for the rest.
const TIDY_DELAY: Duration = Duration::from_secs(2);

/// One rover.
///
/// The driver calls [`handle`](Self::handle) for each [`Event`], with a time that never goes
/// back, and carries out the [`Action`]s in order. When [`deadline`](Self::deadline) comes first,
/// it sends [`Event::Timer`]. The whole state can be serialised, and goes on from there exactly.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rover {
    /// How it chooses peers. It may be changed between events.
    pub settings: Settings,
    state: RoverState,
    mover: Mover,
    balancer: Balancer,
    replicator: Replicator,
    counter: u32,
    next_beat: Time,
    /// When to look for old versions and packs that can go.
    tidy_at: Due,
    /// When to ask whether it is drained.
    roster_at: Due,
}

impl Rover {
    /// A rover that has just started.
    pub fn new(now: Time, start: Start) -> Self {
        let mut forecaster = Forecaster::new(start.settings.range);
        start.learned.into_iter().for_each(|learned| forecaster.restore(learned));
        Self {
            settings: start.settings,
            mover: Mover::new(start.hello.boot.0),
            state: RoverState {
                links: Links { forecaster, motion: None },
                groups: Groups::new(&start.hello),
                gossip: Gossip::new(&start.heads),
                neighbours: Neighbours::new(now, start.hello),
                battery: None,
                card_room: 0,
                is_drained: false,
            },
            balancer: Balancer::default(),
            replicator: Replicator::default(),
            roster_at: Due::AT_ONCE,
            counter: 0,
            next_beat: now,
            tidy_at: Due::AT_ONCE,
        }
    }

    /// Tells a rover that has just started who was [overdue](Self::is_overdue) when it last ran, so
    /// that a restart makes nothing look safer. Repair still gives them a whole grace period,
    /// since the fleet may only have been switched off.
    pub fn remember_lost(&mut self, rovers: BTreeSet<RoverId>) {
        self.state.neighbours.lost_before = rovers;
    }

    /// Takes one event, and returns what to do about it.
    pub fn handle(&mut self, now: Time, event: Event) -> Vec<Action> {
        self.handle_foreseeing(now, event, None)
    }

    /// Like [`handle`](Self::handle), for a simulator that may know the future.
    pub fn handle_foreseeing(
        &mut self,
        now: Time,
        event: Event,
        foresight: Option<&dyn Foresight>,
    ) -> Vec<Action> {
        let mut effects = Effects::default();
        let out = &mut effects;
        // Most events are heartbeats and readings, which leave the mover nothing new to do.
        let routine = matches!(
            event,
            Event::Heartbeat(..) | Event::Motion(_) | Event::Battery(_) | Event::Access(_)
        );
        let is_news_of_holders =
            matches!(event, Event::Timer | Event::Message(_, Message::Greet(_)));
        match event {
            Event::Timer if now >= self.next_beat => self.tick(now, out),
            Event::Timer => {}
            Event::Motion(motion) => self.state.links.motion = Some((now, motion)),
            Event::Battery(charge) => self.state.battery = Some(charge),
            Event::Room(bytes) => self.state.card_room = bytes,
            Event::PutBegan => {
                self.with_groups(now, |groups, context| groups.consult(context, out))
            }
            Event::Policy(policy, model) => {
                (self.settings.policy, self.settings.model) = (policy, model)
            }
            Event::Access(access) => {
                self.balancer.on_access(self.state.view(now, &self.settings), &access)
            }
            Event::Balance(event) => {
                self.balancer.on_event(self.state.view(now, &self.settings), event, out)
            }
            Event::Replicas(event) => self.replicator.on_event(event, out),
            Event::Seeds(seeds) => self.state.neighbours.seeds = seeds,
            Event::Heartbeat(from, beat) => self.on_heartbeat(now, from, beat, out),
            Event::Connected(connection, address, hello) => {
                if self.state.neighbours.on_connected(now, connection, address, hello, out) {
                    out.push(Action::Send(connection, Message::Greet(self.heartbeat(now))));
                }
            }
            Event::Disconnected(connection) => {
                self.state.neighbours.on_disconnected(now, connection, out)
            }
            Event::Message(connection, message) => self.on_message(now, connection, message, out),
            Event::Changed(changes) => self.on_changed(now, changes, out),
            Event::Reply(reply) => self.on_reply(now, reply, out),
            Event::Transfer(id, update) => {
                if let Some((transfer, _)) = self.mover.transfers().find(|(it, _)| it.id == id) {
                    self.balancer.on_update(now, transfer, update);
                }
                self.mover.on_update(now, id, update, &mut self.state.neighbours, out)
            }
        }
        if self.roster_at.has_come(now) {
            out.push(Action::Ask(Request::Drained));
        }
        if self.deliver_signals(now, out) || !routine {
            let (view, mover) =
                (RoverView { foresight, ..self.state.view(now, &self.settings) }, &mut self.mover);
            if is_news_of_holders && mover.review(view) {
                self.tidy_at.by(now + TIDY_DELAY);
            }
            mover.work(view, out);
            self.deliver_signals(now, out);
        }
        effects.actions
    }

    /// When [`Event::Timer`] is due.
    pub fn deadline(&self) -> Time {
        self.mover.deadline().map_or(self.next_beat, |retry| retry.min(self.next_beat))
    }

    fn view(&self, now: Time) -> RoverView<'_> {
        self.state.view(now, &self.settings)
    }

    /// The holders that don't count, of those that it shares a bundle with or has met.
    fn lost(&self, now: Time) -> BTreeSet<RoverId> {
        self.presence(now, self.mover.partners(), BTreeSet::new()).lost
    }

    fn id(&self) -> RoverId {
        self.hello().rover
    }

    fn tick(&mut self, now: Time, out: &mut Effects) {
        self.next_beat = now + BEAT;
        self.with_groups(now, |groups, context| groups.tick(context, out));
        let beat = self.heartbeat(now);
        self.state.links.tick(now, &self.state.neighbours);
        self.state.neighbours.tick(now, beat, out);
        self.state.gossip.tick(now, &self.state.neighbours, out);
        self.mover.tick(now, &mut self.state.neighbours, &mut self.state.links, out);
        let view = self.state.view(now, &self.settings);
        self.balancer.tick(view, out);
        self.replicator.tick(view, out);
        if self.tidy_at.has_come(now) {
            out.push(Action::Ask(Request::Tidy(None, self.lost(now))));
        }
    }

    fn with_groups<R>(&mut self, now: Time, work: impl FnOnce(&mut Groups, Context<'_>) -> R) -> R {
        let (settings, room, battery) = (&self.settings, self.state.room(), self.state.battery);
        let RoverState { neighbours, links, groups, .. } = &mut self.state;
        work(groups, Context { now, settings, neighbours, links, room, battery })
    }

    fn heartbeat(&mut self, now: Time) -> Heartbeat {
        // By twos: a beat's unicast copies take the odd number after its broadcast.
        self.counter += 2;
        Heartbeat {
            rover: self.id(),
            boot: self.hello().boot,
            counter: self.counter,
            broadcast: false,
            asks: false,
            motion: self.motion(now).map(Into::into),
            battery: self.state.battery.map(|charge| (charge * 100.0).round() as u8),
            free_kib: u32::try_from(self.state.room() >> 10).unwrap_or(u32::MAX),
            standing: self.standing(),
            digest: self.state.gossip.digest(),
        }
    }
}
