//! `verify`: checks every shard in reach.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use caravan_core::catalog::File;
use caravan_core::{BundleId, Holders, ShardId, StripeId};
use tokio::task::JoinSet;

use super::Refusal;
use crate::queries::{Files, Queries};
use crate::reader::{Reader, SPAN};
use crate::shards::ShardClient;
use caravan_protocol::api::{Reply, VerifyResult};
use caravan_protocol::channel::Sender;

/// Has each holder in reach check its shards of the files under `prefix`. Shards go on the air
/// only where too few are wholly sound.
pub async fn verify(
    queries: &Queries,
    shards: &ShardClient,
    sender: &mut Sender,
    prefix: Vec<u8>,
) -> Result<Reply, Refusal> {
    queries.caught_up().await;
    let mut files = Files::Under { prefix, after: None };
    // Files in one pack share their shards, and lie near each other in the listing.
    let mut recent: BTreeMap<BundleId, VerifyResult> = BTreeMap::new();
    while let Some(page) = files.next_page(queries).await? {
        recent.retain(|&bundle, _| page.iter().any(|file| file.id.bundle == bundle));
        for file in page.iter().filter(|file| !file.version.name.is_folder()) {
            let verdict = match recent.remove(&file.id.bundle) {
                Some(verdict) => verdict,
                None => check(queries, shards, file).await?,
            };
            sender.send(&Reply::Verified(file.version.name.clone(), verdict.clone())).await?;
            recent.insert(file.id.bundle, verdict);
        }
    }
    Ok(Reply::Done)
}

async fn check(
    queries: &Queries,
    shards: &ShardClient,
    file: &File,
) -> Result<VerifyResult, Refusal> {
    let (mut damaged, mut unchecked, mut readable) = (BTreeSet::new(), BTreeSet::new(), true);
    for stripe in file.stripe_ids() {
        // Each try of a holder that has left may take seconds, so who is in reach is asked afresh.
        let view = queries.fleet().await?;
        let sources = view.sources();
        let (state, known_damaged) = queries
            .look_up(move |catalog| Ok((catalog.stripe(stripe)?, catalog.damaged(stripe)?)))
            .await?;
        let mut checks = JoinSet::new();
        for (rover, slot) in
            state.iter().flat_map(|state| state.holders.iter()).chain(known_damaged.iter())
        {
            let source = sources.iter().find(|source| source.rover == rover);
            let (shards, source, shard) =
                (shards.clone(), source.copied(), ShardId { stripe, slot });
            let is_sound = async move { shards.check(source?, shard).await.ok() };
            checks.spawn(async move { (rover, slot, is_sound.await) });
        }
        let (mut sound, mut answered) = (Holders::default(), Holders::default());
        for (rover, slot, is_sound) in checks.join_all().await {
            match is_sound {
                Some(true) => sound.insert(rover, slot),
                Some(false) => drop(damaged.insert(view.name(rover))),
                None => {
                    unchecked
                        .extend((!view.presence.lost.contains(&rover)).then(|| view.name(rover)));
                    continue;
                }
            }
            answered.insert(rover, slot);
        }
        let is_enough = |shards: &Holders| shards.safety().is_readable();
        readable = readable
            && (is_enough(&sound)
                || (is_enough(&answered) && read(queries, shards, stripe).await.is_ok()));
    }
    Ok(VerifyResult {
        readable,
        damaged: Vec::from_iter(damaged),
        unchecked: Vec::from_iter(unchecked),
    })
}

/// Damage spoils only its own blocks, so only reading shows whether damaged shards make up a stripe.
async fn read(queries: &Queries, shards: &ShardClient, stripe: StripeId) -> io::Result<()> {
    let reader = Reader::new(queries, shards).await?;
    let len = reader.find(stripe).await?.len;
    for start in (0..len).step_by(SPAN as usize) {
        reader.read(stripe, start..len.min(start + SPAN)).await?;
    }
    Ok(())
}
