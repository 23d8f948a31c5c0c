//! A flag for each rover that any rover may set or clear: a last-writer-wins map (a CRDT).

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::RoverId;

/// How often each rover's answer has changed. It starts as no, so odd means yes.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct FlagMap(BTreeMap<RoverId, u32>);

impl FlagMap {
    pub fn merge(&mut self, rover: RoverId, turn: u32) {
        self.0.entry(rover).and_modify(|known| *known = turn.max(*known)).or_insert(turn);
    }

    /// The turn that makes `rover`'s answer `yes`, unless it is that already.
    pub fn next(&self, rover: RoverId, yes: bool) -> Option<u32> {
        let turn = self.0.get(&rover).copied().unwrap_or(0);
        ((turn % 2 == 1) != yes).then_some(turn.wrapping_add(1))
    }

    pub fn was_ever_set(&self, rover: RoverId) -> bool {
        self.0.contains_key(&rover)
    }

    pub fn rovers(&self) -> BTreeSet<RoverId> {
        self.0.iter().filter(|&(_, turn)| turn % 2 == 1).map(|(&rover, _)| rover).collect()
    }
}
