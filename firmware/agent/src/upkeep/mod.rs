//! Keeps what is stored sound: finds damaged shards, rebuilds stripes and repacks small files.

mod rewrite;
mod scrub;

use std::collections::BTreeSet;
use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};

use caravan_core::ShardId;

pub use self::rewrite::{rebuild, repack};
pub use self::scrub::scrub;
use crate::service::look_up;
use crate::{Agent, blocking};

/// The most damaged shards that are remembered as still being here.
const MAX_KEPT: usize = 1024;

#[derive(Default)]
pub struct Upkeep(Mutex<Findings>);

/// What checks have found since the agent started.
#[derive(Clone, Default)]
pub struct Findings {
    pub checked: u64,
    pub damaged: u64,
    /// Damaged shards that nothing can replace.
    pub kept: BTreeSet<ShardId>,
}

impl Upkeep {
    pub fn findings(&self) -> MutexGuard<'_, Findings> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Checks a shard that is held here, and returns whether it is sound. A damaged one is given up,
/// which sets off its repair.
pub async fn check(agent: &Agent, shard: ShardId) -> io::Result<bool> {
    let (store, me) = (agent.store.clone(), agent.hello.rover);
    let is_held = async || {
        let stripe = look_up(agent, move |catalog| catalog.stripe(shard.stripe)).await?;
        io::Result::Ok(stripe.is_some_and(|stripe| stripe.holders.has(me, shard.slot)))
    };
    agent.upkeep.findings().checked += 1;
    // One that has been dropped meanwhile isn't missing.
    if blocking(move || store.is_sound(shard)).await? || !is_held().await? {
        return Ok(true);
    }
    agent.keeper.edit(move |store| store.discard(shard)).wait().await?;
    let is_kept = is_held().await?;
    let mut findings = agent.upkeep.findings();
    if !findings.kept.contains(&shard) {
        let fate = if is_kept { "no other can replace it" } else { "it will be replaced" };
        log::warn!("a shard of stripe {} is damaged; {fate}", shard.stripe);
        findings.damaged += 1;
    }
    if is_kept && findings.kept.len() < MAX_KEPT {
        findings.kept.insert(shard);
    }
    Ok(false)
}
