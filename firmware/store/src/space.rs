//! How much room there is for shards.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::card::Card;

/// Unless told otherwise, a twentieth of the card is left for the robot, up to this much.
const LARGEST_DEFAULT_RESERVE: u64 = 1 << 30;

/// How much of the card shards may take.
#[derive(Clone, Copy, Debug, Default)]
pub struct Limits {
    /// The most bytes of shards.
    pub capacity: Option<u64>,
    /// The free bytes that must remain on the card.
    pub reserve: Option<u64>,
}

pub(crate) struct Space {
    card: Arc<Card>,
    limits: Limits,
    used: AtomicU64,
}

impl Space {
    pub fn new(card: Arc<Card>, limits: Limits) -> Self {
        Self { card, limits, used: AtomicU64::new(0) }
    }

    pub fn used(&self) -> u64 {
        self.used.load(Ordering::Relaxed)
    }

    /// How many more bytes of shards fit, if the card takes writes.
    pub fn room(&self) -> u64 {
        let allowed = self.limits.capacity.unwrap_or(u64::MAX).saturating_sub(self.used());
        allowed.min(self.above_reserve())
    }

    /// Asks the card each time, because the robot's own software writes to it too.
    pub fn above_reserve(&self) -> u64 {
        let (size, free) = self.card.measure();
        free.saturating_sub(self.limits.reserve.unwrap_or((size / 20).min(LARGEST_DEFAULT_RESERVE)))
    }

    /// Counts `bytes` as used if they fit, in one step, so that two writers can't take the same room.
    pub fn take(&self, bytes: u64) -> bool {
        let fits =
            |used: u64| Some(used + bytes).filter(|&it| it <= self.limits.capacity.unwrap_or(it));
        self.above_reserve() >= bytes
            && self.used.fetch_update(Ordering::Relaxed, Ordering::Relaxed, fits).is_ok()
    }

    pub fn add(&self, bytes: u64) {
        self.used.fetch_add(bytes, Ordering::Relaxed);
    }

    pub fn subtract(&self, bytes: u64) {
        let less = |used: u64| Some(used.saturating_sub(bytes));
        let _ = self.used.fetch_update(Ordering::Relaxed, Ordering::Relaxed, less);
    }
}
