//! Moves shards between rovers, on connections of their own so that the core's messages never
//! queue behind them.

mod fetch;
mod pool;
mod receive;
mod send;

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use caravan_core::{RoverId, ShardId, Slot, Stripe, StripeId, Update};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

pub use self::fetch::{Part, Source, check, describe, fetch};
pub use self::pool::Pool;
pub use self::receive::Arrivals;
pub use self::send::copy;
use crate::net::Channel;
use crate::{Agent, blocking, upkeep};

/// How long a connection may bring nothing before the serving end closes it.
const IDLE: Duration = Duration::from_secs(60);

/// From the rover that called.
#[derive(Serialize, Deserialize)]
enum Ask {
    /// Answered by [`Update`]s, the first of which says where to start.
    Offer(Stripe, Slot),
    /// The next sealed blocks of the shard on offer.
    Blocks(ByteBuf),
    Fetch(Part),
    /// Answered by `Sound`, once the holder has read all of the shard.
    Check(ShardId),
    /// Answered by `Label`.
    Describe(StripeId),
}

#[derive(Serialize, Deserialize)]
enum Answer {
    Update(Update),
    Blocks(ByteBuf),
    Unreadable(String),
    Sound(bool),
    Label(Option<Stripe>),
}

pub async fn serve(agent: &Arc<Agent>, mut channel: Channel, caller: RoverId) -> io::Result<()> {
    channel.close_if_stuck();
    loop {
        match channel.receiver.receive_within(IDLE).await? {
            Ask::Offer(stripe, slot) => {
                receive::receive(agent, &mut channel, caller, stripe, slot).await?
            }
            Ask::Fetch(part) => {
                let answer = match read(agent, part).await {
                    Ok(sealed) => Answer::Blocks(sealed.into()),
                    Err(error) => Answer::Unreadable(error.to_string()),
                };
                channel.sender.send(&answer).await?;
            }
            Ask::Check(shard) => {
                channel.sender.send(&Answer::Sound(upkeep::check(agent, shard).await?)).await?
            }
            Ask::Describe(stripe) => {
                let here = Source { rover: agent.hello.rover, address: None };
                channel
                    .sender
                    .send(&Answer::Label(describe(agent, here, stripe).await.ok()))
                    .await?
            }
            Ask::Blocks(_) => return Err(unexpected()),
        }
    }
}

async fn read(agent: &Agent, part: Part) -> io::Result<Vec<u8>> {
    /// 4 MiB: more than any reader asks for.
    const MAX_BLOCKS: u64 = 128;
    let (store, shard): (_, ShardId) = (agent.store.clone(), part.shard);
    let Range { start, end } = part.blocks;
    blocking(move || {
        store.read(shard, part.stripe_len, start..end.min(start.saturating_add(MAX_BLOCKS)))
    })
    .await
}

fn unexpected() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "the peer broke the shard protocol")
}
