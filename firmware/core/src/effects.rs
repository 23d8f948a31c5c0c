//! Collects what the parts of a rover want done during one event.

use std::collections::VecDeque;

use caravan_policy::units::BytesPerSec;

use crate::{Action, Failure, RoverId, Transfer};

#[derive(Default)]
pub(crate) struct Effects {
    /// For the driver.
    pub actions: Vec<Action>,
    /// For the other parts. The rover delivers them before the event ends.
    pub signals: VecDeque<Signal>,
}

/// What one part has found, and others act on.
pub(crate) enum Signal {
    InReach,
    OutOfReach(RoverId),
    Measured(RoverId, BytesPerSec),
    Failed(Transfer, Failure),
    /// Peers have been chosen for a stripe.
    Placed,
}

impl Effects {
    pub fn push(&mut self, action: Action) {
        self.actions.push(action);
    }

    pub fn extend(&mut self, actions: impl IntoIterator<Item = Action>) {
        self.actions.extend(actions);
    }

    pub fn signal(&mut self, signal: Signal) {
        self.signals.push_back(signal);
    }
}
