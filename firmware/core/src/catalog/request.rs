//! What the core asks of the catalog, and the answers.

use std::collections::BTreeSet;
use std::io;

use serde::{Deserialize, Serialize};

use super::{Editor, Entry, Head, TablesMut, rows};
use crate::{
    Absent, BundleId, ConnectionId, RoverId, ShardId, Slot, StripeId, StripeState, balance,
    replicas,
};

pub(super) const TODO_PAGE: usize = 32;

/// Where a walk through a table has got to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cursor(pub(super) Vec<u8>);

/// The lists of stripes that the catalog keeps for this rover's mover.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum List {
    /// Those that it has to spread or to drop.
    Work,
    /// Those that a pin wants here.
    Wanted,
}

impl List {
    pub(super) const ALL: [Self; 2] = [Self::Work, Self::Wanted];

    pub(crate) fn has(self, stripe: &StripeState, rover: RoverId) -> bool {
        match self {
            Self::Work => stripe.needs_work_from(rover),
            Self::Wanted => stripe.is_wanted_on(rover),
        }
    }

    /// Dead stripes come first because they free room at no cost, then the most urgent, and of
    /// those the least safe. Pins go by their purpose.
    pub(super) fn rank(self, stripe: &StripeState) -> rows::Rank {
        match (self, &stripe.pin) {
            _ if stripe.dead => [0, 0],
            (Self::Wanted, Some(pin)) => [!(pin.purpose as u8), 0],
            _ => [!stripe.urgency, stripe.holders.safety().0.max(1)],
        }
    }
}

/// A shard that one rover wants to rely on, in order to drop its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reliance {
    /// The shard relied on.
    pub shard: ShardId,
    /// Ties an answer to its question: an answer to an earlier one proves nothing.
    pub round: u64,
}

/// The answer to [`Request::Survey`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SurveyPage {
    /// The stripes that lack shards, or have too many, without their absent holders.
    pub stripes: Vec<StripeState>,
    /// The holders of all the stripes that were looked at.
    pub partners: BTreeSet<RoverId>,
    /// The rovers that have been declared lost.
    pub forgotten: BTreeSet<RoverId>,
    /// Where to go on from, if there may be more.
    pub next: Option<Cursor>,
}

/// A question or an order from the core.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Request {
    /// Take these entries from a peer.
    Learn {
        /// The entries.
        entries: Vec<Entry>,
        /// Whether a pull is waiting for [`Reply::Learned`].
        pulled: bool,
    },
    /// Read a page of the entries after these heads, for a peer.
    Entries(ConnectionId, Vec<Head>),
    /// Read a page of a list, the most urgent first.
    Todo(List, Option<Cursor>),
    /// Read one stripe.
    Stripe(StripeId),
    /// Does this rover hold the shard that a peer wants to rely on?
    Holds(ConnectionId, Reliance),
    /// Drop these shards.
    Drop(StripeId, Vec<Slot>),
    /// Give up a page of the old versions and packs whose successors are as safe without these rovers.
    Tidy(Option<Cursor>, BTreeSet<RoverId>),
    /// Read a page of the stripes that need repair: the nearest to loss first, then the most urgent.
    Survey {
        /// Where the last page ended.
        after: Option<Cursor>,
        /// The holders that may not count.
        absent: Absent,
        /// Whether to find those that one more loss would destroy, or the others.
        critical: bool,
    },
    /// Is this rover drained?
    Drained,
    /// Something for balancing.
    Balance(balance::Query),
    /// Something for shared files.
    Replicas(replicas::Query),
}

/// The answer to the [`Request`] of the same shape.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reply {
    /// A pulled page has been taken.
    Learned,
    /// The page for a peer.
    Entries(ConnectionId, Vec<Entry>),
    /// The stripes, and where to go on from if there may be more.
    Todo(List, Vec<StripeState>, Option<Cursor>),
    /// The stripe, if it is known.
    Stripe(Option<StripeState>),
    /// Whether the shard is held.
    Holds(ConnectionId, Reliance, bool),
    /// The drop is over.
    Dropped(StripeId),
    /// A page has been tidied.
    Tidied {
        /// Where to go on from, if there may be more.
        next: Option<Cursor>,
        /// The packs that this rover should repack.
        repack: Vec<BundleId>,
    },
    /// What the survey found.
    Survey(SurveyPage),
    /// Whether this rover is drained.
    Drained(bool),
    /// For balancing.
    Balance(balance::Answer),
    /// For shared files.
    Replicas(replicas::Answer),
}

