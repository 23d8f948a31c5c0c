//! Replaces damaged shards.
//!
//! A damaged shard is still mostly sound, and the others may be damaged too. So it is kept until it
//! has been made again.

use caravan_core::ShardId;
use caravan_store::WriteError;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;

use super::Rewriter;
use crate::damage::Damage;

const RETRY: Duration = Duration::from_secs(20);

/// Replaces each damaged shard as soon as enough of its stripe is in reach.
pub async fn mend(damage: Arc<Damage>, rewriter: Rewriter) {
    loop {
        for shard in damage.waiting().await.unwrap_or_default() {
            if let Err(error) = mend_one(&damage, &rewriter, shard).await {
                log::debug!("can't replace a shard of stripe {} yet: {error}", shard.stripe);
            }
        }
        timeout(RETRY, damage.found.notified()).await.ok();
    }
}

async fn mend_one(damage: &Damage, rewriter: &Rewriter, shard: ShardId) -> Result<(), WriteError> {
    damage.record(shard).await?;
    let (queries, me) = (&rewriter.queries, rewriter.queries.driver.hello.rover);
    let look = queries.look_up(move |catalog| {
        Ok((catalog.stripe(shard.stripe)?, catalog.damaged(shard.stripe)?))
    });
    // Another rover may have repaired the stripe meanwhile, and this shard is then deleted.
    let (Some(stripe), damaged) = look.await? else { return Ok(()) };
    if stripe.dead || !damaged.has(me, shard.slot) {
        return Ok(());
    }
    match rewriter.rebuild(shard, None).await {
        // On a full card it makes way for its replacement, if the stripe can do without it.
        Err(WriteError::Full)
            if stripe.assess(&queries.fleet().await?.presence).in_reach.is_readable() =>
        {
            Ok(rewriter.writer.amend(move |editor| editor.discard(shard)).wait().await?)
        }
        other => other,
    }
}
