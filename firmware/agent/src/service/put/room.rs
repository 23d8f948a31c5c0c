//! Holds a put back while this rover is full. A put can be larger than its rover's room, because
//! the mover frees most of each stripe.

use std::time::{Duration, Instant};

use crate::driver::Core;
use crate::queries::Queries;
use caravan_core::STRIPES_AT_ONCE;
use caravan_store::Layout;
use tokio::runtime::Handle;

/// Room that a write needs beyond its own bytes, for buffered bytes and a label.
const HEADROOM: u64 = 512 << 10;
/// Looking for room takes several system calls, so small files share one look.
const LOOK_EVERY: usize = 64 << 10;
/// How long a full rover waits for the mover to free room, once that is idle.
const PATIENCE: Duration = Duration::from_secs(3);

pub struct Room {
    runtime: Handle,
    /// What a busy mover may take at any moment, for this rover's own shards.
    own_shards: u64,
    /// The bytes since the last look.
    unchecked: usize,
    /// Once waiting has failed, the rest either fits as it is or is refused.
    is_patient: bool,
}

impl Room {
    pub fn new(layout: Layout) -> Self {
        let own_shards = layout.chunk * STRIPES_AT_ONCE as u64;
        Self { runtime: Handle::current(), own_shards, unchecked: LOOK_EVERY, is_patient: true }
    }

    /// Blocks until `bytes` can be written, or nothing more is being freed.
    pub fn wait_for(&mut self, queries: &Queries, bytes: usize) {
        self.unchecked += bytes;
        if !self.is_patient || self.unchecked < LOOK_EVERY {
            return;
        }
        self.unchecked = 0;
        let needed = bytes as u64 + HEADROOM;
        if queries.store.room() < needed + self.own_shards {
            self.is_patient = self.runtime.block_on(self.wait(queries, needed));
        }
    }

    /// Returns whether the room came.
    async fn wait(&self, queries: &Queries, needed: u64) -> bool {
        let (store, own_shards, mut busy_at) =
            (queries.store.clone(), self.own_shards, Instant::now());
        let is_over = move |core: &Core| {
            if core.rover.has_jobs() {
                busy_at = Instant::now();
                store.room() >= needed + own_shards
            } else {
                store.room() >= needed || busy_at.elapsed() >= PATIENCE
            }
        };
        queries.driver.until(is_over).await;
        queries.store.room() >= needed
    }
}
