//! The state machine that ties the parts together.

use std::net::SocketAddr;
use std::time::Duration;

use caravan_policy::forecast::Forecaster;
use caravan_policy::groups::{GroupId, Standing};
use caravan_policy::motion::Motion;
use caravan_policy::units::{BytesPerSec, Time};
use serde::{Deserialize, Serialize};

use crate::catalog::{Changes, Reply, Request};
use crate::due::Due;
use crate::gossip::Gossip;
use crate::groups::{Context, Groups};
use crate::mover::{Foresight, Mover, Scene};
use crate::neighbours::{BEAT, Links, Neighbours, Peer};
use crate::wire::{Heartbeat, Hello, Message};
use crate::{Action, ConnectionId, Event, Note, RoverId, Settings, Start, StripeState, Transfer};

/// Changes come in bursts, as when a folder is deleted, and tidying waits for the rest.
const TIDY_DELAY: Duration = Duration::from_secs(2);
const REPACK_RETRY: Duration = Duration::from_secs(20);

/// One rover.
///
/// The driver calls [`handle`](Self::handle) for each [`Event`], with a time that never goes
/// back, and carries out the [`Action`]s in order. When [`deadline`](Self::deadline) comes first,
/// it sends [`Event::Timer`]. The whole state can be serialised, and goes on from there exactly.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rover {
    /// How it chooses peers. It may be changed between events.
    pub settings: Settings,
    neighbours: Neighbours,
    links: Links,
    groups: Groups,
    gossip: Gossip,
    mover: Mover,
    battery: Option<f64>,
    room: u64,
    counter: u32,
    next_beat: Time,
    /// When to look for old versions and packs that can go.
    tidy_at: Due,
}

impl Rover {
    /// A rover that has just started.
    pub fn new(now: Time, start: Start) -> Self {
        let mut forecaster = Forecaster::new(start.settings.range);
        start.learned.into_iter().for_each(|learned| forecaster.restore(learned));
        Self {
            settings: start.settings,
            links: Links { forecaster, motion: None },
            groups: Groups::new(&start.hello),
            gossip: Gossip::new(&start.heads),
            mover: Mover::new(start.hello.boot.0),
            neighbours: Neighbours::new(now, start.hello),
            battery: None,
            room: 0,
            counter: 0,
            next_beat: now,
            tidy_at: Due::AT_ONCE,
        }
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
        let mut actions = Vec::new();
        let out = &mut actions;
        // Most events are heartbeats and readings, which leave the mover nothing new to do.
        let routine = matches!(event, Event::Heartbeat(..) | Event::Motion(_) | Event::Battery(_));
        let is_news_of_holders =
            matches!(event, Event::Timer | Event::Message(_, Message::Greet(_)));
        match event {
            Event::Timer if now >= self.next_beat => self.tick(now, out),
            Event::Timer => {}
            Event::Motion(motion) => self.links.motion = Some((now, motion)),
            Event::Battery(charge) => self.battery = Some(charge),
            Event::Room(bytes) => self.room = bytes,
            Event::PutBegan => {
                self.with_groups(now, |groups, context| groups.consult(context, out))
            }
            Event::Seeds(seeds) => self.neighbours.seeds = seeds,
            Event::Heartbeat(from, beat) => self.on_heartbeat(now, from, beat, out),
            Event::Connected(connection, address, hello) => {
                if self.neighbours.on_connected(now, connection, address, hello, out) {
                    out.push(Action::Send(connection, Message::Greet(self.heartbeat(now))));
                }
            }
            Event::Disconnected(connection) => {
                self.neighbours.on_disconnected(now, connection, out)
            }
            Event::Message(connection, message) => self.on_message(now, connection, message, out),
            Event::Changed(changes) => self.on_changed(now, changes, out),
            Event::Reply(reply) => self.on_reply(now, reply, out),
            Event::Transfer(id, update) => {
                self.mover.on_update(now, id, update, &mut self.neighbours, out)
            }
        }
        if self.pass_on_notes(now, out) || !routine {
            let (me, battery, up_to_date) = (self.id(), self.battery, self.is_up_to_date(now));
            let Self { settings, neighbours, links, groups, mover, .. } = self;
            let scene = Scene {
                now,
                me,
                battery,
                up_to_date,
                settings,
                neighbours,
                links,
                groups,
                foresight,
            };
            if is_news_of_holders && mover.review(scene) {
                self.tidy_at.by(now + TIDY_DELAY);
            }
            mover.work(scene, out);
            if out.iter().any(|action| matches!(action, Action::Note(Note::Placed(_)))) {
                self.with_groups(now, |groups, context| groups.consult(context, out));
            }
        }
        actions
    }

