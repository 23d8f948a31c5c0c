//! This rover's dealings with its group.
//!
//! Followers report the rates that they measure to their leader. Leaders trade fixed-size summaries
//! with the nearest leaders only, so the traffic per rover doesn't grow with the fleet. A rover
//! that is about to place shards consults its leader, but never waits for the answer.

mod leader;

use crate::effects::Effects;
use std::collections::BTreeMap;
use std::time::Duration;

use caravan_policy::groups::{GroupId, GroupPeer, GroupRole, Membership};
use caravan_policy::units::{BytesPerSec, Time};
use serde::{Deserialize, Serialize};

use self::leader::LeaderState;
use crate::neighbours::{Links, Neighbours};
use crate::wire::{Advice, GroupMessage, Hello, Message};
use crate::{Action, Note, RoverId, Settings};

const REPORT_EVERY: Duration = Duration::from_secs(5);
/// Advice is asked for again after the first of these, and ignored after the second.
const ADVICE_FRESH: Duration = Duration::from_secs(5);
const ADVICE_STALE: Duration = Duration::from_secs(30);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Groups {
    membership: Membership,
    leading: LeaderState,
    /// The latest rate to each group that the leader hasn't been told of.
    unreported: BTreeMap<GroupId, BytesPerSec>,
    next_report: Time,
    next_consult: Time,
    advice: Option<(Time, Vec<Advice>)>,
}

/// What [`Groups`] sees of the rest of the rover.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub now: Time,
    pub settings: &'a Settings,
    pub neighbours: &'a Neighbours,
    pub links: &'a Links,
    pub room: u64,
    pub battery: Option<f64>,
}

impl Groups {
    pub fn new(hello: &Hello) -> Self {
        Self {
            membership: Membership::new(
                hello.rover.into(),
                hello.group.as_deref().map(GroupId::named),
            ),
            leading: LeaderState::default(),
            unreported: BTreeMap::new(),
            next_report: Time::ZERO,
            next_consult: Time::ZERO,
            advice: None,
        }
    }

    pub fn standing(&self) -> GroupRole {
        self.membership.role()
    }

    pub fn leader(&self) -> RoverId {
        RoverId(self.membership.leader().0)
    }

    /// What the leader last said of `group`, if that is recent.
    pub fn advice(&self, now: Time, group: GroupId) -> Option<Advice> {
        let (_, advice) = self.advice.as_ref().filter(|(at, _)| now - *at < ADVICE_STALE)?;
        advice.iter().find(|advice| advice.group == group).copied()
    }

    /// The bandwidth from group to group, if this rover leads.
    pub fn matrix(&self) -> Vec<(GroupId, GroupId, BytesPerSec)> {
        self.leading.matrix()
    }

    /// Once a beat.
    pub fn tick(&mut self, context: Context<'_>, out: &mut Effects) {
        let Context { now, neighbours, links, .. } = context;
        let percent = |charge: Option<f64>| (charge.unwrap_or(1.0) * 100.0).round() as u8;
        let peers: Vec<_> = (neighbours.in_reach())
            .map(|(rover, peer)| GroupPeer {
                peer: rover.into(),
                standing: peer.standing(),
                fixed: peer.group_name.is_some(),
                battery: percent(peer.battery()),
                ends: links.positions(now, peer),
                direct: !peer.is_routed(now),
            })
            .collect();
        let before = self.leader();
        self.membership.update(percent(context.battery), context.settings.range, &peers);
        let GroupRole { group, leads } = self.standing();
        if self.leader() != before {
            (self.leading, self.advice, self.next_consult) = (LeaderState::default(), None, now);
            out.push(Action::Note(Note::Joined { group, leader: self.leader() }));
        }

        if !self.unreported.is_empty() && (leads || now >= self.next_report) {
            self.next_report = now + REPORT_EVERY;
            let rates = Vec::from_iter(std::mem::take(&mut self.unreported));
            self.tell_leader(context, GroupMessage::Report(rates), out);
        }
        if leads {
            self.leading.tick(context, group, out);
        }
    }

    pub fn on_measured(&mut self, to: GroupId, rate: BytesPerSec) {
        self.unreported.insert(to, rate);
    }

    /// Shards are about to be placed.
    pub fn consult(&mut self, context: Context<'_>, out: &mut Effects) {
        if context.now >= self.next_consult {
            self.next_consult = context.now + ADVICE_FRESH;
            self.tell_leader(context, GroupMessage::Consult, out);
        }
    }

    /// Returns the answer, if there is one.
    pub fn on_message(
        &mut self,
        context: Context<'_>,
        from: RoverId,
        message: GroupMessage,
    ) -> Option<GroupMessage> {
        let GroupRole { group, leads } = self.standing();
        match message {
            GroupMessage::Report(rates) if leads => {
                self.leading.on_report(context.now, group, &rates)
            }
            GroupMessage::Summary(summary) if leads => {
                self.leading.on_summary(context.now, summary)
            }
            GroupMessage::Consult if leads => {
                return Some(GroupMessage::Advice(self.leading.advise(context, group)));
            }
            GroupMessage::Advice(advice) if from == self.leader() => {
                self.advice = Some((context.now, advice))
            }
            _ => {}
        }
        None
    }

    fn tell_leader(&mut self, context: Context<'_>, message: GroupMessage, out: &mut Effects) {
        let leader = self.leader();
        if let Some(connection) = context.neighbours.connection(leader) {
            out.push(Action::Send(connection, Message::Group(message)));
        } else if let Some(answer) = self.on_message(context, leader, message) {
            self.on_message(context, leader, answer);
        }
    }
}
