//! The catalog: every file in the fleet and where its shards are, as one rover knows it.
//!
//! Each boot of each rover writes [`Fact`]s to a journal of its own, and rovers copy each other's
//! journals. Facts give the same result in any order and any number of times, so rovers that have
//! the same entries agree, with no quorum and no clock.
//!
//! The rules live here and the bytes elsewhere. A driver supplies [`Tables`], reads them through a
//! [`Catalog`] and changes them through an [`Editor`]. [`Rover`](crate::Rover) never touches them:
//! it sends [`Request`]s, so its memory doesn't grow with the number of files.

mod apply;
mod balancing;
mod compaction;
mod damage;
mod editor;
mod extensions;
mod fact;
mod file;
mod flag_map;
mod orphans;
mod pins;
mod query;
mod replication;
mod request;
mod rows;
mod sharing;
mod skip;
mod survey;
mod tidy;
mod tombstones;

use std::io;
use std::ops::ControlFlow;

pub use self::damage::CardGone;
pub use self::editor::{Author, Changes, Editor};
pub use self::fact::{ActivePlan, Entry, Fact, Head, Holding, Pinning, Sharing, Stage};
pub use self::file::File;
pub use self::orphans::Orphans;
pub use self::query::Catalog;
pub use self::request::{Cursor, List, Reliance, Reply, Request, SurveyPage};
pub use crate::compat::catalog::*;

/// Receives keys and values in order until it breaks.
pub type Visitor<'a> = dyn FnMut(&[u8], &[u8]) -> io::Result<ControlFlow<()>> + 'a;

/// Where a catalog is kept: a log of entries, and an ordered index that can be rebuilt from it.
pub trait Tables {
    /// The value under `key`.
    fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>>;

    /// Visits the keys from `start` on.
    fn scan(&self, start: &[u8], visit: &mut Visitor<'_>) -> io::Result<()>;

    /// The entry that [`TablesMut::append`] put at `position`, in this transaction or before.
    fn entry(&self, position: u64) -> io::Result<Entry>;
}

/// [`Tables`] inside a transaction.
pub trait TablesMut: Tables {
    /// Sets the value under `key`.
    fn put(&mut self, key: &[u8], value: &[u8]) -> io::Result<()>;

    /// Removes `key`, if it is there.
    fn remove(&mut self, key: &[u8]) -> io::Result<()>;

    /// Adds to the log, and returns the entry's position.
    fn append(&mut self, entry: &Entry) -> io::Result<u64>;
}
