//! `put`: takes an upload, has `write` cut it into stripes on this rover's card, as `room` allows,
//! and `commit` record them. It then has `watch` wait while the mover spreads them.

mod commit;
mod replicas;
mod room;
mod watch;
mod write;

use std::io;
use std::thread;

use caravan_core::Event;
use caravan_store::Layout;
use tokio::sync::{mpsc, oneshot};

use self::room::Room;
use self::watch::watch;
use self::write::write;
use super::Refusal;
use crate::catalog_writer::CatalogWriter;
use crate::queries::Queries;
use caravan_protocol::api::replicas::Share;
use caravan_protocol::api::{CHUNK_LIMITS, Put, Reply, Upload};
use caravan_protocol::channel::{Channel, Receiver};

/// Parts of the upload that may wait for the card.
const QUEUED_PARTS: usize = 8;

#[derive(Clone)]
pub struct Uploads {
    pub queries: Queries,
    pub writer: CatalogWriter,
}

impl Uploads {
    /// With `share`, every file is shared; without, only those that already are.
    pub async fn put(
        &self,
        channel: &mut Channel,
        put: Put,
        share: Option<Share>,
    ) -> Result<Reply, Refusal> {
        if !CHUNK_LIMITS.contains(&put.chunk) {
            return Err(Refusal::Chunk);
        }
        self.queries.driver.event(Event::PutBegan).await;
        let (code, copies) = put.scheme.apply(put.code);
        // Writing has a thread of its own, which may block for as long as the upload lasts.
        let ((parts, queue), (done, written)) = (mpsc::channel(QUEUED_PARTS), oneshot::channel());
        let (Self { queries, writer }, layout) =
            (self.clone(), Layout { code, copies, chunk: put.chunk });
        let room = Room::new(layout);
        thread::Builder::new()
            .name("put".into())
            .spawn(move || done.send(write(&queries, &writer, layout, share, room, queue)))?;
        let relayed = relay(&mut channel.receiver, parts).await;
        let written = written.await.map_err(io::Error::other)?;
        relayed?;
        watch(&self.queries, &mut channel.sender, &written?, put).await.map(Reply::Stored)
    }
}

async fn relay(receiver: &mut Receiver, parts: mpsc::Sender<Upload>) -> io::Result<()> {
    loop {
        let part = tokio::select! {
            part = receiver.receive() => part?,
            () = parts.closed() => return Ok(()),
        };
        let last = matches!(part, Upload::Finish);
        if parts.send(part).await.is_err() || last {
            return Ok(());
        }
    }
}
