//! Reads or checks a shard on whichever rover holds it.

use std::io;
use std::net::SocketAddr;
use std::ops::Range;
use std::time::{Duration, Instant};

use caravan_core::{RoverId, ShardId, Stripe, StripeId};
use caravan_policy::balance::RequestTotals;
use caravan_protocol::channel::Extended;
use serde::{Deserialize, Serialize};

use super::{Answer, Ask, ShardClient, read, unexpected};
use crate::blocking::blocking;
use crate::queries::Source;

/// A source that sends nothing for this long is given up for another.
const PATIENCE: Duration = Duration::from_secs(10);

/// Some blocks of a shard.
#[derive(Clone, Serialize, Deserialize)]
pub struct Part {
    pub shard: ShardId,
    pub stripe_len: u64,
    pub blocks: Range<u64>,
}

#[derive(Debug, thiserror::Error)]
pub enum FetchError {
    /// The holder answered, but its shard is damaged or gone.
    #[error("{0}")]
    Shard(String),
    #[error(transparent)]
    Link(#[from] io::Error),
}

impl ShardClient {
    /// The part's bytes, with every block's hash checked.
    pub async fn fetch(&self, source: Source, part: Part) -> Result<Vec<u8>, FetchError> {
        let bad_shard = |error: io::Error| FetchError::Shard(error.to_string());
        let (shard, first) = (part.shard, part.blocks.start);
        let sealed = match source.address {
            None => read(&self.store, part).await.map_err(bad_shard)?,
            Some(address) => match self.ask(source.rover, address, Ask::Fetch(part)).await? {
                Answer::Blocks(sealed) => sealed.into_vec(),
                Answer::Unreadable(why) => return Err(FetchError::Shard(why)),
                _ => return Err(unexpected().into()),
            },
        };
        caravan_store::unseal(shard, first, &sealed).map_err(bad_shard)
    }

    /// Has the holder check all of a shard, and returns whether it is sound.
    pub async fn check(&self, source: Source, shard: ShardId) -> io::Result<bool> {
        let Some(address) = source.address else { return self.damage.check(shard).await };
        match self.ask(source.rover, address, Ask::Check(shard)).await? {
            Answer::Sound(is_sound) => Ok(is_sound),
            _ => Err(unexpected()),
        }
    }

    /// What a stripe is, from the label of the holder's shard.
    pub async fn describe(&self, source: Source, id: StripeId) -> io::Result<Stripe> {
        let store = self.store.clone();
        let Some(address) = source.address else {
            return blocking(move || store.describe(id)).await;
        };
        match self.ask(source.rover, address, Ask::Describe(id)).await? {
            Answer::Label(Some(stripe)) if stripe.id == id => Ok(stripe),
            _ => Err(io::ErrorKind::NotFound.into()),
        }
    }

    async fn ask(&self, rover: RoverId, address: SocketAddr, ask: Ask<'_>) -> io::Result<Answer> {
        let mut channel = self.pool.take(rover, address).await?;
        let (is_fetch, began) = (matches!(ask, Ask::Fetch(_)), Instant::now());
        let earlier =
            if is_fetch { self.pool.take_timings(rover) } else { RequestTotals::default() };
        channel.sender.send(&Extended(ask, earlier)).await?;
        let answer = channel.receiver.receive_within(PATIENCE).await?;
        if is_fetch {
            self.pool.add_timing(rover, began.elapsed());
        }
        self.pool.put_back(rover, channel);
        Ok(answer)
    }
}
