//! The fleet as a source: its versions a page at a time, their bytes, and deleting them.

use std::io::{self, Write};
use std::ops::Range;

use caravan_core::{Name, Printable};
use caravan_protocol::api::collect::{self, MOST_WANTED, Version, Wanted};
use caravan_protocol::api::{Download, Reply, Request};
use caravan_protocol::{Client, ClientError, Session};
use indicatif::ProgressBar;

use super::CommonArgs;

pub struct Fleet {
    client: Client,
    prefix: Vec<u8>,
    /// The last name listed.
    after: Option<Name>,
    /// The rovers that were out of reach when the listing began.
    pub away: Vec<String>,
    bar: ProgressBar,
}

/// Files on their way, in the order asked for. The agent gives up on a reader that pauses for
/// long, so nothing slower than a disk may come between them.
pub struct Reading {
    session: Session,
    known: std::vec::IntoIter<bool>,
    bar: ProgressBar,
}

/// Why one file wasn't read, while others can be.
#[derive(Debug, thiserror::Error)]
pub enum Miss {
    #[error("it was deleted or overwritten meanwhile")]
    Gone,
    #[error("{0}")]
    Unreadable(String),
    #[error("it came back with the wrong hash")]
    WrongHash,
    #[error(transparent)]
    Write(#[from] io::Error),
}

impl Fleet {
    pub async fn reach(common: CommonArgs, bar: ProgressBar) -> anyhow::Result<Self> {
        let prefix = crate::files::prefix(common.only);
        let client = common.reach.client().await?;
        Ok(Self { client, prefix, after: None, away: Vec::new(), bar })
    }

    /// The next versions, in the order that is cheapest to read.
    pub async fn next_page(&mut self) -> Result<Option<Vec<Version>>, ClientError> {
        let (prefix, after) = (self.prefix.clone().into(), self.after.clone());
        let request = Request::Collect(collect::Request::Page { prefix, after });
        let reply = self.client.call(request).await?.next().await?;
        let Reply::Collect(collect::Reply::Page(mut page)) = reply else {
            return Err(ClientError::Unexpected);
        };
        if self.after.is_none() {
            self.note_gaps(page.is_empty()).await?;
        }
        let Some(last) = page.last() else { return Ok(None) };
        self.after = Some(last.name.clone());
        page.sort_by_key(|version| version.place);
        Ok(Some(page))
    }

    /// Says what a run that succeeds may still leave behind.
    async fn note_gaps(&mut self, is_empty: bool) -> Result<(), ClientError> {
        let peers = crate::status::fetch(&self.client).await?.peers.into_iter();
        self.away = peers.filter(|peer| !peer.reachable).map(|peer| peer.name).collect();
        self.bar.suspend(|| {
            if is_empty && !self.prefix.is_empty() {
                log::warn!("no name starts with {}", Printable(&self.prefix));
            }
            if !self.away.is_empty() {
                let away = self.away.join(", ");
                log::warn!("any files that {away} made while out of reach are not included");
            }
        });
        Ok(())
    }

    pub async fn read(&self, wanted: &[Wanted]) -> Result<Reading, ClientError> {
        let (session, known) = self.ask(collect::Request::Read, wanted).await?;
        Ok(Reading { session, known: known.into_iter(), bar: self.bar.clone() })
    }

    /// Deletes exactly these versions, and returns how many were still there.
    pub async fn free(&self, versions: &[Version]) -> Result<u64, ClientError> {
        let mut freed = 0;
        for batch in versions.chunks(MOST_WANTED) {
            let wanted = Vec::from_iter(batch.iter().map(whole));
            let (_, known) = self.ask(collect::Request::Free, &wanted).await?;
            freed += known.into_iter().map(u64::from).sum::<u64>();
        }
        Ok(freed)
    }

    async fn ask(
        &self,
        request: collect::Request,
        wanted: &[Wanted],
    ) -> Result<(Session, Vec<bool>), ClientError> {
        let mut session = self.client.call(Request::Collect(request)).await?;
        session.send(&wanted).await?;
        match session.next().await? {
            Reply::Collect(collect::Reply::Known(known)) => Ok((session, known)),
            _ => Err(ClientError::Unexpected),
        }
    }
}

impl Reading {
    /// Copies the next file to `out`, and adds its bytes to `hasher`.
    pub async fn next(
        &mut self,
        out: &mut dyn Write,
        hasher: &mut blake3::Hasher,
    ) -> Result<Result<(), Miss>, ClientError> {
        if !self.known.next().ok_or(ClientError::Unexpected)? {
            return Ok(Err(Miss::Gone));
        }
        // Some of the last file is still to come, if that couldn't be written.
        while !matches!(self.part().await?, Download::Begin(..)) {}
        loop {
            match self.part().await? {
                Download::Bytes(bytes) => {
                    if let Err(error) = out.write_all(&bytes) {
                        return Ok(Err(error.into()));
                    }
                    hasher.update(&bytes);
                    self.bar.inc(bytes.len() as u64);
                }
                Download::End(_) => return Ok(Ok(())),
                Download::Unreadable(why) => return Ok(Err(Miss::Unreadable(why))),
                Download::Begin(..) => return Err(ClientError::Unexpected),
            }
        }
    }

    async fn part(&mut self) -> Result<Download, ClientError> {
        match self.session.next().await? {
            Reply::Download(part) => Ok(part),
            _ => Err(ClientError::Unexpected),
        }
    }
}

pub fn part(version: &Version, bytes: Range<u64>) -> Wanted {
    Wanted { name: version.name.clone(), id: version.id, bytes }
}

pub fn whole(version: &Version) -> Wanted {
    part(version, 0..version.size)
}

/// Whether all that `hasher` has seen is the version.
pub fn check(version: &Version, hasher: &blake3::Hasher) -> Result<(), Miss> {
    if hasher.finalize() == version.hash { Ok(()) } else { Err(Miss::WrongHash) }
}

/// Cuts `items` into runs that one request can read, of at most `limit` bytes or else of one item.
pub fn batches<T>(mut items: &[T], limit: u64, size: impl Fn(&T) -> u64) -> Vec<&[T]> {
    let mut batches = Vec::new();
    while !items.is_empty() {
        let mut total = 0_u64;
        let fits = |item: &&T| {
            total = total.saturating_add(size(item));
            total <= limit
        };
        let count = items.iter().take(MOST_WANTED).take_while(fits).count();
        let (batch, rest) = items.split_at(count.max(1));
        batches.push(batch);
        items = rest;
    }
    batches
}
