//! Takes a shard from a peer, and acknowledges it only once it is checked, synced and recorded.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use caravan_core::{Failure, RoverId, ShardId, Slot, Stripe, Update};
use caravan_protocol::channel::{Channel, ReceiveError};
use caravan_store::{SEALED_BLOCK, ShardWriter, WriteError, plain_len};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::{Answer, Ask, IDLE, ShardServer, unexpected};
use crate::blocking::blocking;

/// How often the sender hears of progress; it measures the link by that.
const PROGRESS: Duration = Duration::from_millis(200);
/// Blocks are gathered to this many bytes for one write, unless the link pauses for this long.
const BATCH: usize = 256 << 10;
const PAUSE: Duration = Duration::from_millis(250);
/// How long an offer waits for the connection that it replaces to let go of the shard.
const TAKEOVER: Duration = Duration::from_secs(2);

/// The shards that are arriving, so that a sender that has reconnected can displace its own dead
/// connection instead of waiting for that to time out.
#[derive(Default)]
pub struct Arrivals(Mutex<BTreeMap<(ShardId, RoverId), Weak<Notify>>>);

impl Arrivals {
    /// Stops any earlier arrival of `shard` from `sender`. The result fires if a later one comes.
    fn displace(&self, shard: ShardId, sender: RoverId) -> Arc<Notify> {
        let (mut arrivals, displaced) = (self.0.lock(), Arc::default());
        arrivals.retain(|_, arrival| arrival.strong_count() > 0);
        let earlier = arrivals.insert((shard, sender), Arc::downgrade(&displaced));
        earlier
            .and_then(|earlier| earlier.upgrade())
            .iter()
            .for_each(|earlier| earlier.notify_one());
        displaced
    }
}

/// What ended a transfer.
enum Fault {
    Link(io::Error),
    Disk(WriteError),
}

impl ShardServer {
    pub(super) async fn receive(
        &self,
        channel: &mut Channel,
        sender: RoverId,
        stripe: Stripe,
        slot: Slot,
    ) -> io::Result<Update> {
        let shard = ShardId { stripe: stripe.id, slot };
        let displaced = self.arrivals.displace(shard, sender);
        let outcome = tokio::select! {
            outcome = self.write_shard(channel, shard, stripe) => outcome,
            () = displaced.notified() => Err(Fault::Link(io::ErrorKind::ConnectionAborted.into())),
        };
        match outcome {
            Ok(update) => Ok(update),
            Err(Fault::Link(error)) => Err(error),
            Err(Fault::Disk(error)) => {
                log::warn!("can't take a shard of stripe {}: {error}", shard.stripe);
                channel.sender.send(&Answer::Update(Update::Failed(Failure::Refused))).await?;
                Err(io::Error::other(error))
            }
        }
    }

    async fn write_shard(
        &self,
        channel: &mut Channel,
        shard: ShardId,
        stripe: Stripe,
    ) -> Result<Update, Fault> {
        let len = shard.slot.len(stripe.len);
        let Some(mut writer) = self.open(shard, len).await.map_err(Fault::Disk)? else {
            return Ok(Update::AlreadyHeld);
        };
        let Channel { sender, receiver } = channel;
        let mut tell =
            async |update| sender.send(&Answer::Update(update)).await.map_err(Fault::Link);
        let (mut arrived, mut told) = (writer.received(), Instant::now());
        tell(Update::Accepted(arrived)).await?;
        let mut gathered = Vec::with_capacity(len.min(BATCH as u64) as usize + SEALED_BLOCK);
        while arrived < len {
            if gathered.len() >= BATCH {
                (writer, gathered) = write(writer, gathered).await?;
            }
            match receiver.borrow_within(if gathered.is_empty() { IDLE } else { PAUSE }).await {
                Ok(Ask::Blocks(sealed)) => {
                    arrived += plain_len(sealed.len() as u64);
                    gathered.extend_from_slice(sealed);
                }
                Ok(_) => return Err(Fault::Link(unexpected())),
                Err(error) => {
                    // What has come is kept, for the sender to resume from.
                    let is_pause = matches!(error, ReceiveError::Timeout) && !gathered.is_empty();
                    (writer, gathered) = write(writer, gathered).await?;
                    if is_pause {
                        continue;
                    }
                    return Err(Fault::Link(error.into()));
                }
            }
            if told.elapsed() >= PROGRESS || arrived >= len {
                tell(Update::Received(arrived)).await?;
                told = Instant::now();
            }
        }
        let finish = move || writer.write_sealed(&gathered).and_then(|()| writer.finish(stripe));
        let synced = blocking(finish).await.map_err(Fault::Disk)?;
        self.writer.hold(synced).wait().await.map_err(|error| Fault::Disk(error.into()))?;
        Ok(Update::Stored)
    }

    async fn open(&self, shard: ShardId, len: u64) -> Result<Option<ShardWriter>, WriteError> {
        let started = Instant::now();
        loop {
            let store = self.store.clone();
            match blocking(move || store.receive(shard, len)).await {
                Err(WriteError::Busy) if started.elapsed() < TAKEOVER => {
                    tokio::time::sleep(TAKEOVER / 100).await
                }
                opened => return opened,
            }
        }
    }
}

/// Returns the buffer empty.
async fn write(
    mut writer: ShardWriter,
    mut sealed: Vec<u8>,
) -> Result<(ShardWriter, Vec<u8>), Fault> {
    let written = blocking(move || {
        writer.write_sealed(&sealed)?;
        sealed.clear();
        Ok((writer, sealed))
    });
    written.await.map_err(Fault::Disk)
}
