//! Carries what the balancer says, whether that is to a peer or to the rover itself.

use crate::effects::Effects;
use std::collections::VecDeque;

use crate::balance::messages::Body;
use crate::balance::query::Ask;
use crate::balance::{Message, Note, Query};
use crate::catalog::Request;
use crate::view::RoverView;
use crate::{Action, RoverId, wire};

pub(super) struct Outbox<'a> {
    pub view: RoverView<'a>,
    out: &'a mut Effects,
    own: VecDeque<Body>,
}

impl<'a> Outbox<'a> {
    pub fn new(view: RoverView<'a>, out: &'a mut Effects) -> Self {
        Self { view, out, own: VecDeque::new() }
    }

    /// What is said to a rover out of reach is lost.
    pub fn send(&mut self, to: RoverId, body: Body) {
        if to == self.view.me {
            self.own.push_back(body);
        } else if let Some(connection) = self.view.neighbours.connection(to) {
            self.out.push(Action::Send(connection, wire::Message::Balance(Message(body))));
        }
    }

    pub fn ask(&mut self, question: Ask) {
        self.out.push(Action::Ask(Request::Balance(Query(question))));
    }

    pub fn note(&mut self, note: Note) {
        self.out.push(Action::Note(crate::Note::Balance(note)));
    }

    pub fn next_own(&mut self) -> Option<Body> {
        self.own.pop_front()
    }

    /// The rovers near that are in the same group as `rover`, which is one of them.
    pub fn group_members(&self, rover: RoverId) -> Vec<RoverId> {
        let (view, group) = (self.view, self.view.group_of(rover));
        let near = view.neighbours.in_reach().map(|(rover, _)| rover).chain([view.me]);
        near.filter(|&other| view.group_of(other) == group).collect()
    }
}
