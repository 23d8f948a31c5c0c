//! What keeps stripes from their goal, and how to tell the operator.

use std::collections::BTreeMap;

use caravan_cli::output::{count, size};
use caravan_core::{RoverId, Safety};

use crate::snapshot::Snapshot;

/// Why a stripe can't reach its goal now.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Obstacle {
    /// It needs a rover that is away.
    Away(RoverId),
    /// This rover has no room for it.
    Full(RoverId),
    /// The rovers that are left would keep it only this safe.
    LessSafe(Safety),
    /// Too few of its shards are left anywhere, so waiting won't help.
    Unreadable,
}

/// How much each obstacle holds up.
#[derive(Debug, Default, PartialEq)]
pub struct Obstacles(BTreeMap<Obstacle, Amount>);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Amount {
    stripes: u64,
    bytes: u64,
}

impl Obstacles {
    /// Counts one more stripe, of this many bytes.
    pub fn add(&mut self, obstacle: Obstacle, bytes: u64) {
        let amount = self.0.entry(obstacle).or_default();
        amount.stripes += 1;
        amount.bytes += bytes;
    }

    pub fn contains(&self, obstacle: Obstacle) -> bool {
        self.0.contains_key(&obstacle)
    }

    /// What must be cleared before the goal can be reached, if anything.
    pub fn blocking(&self, fleet: &Snapshot) -> Option<String> {
        let blocking = self.0.iter().filter(|&(&obstacle, _)| obstacle != Obstacle::Unreadable);
        let sentences = Vec::from_iter(blocking.map(|(it, &amount)| it.explain(amount, fleet)));
        (!sentences.is_empty()).then(|| sentences.join(". Also, "))
    }

    /// What the goal leaves out because nothing can clear it, if anything.
    pub fn left_out(&self, fleet: &Snapshot) -> Option<String> {
        let &amount = self.0.get(&Obstacle::Unreadable)?;
        Some(Obstacle::Unreadable.explain(amount, fleet))
    }
}

impl Obstacle {
    /// Says what is held up, and what to do about it.
    fn explain(self, amount: Amount, fleet: &Snapshot) -> String {
        let what = format!("{} ({})", count(amount.stripes, "stripe"), size(amount.bytes));
        match self {
            Self::Away(rover) => format!(
                "{} is out of reach, and is needed for {what}; bring it back, or `caravan forget` \
                 it if it is gone",
                fleet.name(rover)
            ),
            Self::Full(rover) => format!(
                "{} has no room for {what}; delete files, or raise its --capacity",
                fleet.name(rover)
            ),
            Self::LessSafe(safety) if safety.is_readable() => format!(
                "with the rovers that are in reach and have room, {what} would {}; add a rover or \
                 room, or plan with --allow-less-safe",
                survive_only(safety)
            ),
            Self::LessSafe(_) => {
                format!("no rover in reach has room for {what}; add a rover or room")
            }
            Self::Unreadable => format!(
                "too few shards are left of {what} to rebuild them, so those stay where they are"
            ),
        }
    }
}

/// How little something would survive, as the words that follow "would".
pub fn survive_only(safety: Safety) -> String {
    match safety.survives() {
        0 => "not survive the loss of a rover".to_owned(),
        rovers => format!("survive the loss of only {}", count(rovers, "rover")),
    }
}
