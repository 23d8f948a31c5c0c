//! Rebuilds parts of stripes from the best shards in reach, and from others when those fail.

use std::collections::BTreeSet;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use caravan_core::balance::ways_to_read;
use caravan_core::catalog::File;
use caravan_core::{Holders, Peer, RoverId, ShardId, Shortfall, Slot, StripeId, StripeState};
use caravan_store::{Rows, rebuild};
use parking_lot::Mutex;

use crate::queries::{FleetView, Queries, Source};
use crate::shards::{FetchError, Part, ShardClient};

/// How much of a stripe to read at once. It is a whole number of rows for the usual codes.
pub const SPAN: u64 = 768 << 10;
/// How long a read keeps trying with too few shards: enough for peers to be found again.
const PATIENCE: Duration = Duration::from_secs(3);
const RETRY: Duration = Duration::from_millis(200);
/// How long the ranking of peers is trusted.
const VIEW_LIFE: Duration = Duration::from_secs(1);

/// One `get`'s reads.
pub struct Reader {
    queries: Queries,
    shards: ShardClient,
    /// Picks among sources that are as good. One `get` keeps to it, and so to its connections.
    turn: usize,
    state: Mutex<State>,
}

struct State {
    view: (Instant, Arc<FleetView>),
    /// Rovers whose links have failed. They are tried again only when there is no other way.
    failed: BTreeSet<RoverId>,
    reported: BTreeSet<(RoverId, ShardId)>,
    /// Since when there have been too few shards, with no read succeeding.
    short_since: Option<Instant>,
}

impl Reader {
    pub async fn new(queries: &Queries, shards: &ShardClient) -> io::Result<Self> {
        let view = (Instant::now(), Arc::new(queries.fleet().await?));
        let state = Mutex::new(State {
            view,
            failed: BTreeSet::new(),
            reported: BTreeSet::new(),
            short_since: None,
        });
        Ok(Self {
            queries: queries.clone(),
            shards: shards.clone(),
            turn: usize::from_le_bytes(caravan_protocol::random()),
            state,
        })
    }

    /// The stripe, once enough of its shards are in reach. Errors are in words for the user.
    pub async fn find(&self, id: StripeId) -> io::Result<StripeState> {
        Ok(self.choose(id, &BTreeSet::new()).await?.0)
    }

    /// Some bytes of a stripe.
    pub async fn read(&self, id: StripeId, bytes: Range<u64>) -> io::Result<Vec<u8>> {
        let mut damaged = BTreeSet::new();
        loop {
            let (stripe, sources) = self.choose(id, &damaged).await?;
            let rows = Rows::covering(bytes.clone(), stripe.len, sources.len() as u8);
            let start = |&(source, slot): &(Source, Slot)| {
                let (shards, shard) = (self.shards.clone(), ShardId { stripe: id, slot });
                let part = Part { shard, stripe_len: stripe.len, blocks: rows.blocks.clone() };
                tokio::spawn(async move { shards.fetch(source, part).await })
            };
            let fetches: Vec<_> = sources.iter().map(start).collect();
            let mut shards = Vec::new();
            for (fetch, &(source, slot)) in fetches.into_iter().zip(&sources) {
                match fetch.await? {
                    Ok(bytes) => shards.push((slot, bytes)),
                    Err(FetchError::Shard(why)) => {
                        damaged.insert((source.rover, slot));
                        self.report_damage(source, ShardId { stripe: id, slot }, &why);
                    }
                    Err(FetchError::Link(_)) => drop(self.state.lock().failed.insert(source.rover)),
                }
            }
            if shards.len() == sources.len() {
                self.state.lock().short_since = None;
                let mut rebuilt = rebuild(&rows, shards)?;
                rebuilt.truncate((bytes.end - rows.bytes.start) as usize);
                rebuilt.drain(..(bytes.start - rows.bytes.start) as usize);
                return Ok(rebuilt);
            }
            // Damage spoils only its own blocks, so each row may need other shards.
            if !damaged.is_empty() && rows.blocks.end - rows.blocks.start > 1 {
                let (mut rebuilt, mut start) = (Vec::new(), bytes.start);
                while start < bytes.end {
                    let row = Rows::covering(start..start + 1, stripe.len, sources.len() as u8);
                    let end = row.bytes.end.clamp(start + 1, bytes.end);
                    rebuilt.extend(Box::pin(self.read(id, start..end)).await?);
                    start = end;
                }
                return Ok(rebuilt);
            }
        }
    }

