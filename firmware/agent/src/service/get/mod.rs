//! `get`: streams files to the host tool in order, while the next few spans are being fetched.

mod plan;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use caravan_core::catalog::File;
use caravan_core::{Access, Event, Name};
use tokio::sync::mpsc;

use self::plan::{Piece, Planner, Step};
use super::{Refusal, files, replicas};
use crate::driver::Driver;
use crate::queries::{Files, Queries};
use crate::reader::Reader;
use crate::shards::ShardClient;
use caravan_protocol::api::{self, ByteBuf, Download, Found, Reply};
use caravan_protocol::channel::Sender;

/// How many spans are fetched ahead of the one being sent.
const AHEAD: usize = 2;
const FRAME: usize = 256 << 10;

#[derive(Clone, Copy)]
pub struct Downloads<'a> {
    pub queries: &'a Queries,
    pub shards: &'a ShardClient,
}

impl Downloads<'_> {
    pub async fn get(
        &self,
        sender: &mut Sender,
        name: Name,
        version: Option<String>,
    ) -> Result<Reply, Refusal> {
        let mut files = files::find(self.queries, &name).await?;
        if let Some(version) = version {
            let (wanted, is_it) =
                (name.clone(), |file: &File| file.identity.to_string() == version);
            let found = self
                .queries
                .look_up(move |catalog| catalog.versions(&wanted))
                .await?
                .into_iter()
                .find(is_it);
            files = Files::One(Some(found.ok_or(Refusal::NoVersion(name, version))?));
        }
        self.get_files(sender, files).await
    }

    /// Like `get`, but of a shared file it reads the newest version in reach, and says which that is.
    pub async fn get_newest(&self, sender: &mut Sender, name: Name) -> Result<Reply, Refusal> {
        let mut files = files::find(self.queries, &name).await?;
        if let Files::One(file) = &mut files
            && let Some((chosen, version)) = replicas::choose(self.queries, &name).await?
        {
            *file = Some(chosen);
            sender.queue(&Reply::Replicas(api::replicas::Reply::Edition(version))).await?;
        }
        self.get_files(sender, files).await
    }

    /// Says what has been found, and sends it.
    async fn get_files(&self, sender: &mut Sender, files: Files) -> Result<Reply, Refusal> {
        let (mut all, mut found) =
            (files.clone(), Found { folder: !matches!(files, Files::One(_)), bytes: 0 });
        while let Some(page) = all.next_page(self.queries).await? {
            found.bytes += page.iter().map(|file| file.version.size).sum::<u64>();
        }
        sender.send(&Reply::Found(found)).await?;
        self.download(sender, files).await
    }

    /// Sends each file's [`Download`]s. A file whose offset and size have been narrowed is sent in part.
    pub async fn download(&self, sender: &mut Sender, files: Files) -> Result<Reply, Refusal> {
        let (steps, queue) = mpsc::channel(2 * AHEAD);
        let planner =
            Planner { reader: Arc::new(Reader::new(self.queries, self.shards).await?), steps };
        tokio::try_join!(
            planner.plan(self.queries, files),
            send(&self.queries.driver, sender, queue)
        )?;
        Ok(Reply::Done)
    }
}

async fn send(
    driver: &Driver,
    sender: &mut Sender,
    mut steps: mpsc::Receiver<Step>,
) -> io::Result<()> {
    let (mut span, mut file_failed, mut fetching) = (Ok(Vec::new()), false, Duration::ZERO);
    while let Some(step) = steps.recv().await {
        let pieces = match step {
            Step::Load(fetch) => {
                let (loaded, took) = fetch.await?;
                (span, fetching) = (loaded, fetching + took);
                continue;
            }
            Step::Send(pieces) => pieces,
        };
        for piece in pieces {
            file_failed &= !matches!(piece, Piece::Say(Download::Begin(..)));
            match (piece, &span) {
                (Piece::Count(access), _) => {
                    let latency = std::mem::take(&mut fetching);
                    if !file_failed {
                        driver.event(Event::Access(Access { latency, ..access })).await;
                    }
                }
                _ if file_failed => {}
                (Piece::Say(part), _) => sender.queue(&Reply::Download(part)).await?,
                (Piece::Bytes(range), Ok(span)) => {
                    for bytes in span[range.start as usize..range.end as usize].chunks(FRAME) {
                        sender
                            .queue(&Reply::Download(Download::Bytes(ByteBuf::from(bytes))))
                            .await?;
                    }
                }
                (Piece::Bytes(_), Err(error)) => {
                    file_failed = true;
                    sender.send(&Reply::Download(Download::Unreadable(error.to_string()))).await?;
                }
            }
        }
    }
    Ok(())
}
