//! Sends a shard to a peer.

use std::io;
use std::net::SocketAddr;

use caravan_core::{Event, Failure, Stripe, Transfer, Update};
use caravan_protocol::channel::{Receiver, Sender};
use caravan_store::{SEALED_BLOCK, ShardMaker};

use super::pace::Pace;
use super::{Answer, Ask, ShardClient};
use crate::blocking::blocking;
use crate::driver::Driver;

/// A shard's sealed blocks, from the card or from other rovers' shards.
pub trait Blocks: Sized {
    fn stripe(&self) -> &Stripe;
    /// Skips the bytes that the receiver has.
    fn resume_at(&mut self, received: u64);
    /// The next few and the rest, or `None` after the last.
    async fn next(self) -> io::Result<Option<(Vec<u8>, Self)>>;
}

impl Blocks for ShardMaker {
    fn stripe(&self) -> &Stripe {
        self.stripe()
    }

    fn resume_at(&mut self, received: u64) {
        self.resume_at(received);
    }

    async fn next(mut self) -> io::Result<Option<(Vec<u8>, Self)>> {
        blocking(move || Ok(self.next_blocks()?.map(|blocks| (blocks, self)))).await
    }
}

impl ShardClient {
    /// Tells `driver` of its progress, and returns how it ended.
    pub async fn send(
        &self,
        driver: &Driver,
        transfer: Transfer,
        address: SocketAddr,
        opened: io::Result<impl Blocks>,
    ) -> Result<Update, Failure> {
        let mut maker = opened.map_err(unreadable)?;
        let mut channel = self.pool.take(transfer.to, address).await.map_err(broken)?;
        channel
            .sender
            .send(&Ask::Offer(maker.stripe().clone(), transfer.shard.slot))
            .await
            .map_err(broken)?;

        let mut last = next_update(&mut channel.receiver).await?;
        if let Update::Accepted(received) = last {
            driver.event(Event::Transfer(transfer.id, last)).await;
            maker.resume_at(received);
            let follow = async {
                loop {
                    match next_update(&mut channel.receiver).await? {
                        update @ Update::Received(_) => {
                            driver.event(Event::Transfer(transfer.id, update)).await
                        }
                        update => return Ok(update),
                    }
                }
            };
            let sent = stream(maker, &mut channel.sender, transfer.cap.map(Pace::new));
            (last, ()) = tokio::try_join!(biased; follow, sent)?;
        }
        self.pool.put_back(transfer.to, channel);
        Ok(last)
    }
}

async fn stream(
    mut maker: impl Blocks,
    sender: &mut Sender,
    mut pace: Option<Pace>,
) -> Result<(), Failure> {
    while let Some((blocks, rest)) = maker.next().await.map_err(unreadable)? {
        maker = rest;
        // One to a frame, so that even a very slow link shows progress, and a break loses little.
        for block in blocks.chunks(SEALED_BLOCK) {
            if let Some(pace) = &mut pace {
                sender.flush().await.map_err(broken)?;
                pace.allow(block.len()).await;
            }
            sender.queue(&Ask::Blocks(block.into())).await.map_err(broken)?;
        }
        sender.flush().await.map_err(broken)?;
    }
    Ok(())
}

async fn next_update(receiver: &mut Receiver) -> Result<Update, Failure> {
    match receiver.receive().await.map_err(broken)? {
        Answer::Update(Update::Failed(_)) => Err(Failure::Refused),
        Answer::Update(update) => Ok(update),
        _ => Err(Failure::Link),
    }
}

fn unreadable(error: io::Error) -> Failure {
    log::warn!("can't read a stripe in order to send it: {error}");
    Failure::Source
}

fn broken(error: impl std::fmt::Display) -> Failure {
    log::debug!("a transfer broke: {error}");
    Failure::Link
}