impl Request {
    /// The answer when the disk has failed: it promises nothing, and lets the core move on.
    pub fn failure(&self) -> Option<Reply> {
        match *self {
            Self::Learn { .. } | Self::Entries(..) | Self::Stripe(_) | Self::Drained => None,
            Self::Balance(ref query) => query.failure().map(Reply::Balance),
            Self::Replicas(ref query) => query.failure().map(Reply::Replicas),
            Self::Todo(list, _) => Some(Reply::Todo(list, Vec::new(), None)),
            Self::Holds(connection, reliance) => Some(Reply::Holds(connection, reliance, false)),
            Self::Drop(stripe, _) => Some(Reply::Dropped(stripe)),
            Self::Tidy(..) => Some(Reply::Tidied { next: None, repack: Vec::new() }),
            Self::Survey { .. } => Some(Reply::Survey(SurveyPage::default())),
        }
    }
}

impl<T: TablesMut> Editor<'_, T> {
    /// Carries out a request, as the last edit of its transaction. The core must get the reply
    /// after that transaction's changes.
    pub fn serve(&mut self, request: &Request) -> io::Result<Option<Reply>> {
        Ok(match *request {
            Request::Learn { ref entries, pulled } => {
                self.learn_all(entries)?;
                if self.roster_changed {
                    self.forget(self.author.rover, false)?;
                }
                pulled.then_some(Reply::Learned)
            }
            Request::Entries(connection, ref heads) => {
                Some(Reply::Entries(connection, self.entries_after(heads)?))
            }
            Request::Todo(list, ref after) => Some(self.todo(list, after.as_ref())?),
            Request::Drained => {
                Some(Reply::Drained(self.catalog().drained()?.contains(&self.author.rover)))
            }
            Request::Balance(ref query) => query.serve(self)?.map(Reply::Balance),
            Request::Replicas(ref query) => query.serve(self)?.map(Reply::Replicas),
            Request::Stripe(id) => Some(Reply::Stripe(self.catalog().stripe(id)?)),
            Request::Holds(connection, reliance) => {
                let held = self.own_slots(reliance.shard.stripe)?.contains(&reliance.shard.slot);
                Some(Reply::Holds(connection, reliance, held))
            }
            Request::Drop(stripe, ref slots) => {
                self.pin_before_narrowing(stripe, slots)?;
                self.release(stripe, slots)?;
                Some(Reply::Dropped(stripe))
            }
            Request::Tidy(ref after, ref lost) => Some(self.tidy(after.as_ref(), lost)?),
            Request::Survey { ref after, ref absent, critical } => {
                Some(Reply::Survey(self.survey(after.as_ref(), absent, critical)?))
            }
        })
    }

    fn entries_after(&self, heads: &[Head]) -> io::Result<Vec<Entry>> {
        let (mut entries, mut bytes) = (Vec::new(), 0);
        for &(mut at) in heads {
            while bytes < Entry::PAGE_BYTES {
                at.seq = at.seq.saturating_add(1);
                let Some(entry) = self.catalog().entry_at(at)? else { break };
                at.seq = entry.last_seq();
                bytes += entry.encoded_len();
                entries.push(entry);
            }
        }
        Ok(entries)
    }

    fn todo(&self, list: List, after: Option<&Cursor>) -> io::Result<Reply> {
        let page = rows::todos(list).page(self.tables, after.map(|at| &*at.0), TODO_PAGE)?;
        let mut stripes = Vec::new();
        for &(_, id) in &page {
            stripes.extend(self.catalog().stripe(id)?);
        }
        Ok(Reply::Todo(list, stripes, next_cursor(&page, TODO_PAGE)))
    }
}

pub(super) fn next_cursor<Row>(page: &[(Vec<u8>, Row)], full: usize) -> Option<Cursor> {
    page.last().filter(|_| page.len() == full).map(|(key, _)| Cursor(key.clone()))
}
