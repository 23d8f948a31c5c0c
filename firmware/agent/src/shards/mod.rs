//! Moves shards between rovers, on connections of their own so that the core's messages never
//! queue behind them.

mod fetch;
mod pace;
mod pool;
mod receive;
mod send;
mod serve;

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use caravan_core::{ShardId, Slot, Stripe, StripeId, Update};
use caravan_policy::balance::RequestTotals;
use caravan_protocol::channel::Extended;
use caravan_store::Store;
use serde::{Deserialize, Serialize};
use serde_bytes::{ByteBuf, Bytes};

pub use self::fetch::{FetchError, Part};
pub use self::pool::Pool;
pub use self::send::Blocks;
pub use self::serve::ShardServer;
use crate::blocking::blocking;
use crate::damage::Damage;

/// Reads, checks and sends shards, here or on a peer.
#[derive(Clone)]
pub struct ShardClient {
    pub store: Arc<Store>,
    pub damage: Arc<Damage>,
    pub pool: Arc<Pool>,
}

/// How long a connection may bring nothing before the serving end closes it.
const IDLE: Duration = Duration::from_secs(60);

/// From the rover that called.
#[derive(Serialize, Deserialize)]
enum Ask<'a> {
    /// Answered by [`Update`]s, the first of which says where to start.
    Offer(Stripe, Slot),
    /// The next sealed blocks of the shard on offer.
    Blocks(#[serde(borrow)] &'a Bytes),
    Fetch(Part),
    /// Answered by `Sound`, once the holder has read all of the shard.
    Check(ShardId),
    /// Answered by `Label`.
    Describe(StripeId),
}

/// A fetch is followed by how long the caller's earlier ones took: only a reader sees the whole wait.
type Timed<'a> = Extended<Ask<'a>, RequestTotals>;

#[derive(Serialize, Deserialize)]
enum Answer {
    Update(Update),
    Blocks(ByteBuf),
    Unreadable(String),
    Sound(bool),
    Label(Option<Stripe>),
}

async fn read(store: &Arc<Store>, part: Part) -> io::Result<Vec<u8>> {
    /// 4 MiB: more than any reader asks for.
    const MAX_BLOCKS: u64 = 128;
    let (store, shard): (_, ShardId) = (store.clone(), part.shard);
    let Range { start, end } = part.blocks;
    blocking(move || {
        store.read(shard, part.stripe_len, start..end.min(start.saturating_add(MAX_BLOCKS)))
    })
    .await
}

fn unexpected() -> io::Error {
    io::Error::other("the peer broke the shard protocol")
}
