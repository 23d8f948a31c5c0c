//! A rover's data folder: shards, the catalog's log, and the index that is derived from both.
//!
//! [`Ingest`] cuts a put into stripes and writes each as a whole copy. A [`ShardMaker`] codes
//! that into one shard on its way to a peer, whose [`ShardWriter`] checks and syncs it.
//! [`Store::hold`] then records it, and [`rebuild`] turns shards back into bytes.
//!
//! Every write goes through `card`. [`Salvage`] reads the folders of rovers that no longer run.
//!
//! All of it blocks, and none of it holds more than a few blocks of a file in memory.

mod card;
mod codec;
mod compat;
mod error;
mod folder;
mod index;
mod ingest;
mod log;
mod salvage;
mod shard;
mod space;
mod store;
mod table;
#[cfg(test)]
mod tests;

pub use self::log::FORMAT;
pub use card::CardFault;
pub use codec::{BLOCK, Encoder, Rows, rebuild};
pub use compat::*;
pub use error::OpenError;
pub use folder::Folder;
pub use index::{Snapshot, WriteTransaction};
pub use ingest::{Bundle, Ingest, Layout};
pub use salvage::{Gap, Place, Salvage, SalvageReader};
pub use shard::{
    SEALED_BLOCK, ShardMaker, ShardWriter, Synced, WriteError, plain_len, seal_blocks, unseal,
};
pub use space::Limits;
pub use store::Store;
pub use table::Table;