    /// When [`Event::Timer`] is due.
    pub fn deadline(&self) -> Time {
        self.mover.deadline().map_or(self.next_beat, |retry| retry.min(self.next_beat))
    }

    /// Who it is.
    pub fn hello(&self) -> &Hello {
        self.neighbours.hello()
    }

    /// Where it is, if it knows.
    pub fn motion(&self, now: Time) -> Option<Motion> {
        self.links.own_motion(now)
    }

    /// Its charge from 0 to 1, if it knows.
    pub fn battery(&self) -> Option<f64> {
        self.battery
    }

    /// Every rover that it has met since it started.
    pub fn peers(&self, now: Time) -> Vec<Peer> {
        let describe = |(rover, peer)| self.links.describe(&self.settings, now, rover, peer);
        self.neighbours.all().map(describe).collect()
    }

    /// Its group, and whether it leads that.
    pub fn standing(&self) -> Standing {
        self.groups.standing()
    }

    /// Its group's leader, which may be itself.
    pub fn leader(&self) -> RoverId {
        self.groups.leader()
    }

    /// If it leads: the bandwidth from group to group, as their members have measured it.
    pub fn bandwidth_matrix(&self) -> Vec<(GroupId, GroupId, BytesPerSec)> {
        self.groups.matrix()
    }

    /// Whether `rover` has been silent for its whole grace period.
    pub fn is_overdue(&self, now: Time, rover: RoverId) -> bool {
        self.neighbours.silence(now, rover).is_some_and(|silence| silence >= self.settings.grace)
    }

    /// A rover whose identity two agents share, as cloned cards do, and the second one's address.
    pub fn twin(&self) -> Option<(RoverId, SocketAddr)> {
        self.neighbours.twin
    }

    /// The transfers in flight, each with the bytes that have arrived.
    pub fn transfers(&self) -> impl Iterator<Item = (Transfer, u64)> {
        self.mover.transfers()
    }

    /// Whether it has had time to find its peers, and isn't copying their catalog.
    pub fn is_up_to_date(&self, now: Time) -> bool {
        now >= self.neighbours.settled_at() && !self.gossip.is_pulling()
    }

    /// Whether it is still making `stripe` as safe as the rovers in reach allow.
    pub fn is_busy_with(&self, now: Time, stripe: &StripeState) -> bool {
        let (Self { settings, neighbours, links, groups, .. }, me) = (self, self.id());
        let (battery, up_to_date) = (self.battery, self.is_up_to_date(now));
        let scene = Scene {
            now,
            me,
            battery,
            up_to_date,
            settings,
            neighbours,
            links,
            groups,
            foresight: None,
        };
        self.mover.is_busy_with(scene, stripe)
    }

    /// Its link forecast, with all that this has learned.
    pub fn forecaster(&self) -> &Forecaster {
        &self.links.forecaster
    }

    fn id(&self) -> RoverId {
        self.hello().rover
    }

    fn tick(&mut self, now: Time, out: &mut Vec<Action>) {
        self.next_beat = now + BEAT;
        self.with_groups(now, |groups, context| groups.tick(context, out));
        let beat = self.heartbeat(now);
        self.links.tick(now, &self.neighbours);
        self.neighbours.tick(now, beat, out);
        self.gossip.tick(now);
        self.mover.tick(now, &mut self.neighbours, &mut self.links, out);
        if self.tidy_at.has_come(now) {
            out.push(Action::Ask(Request::Tidy(None, self.mover.lost().clone())));
        }
    }

    fn with_groups<R>(&mut self, now: Time, work: impl FnOnce(&mut Groups, Context<'_>) -> R) -> R {
        let Self { settings, neighbours, links, groups, room, battery, .. } = self;
        work(groups, Context { now, settings, neighbours, links, room: *room, battery: *battery })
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
            battery: self.battery.map(|charge| (charge * 100.0).round() as u8),
            free_kib: u32::try_from(self.room >> 10).unwrap_or(u32::MAX),
            standing: self.standing(),
            digest: self.gossip.digest(),
        }
    }