    /// Like [`read`](Self::read), for bytes that belong to `files`. If their pack is rewritten
    /// meanwhile, it follows them to the new one. Bytes between the files are then zeros.
    pub async fn read_files(
        &self,
        id: StripeId,
        bytes: Range<u64>,
        files: &[File],
    ) -> io::Result<Vec<u8>> {
        let failure = match self.read(id, bytes.clone()).await {
            Ok(read) => return Ok(read),
            Err(failure) => failure,
        };
        let mut read = vec![0; (bytes.end - bytes.start) as usize];
        for mut part in files.iter().cloned() {
            let start = part.version.offset.max(bytes.start);
            let len =
                (part.version.offset + part.version.size).min(bytes.end).saturating_sub(start);
            (part.version.offset, part.version.size) = (start, len);
            let moved = self.queries.look_up(move |catalog| catalog.follow(&part)).await?;
            let Some(moved) = moved.filter(|it| it.id.bundle != id.bundle) else {
                return Err(failure);
            };
            if len > 0 {
                let (pack, at) =
                    (StripeId { bundle: moved.id.bundle, index: 0 }, moved.version.offset);
                let part = Box::pin(self.read_files(pack, at..at + len, &[moved])).await?;
                read[(start - bytes.start) as usize..][..part.len()].copy_from_slice(&part);
            }
        }
        Ok(read)
    }

    /// Has the holder check the shard, and so replace it.
    fn report_damage(&self, source: Source, shard: ShardId, why: &str) {
        if self.state.lock().reported.insert((source.rover, shard)) {
            log::warn!(
                "passing over a shard on {}: {why}",
                self.state.lock().view.1.name(source.rover)
            );
            let shards = self.shards.clone();
            tokio::spawn(async move { shards.check(source, shard).await });
        }
    }

    fn is_out_of_patience(&self) -> bool {
        self.state.lock().short_since.get_or_insert_with(Instant::now).elapsed() > PATIENCE
    }

    async fn choose(
        &self,
        id: StripeId,
        damaged: &BTreeSet<(RoverId, Slot)>,
    ) -> io::Result<(StripeState, Vec<(Source, Slot)>)> {
        loop {
            let (stripe, known_damaged) = (self.queries)
                .look_up(move |catalog| Ok((catalog.stripe(id)?, catalog.damaged(id)?)))
                .await?;
            if stripe.as_ref().is_some_and(|stripe| stripe.dead) {
                return Err(io::Error::other("it was deleted or replaced during the read"));
            }
            let all = stripe.iter().flat_map(|stripe| stripe.holders.iter());
            let holders: Holders = all.filter(|shard| !damaged.contains(shard)).collect();
            let view = self.view().await?;
            let is_usable =
                |peer: &&Peer| peer.in_reach && !self.state.lock().failed.contains(&peer.rover);

            let links =
                view.peers.iter().filter(is_usable).map(|peer| (peer.rover, peer.forecast.worth()));
            let links = Vec::from_iter(links);
            // A damaged shard is the last resort. It may well be sound where it is needed.
            let ways = ways_to_read(&holders, view.me.rover, &links).or_else(|_| {
                let untried = known_damaged.iter().filter(|shard| !damaged.contains(shard));
                ways_to_read(&holders.iter().chain(untried).collect(), view.me.rover, &links)
            });
            match (ways, stripe) {
                (Ok(mut ways), Some(stripe)) => {
                    let (chosen, sources) =
                        (ways.swap_remove(self.turn % ways.len()), view.sources());
                    let source =
                        |rover| sources.iter().find(|source| source.rover == rover).copied();
                    return Ok((
                        stripe,
                        chosen
                            .into_iter()
                            .filter_map(|(rover, slot)| Some((source(rover)?, slot)))
                            .collect(),
                    ));
                }
                (Err(shortfall), _) if self.is_out_of_patience() => {
                    return Err(io::Error::other(explain(&shortfall, damaged, &view)));
                }
                _ => {
                    tokio::time::sleep(RETRY).await;
                    if !self.is_out_of_patience() {
                        self.state.lock().failed.clear();
                    }
                }
            }
        }
    }

    async fn view(&self) -> io::Result<Arc<FleetView>> {
        let (taken, view) = self.state.lock().view.clone();
        if taken.elapsed() < VIEW_LIFE && view.up_to_date {
            return Ok(view);
        }
        let view = Arc::new(self.queries.fleet().await?);
        self.state.lock().view = (Instant::now(), view.clone());
        Ok(view)
    }
}

fn explain(shortfall: &Shortfall, damaged: &BTreeSet<(RoverId, Slot)>, view: &FleetView) -> String {
    let names = |rovers: &mut dyn Iterator<Item = RoverId>| {
        let names: BTreeSet<_> = rovers.map(|rover| view.name(rover)).collect();
        Vec::from_iter(names).join(", ")
    };
    let (needed, holders) = (shortfall.shards, names(&mut shortfall.rovers.iter().copied()));
    let mut why = match shortfall.rovers.len() {
        known if known < needed => "this rover knows of too few shards to rebuild it".to_owned(),
        known if known == needed => format!("too few shards are in reach; it needs {holders}"),
        _ => format!("too few shards are in reach; it needs any {needed} of {holders}"),
    };
    if !damaged.is_empty() {
        why += &format!(
            " (shards on {} are damaged)",
            names(&mut damaged.iter().map(|&(rover, _)| rover))
        );
    }
    why
}
