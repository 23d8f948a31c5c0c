//! Replaces damaged shards.
//!
//! A damaged shard is still mostly sound, and the others may be damaged too. So it is kept until it
//! has been made again.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;

use super::Rewriter;
use crate::damage::Damage;

const RETRY: Duration = Duration::from_secs(20);

/// Replaces each damaged shard as soon as enough of its stripe is in reach.
pub async fn mend(damage: Arc<Damage>, rewriter: Rewriter) {
    loop {
        timeout(RETRY, damage.found.notified()).await.ok();
        let waiting = damage.findings.lock().waiting.clone();
        for shard in waiting {
            let mended = async {
                if damage.is_damaged(shard).await? { rewriter.replace(shard).await } else { Ok(()) }
            };
            match mended.await {
                Ok(()) => drop(damage.findings.lock().waiting.remove(&shard)),
                Err(error) => {
                    log::debug!("can't replace a shard of stripe {} yet: {error}", shard.stripe)
                }
            }
        }
    }
}
