//! Answers a peer's connection for shards.

use std::io;
use std::sync::Arc;

use caravan_core::RoverId;
use caravan_protocol::channel::{Channel, Extended, ReceiveError};
use caravan_store::Store;

use super::receive::Arrivals;
use super::{Answer, Ask, IDLE, Timed, read, unexpected};
use crate::blocking::blocking;
use crate::catalog_writer::CatalogWriter;
use crate::damage::Damage;
use crate::load::LoadMeter;

pub struct ShardServer {
    pub(super) store: Arc<Store>,
    pub(super) writer: CatalogWriter,
    pub(super) arrivals: Arrivals,
    damage: Arc<Damage>,
    load: Arc<LoadMeter>,
}

impl ShardServer {
    pub fn new(
        store: Arc<Store>,
        writer: CatalogWriter,
        damage: Arc<Damage>,
        load: Arc<LoadMeter>,
    ) -> Self {
        Self { store, writer, arrivals: Arrivals::default(), damage, load }
    }

    pub async fn serve(&self, mut channel: Channel, caller: RoverId) -> io::Result<()> {
        channel.close_if_stuck();
        loop {
            let answer = match channel.receiver.borrow_within::<Timed>(IDLE).await {
                Ok(Extended(Ask::Offer(stripe, slot), _)) => {
                    Answer::Update(self.receive(&mut channel, caller, stripe, slot).await?)
                }
                Ok(Extended(Ask::Fetch(part), earlier)) => {
                    match read(&self.store, part.clone()).await {
                        Ok(sealed) => {
                            self.load.on_served(part.shard, sealed.len() as u64, earlier);
                            Answer::Blocks(sealed.into())
                        }
                        Err(error) => Answer::Unreadable(error.to_string()),
                    }
                }
                Ok(Extended(Ask::Check(shard), _)) => {
                    Answer::Sound(self.damage.check(shard).await?)
                }
                Ok(Extended(Ask::Describe(stripe), _)) => {
                    let store = self.store.clone();
                    Answer::Label(blocking(move || store.describe(stripe)).await.ok())
                }
                Ok(Extended(Ask::Blocks(_), _)) => return Err(unexpected()),
                Err(unknown @ ReceiveError::Unknown) => Answer::Unreadable(unknown.to_string()),
                Err(error) => return Err(error.into()),
            };
            channel.sender.send(&answer).await?;
        }
    }
}
