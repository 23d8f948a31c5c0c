//! Asks an agent for the fleet's versions a page at a time, for their bytes, and to delete them.

use std::ops::Range;

use caravan_core::{Name, Printable};
use caravan_protocol::api::collect::{self, MOST_WANTED, Version, Wanted};
use caravan_protocol::api::{Reply, Request};
use caravan_protocol::{Client, ClientError, Session};

use crate::event::{CollectEvent, Observer};
use crate::reader::{ByteSource, Chunk, CopyError, next_file};

/// Which files a pull or an offload takes. The default is all of them.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct FileSelection {
    /// What their names start with.
    pub prefix: Vec<u8>,
}

/// The selected versions, as one agent knows them.
pub struct Listing<'a> {
    client: &'a Client,
    prefix: &'a [u8],
    observer: Observer<'a>,
    /// The last name listed.
    after: Option<Name>,
    /// The rovers that were out of reach when the listing began.
    pub away: Vec<String>,
}

impl<'a> Listing<'a> {
    pub fn new(client: &'a Client, selection: &'a FileSelection, observer: Observer<'a>) -> Self {
        Self { client, prefix: &selection.prefix, observer, after: None, away: Vec::new() }
    }

    /// The next versions, in the order that is cheapest to read.
    pub async fn next_page(&mut self) -> Result<Option<Vec<Version>>, ClientError> {
        let (prefix, after) = (self.prefix.to_vec().into(), self.after.clone());
        let request = Request::Collect(collect::Request::Page { prefix, after });
        let reply = self.client.call(request).await?.next().await?;
        let Reply::Collect(collect::Reply::Page(mut page)) = reply else {
            return Err(ClientError::Unexpected);
        };
        if self.after.is_none() {
            self.report_gaps(page.is_empty()).await?;
        }
        let Some(last) = page.last() else { return Ok(None) };
        self.after = Some(last.name.clone());
        page.sort_by_key(|version| version.place);
        Ok(Some(page))
    }

    /// Reports what a run that succeeds may still leave behind.
    async fn report_gaps(&mut self, is_empty: bool) -> Result<(), ClientError> {
        let peers = self.client.status().await?.status.peers;
        self.away =
            peers.into_iter().filter(|peer| !peer.reachable).map(|peer| peer.name).collect();
        let warn = |message| (self.observer)(CollectEvent::Warning(message));
        if is_empty && !self.prefix.is_empty() {
            warn(format!("no name starts with {}", Printable(self.prefix)));
        }
        if !self.away.is_empty() {
            let away = self.away.join(", ");
            warn(format!("any files that {away} made while out of reach are not included"));
        }
        Ok(())
    }
}

/// Ranges of versions, which arrive in the order asked for. The agent gives up on a reader that
/// pauses for long, so nothing slower than a disk may come between them.
pub struct Downloads {
    session: Session,
    /// The listed hash of each version still to come, or `None` if the fleet no longer has it.
    hashes: std::vec::IntoIter<Option<[u8; 32]>>,
    current_hash: [u8; 32],
}

impl Downloads {
    pub async fn start(
        client: &Client,
        ranges: &[(&Version, Range<u64>)],
    ) -> Result<Self, CopyError> {
        let (session, known) = call(client, collect::Request::Read, ranges).await?;
        let hashes =
            ranges.iter().zip(known).map(|((version, _), known)| known.then_some(version.hash));
        Ok(Self { session, hashes: Vec::from_iter(hashes).into_iter(), current_hash: [0; 32] })
    }
}

impl ByteSource for Downloads {
    async fn start_file(&mut self) -> Result<(), CopyError> {
        let hash = self.hashes.next().ok_or(ClientError::Unexpected)?;
        self.current_hash = hash.ok_or(CopyError::Gone)?;
        next_file(&mut self.session).await?.ok_or(ClientError::Unexpected)?;
        Ok(())
    }

    async fn next_chunk(&mut self) -> Result<Chunk<'_>, CopyError> {
        Ok(match self.session.next_chunk().await? {
            Chunk::End(_) => Chunk::End(self.current_hash),
            bytes => bytes,
        })
    }
}

/// Deletes exactly these versions, and returns how many were still there.
pub async fn delete(client: &Client, versions: &[Version]) -> Result<u64, CopyError> {
    let mut deleted = 0;
    for batch in versions.chunks(MOST_WANTED) {
        let ranges = Vec::from_iter(batch.iter().map(|version| (version, 0..version.size)));
        let (_, known) = call(client, collect::Request::Free, &ranges).await?;
        deleted += known.into_iter().map(u64::from).sum::<u64>();
    }
    Ok(deleted)
}

/// Makes a request about some versions, and returns whether the fleet still had each.
async fn call(
    client: &Client,
    request: collect::Request,
    ranges: &[(&Version, Range<u64>)],
) -> Result<(Session, Vec<bool>), ClientError> {
    let wanted = Vec::from_iter(ranges.iter().map(|(version, bytes)| Wanted {
        name: version.name.clone(),
        id: version.id,
        bytes: bytes.clone(),
    }));
    let mut session = client.call(Request::Collect(request)).await?;
    session.send(&wanted).await?;
    match session.next().await? {
        Reply::Collect(collect::Reply::Known(known)) => Ok((session, known)),
        _ => Err(ClientError::Unexpected),
    }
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