    fn on_heartbeat(
        &mut self,
        now: Time,
        from: SocketAddr,
        beat: Heartbeat,
        out: &mut Vec<Action>,
    ) {
        if self.neighbours.on_heartbeat(now, from, beat, out) {
            self.gossip.on_heartbeat(now, beat.rover, &self.neighbours, out);
        }
    }

    fn on_message(
        &mut self,
        now: Time,
        connection: ConnectionId,
        message: Message,
        out: &mut Vec<Action>,
    ) {
        let Some((from, address)) = self.neighbours.on_message(now, connection) else { return };
        match message {
            Message::Greet(beat) => {
                self.neighbours.on_heartbeat(now, address, beat, out);
                self.gossip.on_heartbeat(now, from, &self.neighbours, out);
            }
            Message::Seek(known) => self.neighbours.on_seek(connection, address, &known, out),
            Message::Introduce(peers) => self.neighbours.on_introduction(now, &peers, out),
            Message::News(entries) => {
                out.push(Action::Ask(Request::Learn { entries, pulled: false }))
            }
            Message::Compare(checksums) => self.gossip.on_compare(connection, &checksums, out),
            Message::Heads(heads) => self.gossip.on_heads(now, from, heads, &self.neighbours, out),
            Message::Want(heads) => out.push(Action::Ask(Request::Entries(connection, heads))),
            Message::Entries(entries) => self.gossip.on_entries(from, entries, out),
            Message::Rely(reliance) => out.push(Action::Ask(Request::Holds(connection, reliance))),
            Message::Promise(reliance) => self.mover.on_answer(from, reliance, true),
            Message::Decline(reliance) => self.mover.on_answer(from, reliance, false),
            Message::Copy(shard, to) => self.mover.on_order(shard, to, out),
            Message::Group(message) => {
                let answer = self
                    .with_groups(now, |groups, context| groups.on_message(context, from, message));
                out.extend(answer.map(|answer| Action::Send(connection, Message::Group(answer))));
            }
        }
    }

    fn on_changed(&mut self, now: Time, changes: Changes, out: &mut Vec<Action>) {
        self.gossip.on_changed(&changes, &self.neighbours, out);
        if changes.untidy || changes.roster_changed || !changes.stripes.is_empty() {
            self.tidy_at.by(now + TIDY_DELAY);
        }
        self.mover.on_changed(now, self.id(), changes);
    }

    fn on_reply(&mut self, now: Time, reply: Reply, out: &mut Vec<Action>) {
        match reply {
            Reply::Learned => self.gossip.go_on(now, &self.neighbours, out),
            Reply::Entries(to, entries) => out.push(Action::Send(to, Message::Entries(entries))),
            Reply::Todo(stripes, next) => self.mover.on_todo(stripes, next),
            Reply::Stripe(stripe) => {
                stripe.into_iter().for_each(|stripe| self.mover.on_stripe(stripe))
            }
            Reply::Holds(to, reliance, held) => {
                let keeps = held && self.mover.will_keep(reliance.shard);
                let answer = if keeps { Message::Promise } else { Message::Decline };
                out.push(Action::Send(to, answer(reliance)));
            }
            Reply::Dropped(stripe) => self.mover.on_dropped(now, self.id(), stripe),
            Reply::Survey(page) => self.mover.on_survey(page),
            Reply::Tidied { next, repack } => {
                out.extend(
                    next.map(|at| Action::Ask(Request::Tidy(Some(at), self.mover.lost().clone()))),
                );
                if !repack.is_empty() {
                    // In case their shards aren't in reach now.
                    self.tidy_at.by(now + REPACK_RETRY);
                    out.push(Action::Repack(repack));
                }
            }
        }
    }

    /// Passes each part's notes on to the parts that they concern, and returns whether there were any.
    fn pass_on_notes(&mut self, now: Time, out: &mut Vec<Action>) -> bool {
        let mut any = false;
        for position in 0..out.len() {
            match out[position] {
                Action::Note(Note::Found(_)) => self.mover.on_found(now),
                Action::Note(Note::Lost(rover)) => {
                    self.gossip.on_lost(rover);
                    self.mover.on_lost(now, rover, &mut self.neighbours, out);
                }
                Action::Note(Note::Measured(rover, rate)) => {
                    let group = self.neighbours.get(rover).map(|peer| peer.standing().group);
                    group.into_iter().for_each(|group| self.groups.on_measured(group, rate));
                }
                _ => continue,
            }
            any = true;
        }
        any
    }
}
