//! What the core asks of the catalog, and the answers.

use std::io;

use serde::{Deserialize, Serialize};

use super::editor::DELETES_PER_ENTRY;
use super::{Editor, Entry, Fact, Head, TablesMut, rows};
use crate::wire::Reliance;
use crate::{ConnectionId, Name, Safety, Slot, StripeId, StripeState, VersionId};

const TODO_PAGE: usize = 32;

/// Where a walk through a table has got to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cursor(Vec<u8>);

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
    /// Read a page of the stripes that need work, the most urgent first.
    Todo(Option<Cursor>),
    /// Read one stripe.
    Stripe(StripeId),
    /// Does this rover hold the shard that a peer wants to rely on?
    Holds(ConnectionId, Reliance),
    /// Drop these shards.
    Drop(StripeId, Vec<Slot>),
    /// Delete a page of the overwritten versions whose successors are now as safe.
    Retire(Option<Cursor>),
}

/// The answer to the [`Request`] of the same shape.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reply {
    /// A pulled page has been taken.
    Learned,
    /// The page for a peer.
    Entries(ConnectionId, Vec<Entry>),
    /// The stripes, and where to go on from if there may be more.
    Todo(Vec<StripeState>, Option<Cursor>),
    /// The stripe, if it is known.
    Stripe(Option<StripeState>),
    /// Whether the shard is held.
    Holds(ConnectionId, Reliance, bool),
    /// The drop is over.
    Dropped(StripeId),
    /// Where to go on from, if there may be more.
    Retired(Option<Cursor>),
}

impl Request {
    /// The answer when the disk has failed: it promises nothing, and lets the core move on.
    pub fn failure(&self) -> Option<Reply> {
        match *self {
            Self::Learn { .. } | Self::Entries(..) | Self::Stripe(_) => None,
            Self::Todo(_) => Some(Reply::Todo(Vec::new(), None)),
            Self::Holds(connection, reliance) => Some(Reply::Holds(connection, reliance, false)),
            Self::Drop(stripe, _) => Some(Reply::Dropped(stripe)),
            Self::Retire(_) => Some(Reply::Retired(None)),
        }
    }
}

impl<T: TablesMut> Editor<'_, T> {
    /// Carries out a request, as the last edit of its transaction. The core must get the reply
    /// after that transaction's changes.
    pub fn serve(&mut self, request: &Request) -> io::Result<Option<Reply>> {
        Ok(match *request {
            Request::Learn { ref entries, pulled } => {
                entries.iter().try_for_each(|entry| self.learn(entry))?;
                pulled.then_some(Reply::Learned)
            }
            Request::Entries(connection, ref heads) => {
                Some(Reply::Entries(connection, self.entries_after(heads)?))
            }
            Request::Todo(ref after) => Some(self.todo(after.as_ref())?),
            Request::Stripe(id) => Some(Reply::Stripe(self.catalog().stripe(id)?)),
            Request::Holds(connection, reliance) => {
                let held = self.own_slots(reliance.shard.stripe)?.contains(&reliance.shard.slot);
                Some(Reply::Holds(connection, reliance, held))
            }
            Request::Drop(stripe, ref slots) => {
                self.release(stripe, slots)?;
                Some(Reply::Dropped(stripe))
            }
            Request::Retire(ref after) => Some(self.retire(after.as_ref())?),
        })
    }

    fn entries_after(&self, heads: &[Head]) -> io::Result<Vec<Entry>> {
        let (mut entries, mut bytes) = (Vec::new(), 0);
        for &(mut at) in heads {
            while bytes < Entry::PAGE_BYTES {
                at.seq = at.seq.saturating_add(1);
                let Some(position) = rows::position(at).read(self.tables)? else { break };
                let entry = self.tables.entry(position)?;
                bytes += entry.encoded_len();
                entries.push(entry);
            }
        }
        Ok(entries)
    }

    fn todo(&self, after: Option<&Cursor>) -> io::Result<Reply> {
        let page = rows::todos().page(self.tables, after.map(|at| &*at.0), TODO_PAGE)?;
        let mut stripes = Vec::new();
        for &(_, id) in &page {
            stripes.extend(self.catalog().stripe(id)?);
        }
        Ok(Reply::Todo(stripes, next_cursor(&page, TODO_PAGE)))
    }

    fn retire(&mut self, after: Option<&Cursor>) -> io::Result<Reply> {
        let table = rows::overwritten(b"");
        let page = table.page(self.tables, after.map(|at| &*at.0), DELETES_PER_ENTRY)?;
        let mut deleted = Vec::new();
        for (key, ()) in &page {
            let name = &key[table.0.len()..];
            if self.retire_versions(name, &mut deleted)? {
                rows::overwritten(name).remove(self.tables)?;
            }
        }
        for batch in deleted.chunks(DELETES_PER_ENTRY) {
            self.record(Fact::Deleted(batch.to_vec()))?;
        }
        Ok(Reply::Retired(next_cursor(&page, DELETES_PER_ENTRY)))
    }

    /// Lists the old versions of `name` that can go, and returns whether that is all of them.
    fn retire_versions(
        &self,
        name: &[u8],
        deleted: &mut Vec<(Name, VersionId)>,
    ) -> io::Result<bool> {
        let mut row = rows::name(name).read(self.tables)?.unwrap_or_default();
        let old: Vec<_> = row.versions.extract_if(.., |version| version.replaced).collect();
        let spread = |id: VersionId, stripes| self.catalog().spread(id.bundle, stripes, |_| None);
        let new = row.winner().map(|file| spread(file.id, file.stripes)).transpose()?;
        let mut all = true;
        for version in old {
            let before = spread(version.id, version.stripes)?.safety;
            if new
                .as_ref()
                .is_none_or(|new| new.safety >= before.min(Safety::surviving(new.target)))
            {
                deleted.push((version.file.name, version.id));
            } else {
                all = false;
            }
        }
        Ok(all)
    }
}

fn next_cursor<Row>(page: &[(Vec<u8>, Row)], full: usize) -> Option<Cursor> {
    page.last().filter(|_| page.len() == full).map(|(key, _)| Cursor(key.clone()))
}
